"""Exercises: take a student through one, or mark a class."""

from lapdsl.teaching.grading import grade
from lapdsl.teaching.learning import learn

__all__ = ["grade", "learn"]
