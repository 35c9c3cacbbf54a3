"""Links: the scale on which a model is linear, with the way there and the way back."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats

Inverse = Callable[[Floats], tuple[Floats, Floats]]  # a rising function's values, and its slopes


class Link(NamedTuple):
    """The function of the mean that a model makes linear, such as the logit, with its inverse."""

    name: str
    linear: Callable[[Floats], Floats]  # from the mean to the linear predictor
    mean: Inverse  # the way back
    lowest: float = -math.inf  # of the mean
    highest: float = math.inf
    units: str | None = None  # of the coefficients, if not the response's own
    multiplies: str | None = None  # what exp(coefficient) is a factor on


def _same(mean: Floats) -> Floats:
    return mean


def _logit(p: Floats) -> Floats:
    return special.logit(p)


def _probit(p: Floats) -> Floats:
    return special.ndtri(p)


def _cloglog(p: Floats) -> Floats:
    return np.log(-np.log1p(-p))


def _identity(linear: Floats) -> tuple[Floats, Floats]:
    return linear, np.ones_like(linear)


def _exp(linear: Floats) -> tuple[Floats, Floats]:
    mean = np.exp(np.clip(linear, -600, 300))  # so that its square and reciprocal are finite
    return mean, mean


def _logistic(linear: Floats) -> tuple[Floats, Floats]:
    p = special.expit(linear)
    return p, p * special.expit(-linear)


def _normal(linear: Floats) -> tuple[Floats, Floats]:
    return special.ndtr(linear), np.exp(-np.square(linear) / 2) / math.sqrt(2 * math.pi)


def _extreme_value(linear: Floats) -> tuple[Floats, Floats]:
    rate = _exp(linear)[0]
    return -np.expm1(-rate), rate * np.exp(-rate)


IDENTITY = Link("identity", _same, _identity)
LOG = Link("log", np.log, _exp, 0, math.inf, "log", "mean")
LOGIT = Link("logit", _logit, _logistic, 0, 1, "log odds", "odds")
PROBIT = Link("probit", _probit, _normal, 0, 1, "probit")
CLOGLOG = Link("cloglog", _cloglog, _extreme_value, 0, 1, "cloglog")
