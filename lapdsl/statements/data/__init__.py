"""Statements that load, change, show and save the data."""
