"""Pictures. Each is described once as data (`picture`), and drawn by `terminal` or `svg`; `graphic` paints that SVG."""
