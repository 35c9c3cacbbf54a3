"""Statements that ask a fitted model for estimates."""
