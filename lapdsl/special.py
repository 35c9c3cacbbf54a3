"""The special functions, under SciPy's names. Each is loaded on first use, since SciPy is slow to import."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    from scipy import special

    globals()[name] = function = getattr(special, name)
    return function
