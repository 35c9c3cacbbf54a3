"""Numbers are written as Python's `%.12g` writes them."""

import numpy as np
import pytest

from lapdsl.scan.output.lines import lines

RNG = np.random.default_rng(0)
EDGES = np.outer(10.0 ** np.arange(-6, 14), [1, 1 - 1e-16, 1 - 4e-13, 1 - 6e-13, 1 + 5e-12, -1.5]).ravel()


@pytest.mark.parametrize(
    "values",
    [
        RNG.normal(size=5000) * 10.0 ** RNG.integers(-8, 14, 5000),
        RNG.normal(size=5000).round(3),
        RNG.integers(-20_000, 20_000, 5000),
        RNG.integers(-(2**31), 2**31, 500, np.int32) >> RNG.integers(0, 32, 500, np.int32),
        EDGES,
        np.array([0.0, -0.0, 999.0, -999.0, np.nan, np.inf]),
        np.array([1000, 10_000, 100_000_001, -1.23456789012345e-300]),
    ],
)
def test_numbers(values):
    expected = [f"{value:.12g},x" if np.isfinite(value) else ",x" for value in values.tolist()]
    assert lines(",", [values, np.full(len(values), "x", object)]).decode().splitlines() == expected
