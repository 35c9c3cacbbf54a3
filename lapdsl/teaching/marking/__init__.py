"""Marking: whether a student's results are the solution's."""
