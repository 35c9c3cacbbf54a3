"""Columns, the files that they come from, and expressions over them."""
