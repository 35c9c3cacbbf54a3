"""Losses that have two derivatives, minimised by Newton's method."""
