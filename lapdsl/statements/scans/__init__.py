"""Statements about many sites."""
