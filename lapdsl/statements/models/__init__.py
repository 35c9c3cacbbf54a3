"""Statements that choose a law, and fit, compare and check models."""
