"""A finished scan as a table, a heading, notes and a file."""
