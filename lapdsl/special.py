"""The special functions, under SciPy's names. Each is loaded on first use, since SciPy is slow to import.

Where SciPy is not installed, as in a browser, they come from `lapdsl.fallback`. A function that is new to the package
needs a twin there, and a test says so.
"""

from importlib import import_module
from typing import Any

_ELSEWHERE = {"nnls": "scipy.optimize"}
_OWN = ("studentized_range_sf", "studentized_range_isf")  # SciPy's are slow, and have no digits in the far tail


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    globals()[name] = function = getattr(_home_of(name), name)
    return function


def _home_of(name: str) -> Any:
    if name in _OWN:
        return import_module("lapdsl.fallback.studentized")
    try:
        return import_module(_ELSEWHERE.get(name, "scipy.special"))
    except ModuleNotFoundError:
        fallback = import_module("lapdsl.fallback")
        if name not in fallback.__all__:
            raise
        return fallback
