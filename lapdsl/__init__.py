"""Compare nested linear models under sharply peaked, heavy-tailed noise.

The public names are those in `__all__`, here and in `lapdsl.teaching`. Every other module is internal.
"""

from lapdsl.errors import LapError
from lapdsl.result import Result
from lapdsl.session import Session, run

__version__ = "0.1.0"
__all__ = ["LapError", "Result", "Session", "run"]


def load_ipython_extension(shell: object) -> None:
    """Called by `%load_ext lapdsl`."""
    from lapdsl.notebook import register

    register(shell)
