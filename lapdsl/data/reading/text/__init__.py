"""Delimited text: its lines, its separator, its header and its rows."""
