"""Joining, reshaping and summarising tables."""
