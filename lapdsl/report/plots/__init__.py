"""Pictures. Each is described once as data (`picture`), and drawn by `terminal` or by `graphic` (matplotlib)."""
