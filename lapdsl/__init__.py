"""Compare nested linear models under sharply peaked, heavy-tailed noise.

The public names are those in `__all__`, here and in `lapdsl.teaching`. Every other module is internal.
"""

from lapdsl.errors import LapError
from lapdsl.result import Result
from lapdsl.session import Session, run
from lapdsl.version import __version__ as __version__

__all__ = ["LapError", "Result", "Session", "run"]


def load_ipython_extension(shell: object) -> None:
    """Called by `%load_ext lapdsl`."""
    from lapdsl.jupyter.magic import register

    register(shell)
