"""Functions that are a line of NumPy, and the two ways to make a function behave as SciPy's do."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from lapdsl.arrays import Floats


def on_arrays(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let a function of arrays take numbers and lists too. Outside its domain it gives NaN, and no warning."""

    @wraps(function)
    def wrapped(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return np.asarray(function(*(np.asarray(argument, float) for argument in arguments)), float)[()]

    return wrapped


def elementwise(function: Callable[..., float]) -> Callable[..., Any]:
    """The same for a function of numbers, which is applied to each element after broadcasting."""
    return on_arrays(wraps(function)(lambda *arrays: np.frompyfunc(function, len(arrays), 1)(*arrays)))


@on_arrays
def expit(x: Floats) -> Floats:
    """The logistic function, which is the inverse of `logit`."""
    return 1 / (1 + np.exp(-x))


@on_arrays
def log_expit(x: Floats) -> Floats:
    """The logistic function's logarithm, which does not overflow."""
    return -np.logaddexp(0, -x)


@on_arrays
def logit(p: Floats) -> Floats:
    """log(p / (1 - p)), which near one half keeps its digits as 2 artanh(2p - 1)."""
    return np.where(np.abs(p - 0.5) < 0.2, 2 * np.arctanh(2 * p - 1), np.log(p / (1 - p)))


@on_arrays
def entr(x: Floats) -> Floats:
    """-x log x, which is 0 at 0."""
    return np.select([x < 0, x == 0], [-np.inf, 0.0], -x * np.log(x))
