"""Statements about the session itself."""
