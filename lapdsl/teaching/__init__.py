"""Exercises: take a student through one, or mark a class."""

from lapdsl.teaching.exercises.learning import learn
from lapdsl.teaching.marking.grading import grade

__all__ = ["grade", "learn"]
