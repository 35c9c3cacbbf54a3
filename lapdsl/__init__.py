"""Compare nested linear models under sharply peaked, heavy-tailed noise."""

from lapdsl.errors import LapError
from lapdsl.result import Result
from lapdsl.session import Session, run

__version__ = "0.1.0"
__all__ = ["LapError", "Result", "Session", "run"]
