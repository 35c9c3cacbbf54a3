import math

import numpy as np
import pytest

from lapdsl import special
from lapdsl.inference import dunnett
from lapdsl.inference.dunnett import LargestT


def against_one_control(sizes, control):
    loadings = np.sqrt(np.array(sizes) / (np.array(sizes) + control))
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


@pytest.mark.parametrize("k", [2, 5, 40])
def test_independent_estimates_give_sidak(k):
    largest = LargestT(np.eye(k))
    for t in (0.3, 2.0, 5.0, 20.0):
        expected = -math.expm1(k * math.log1p(-2 * special.ndtr(-t)))
        assert largest.tail(t, math.inf) == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("means", [3, 4, 7])
def test_all_pairs_give_tukey_although_their_correlations_are_singular(means):
    first, second = np.triu_indices(means, 1)
    rows = np.eye(means)[first] - np.eye(means)[second]
    largest = LargestT(rows @ rows.T / 2)
    for t, df in [(0.5, 10), (2.5, 3), (3.0, 30), (9.0, 200)]:
        expected = special.studentized_range_sf(math.sqrt(2) * t, means, df)
        assert largest.tail(t, df) == pytest.approx(expected, rel=2e-3, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_the_lattice_agrees_with_quadrature(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    correlation = against_one_control(rng.integers(2, 40, 2 + 3 * seed), rng.integers(2, 40))
    exact = LargestT(correlation)
    monkeypatch.setattr(dunnett, "_loadings", lambda _: None)
    rough = LargestT(correlation)
    for t, df in [(0.2, 8), (1.5, 8), (2.7, 40), (6.0, 40), (12.0, math.inf)]:
        assert rough.tail(t, df) == pytest.approx(exact.tail(t, df), rel=2e-3, abs=0)
    assert exact.tail(exact.point(0.05, 12), 12) == pytest.approx(0.05)


def test_a_comparison_given_twice_counts_once():
    assert LargestT(np.ones((3, 3))).tail(2.0, 9) == pytest.approx(2 * special.stdtr(9, -2.0), rel=1e-6)
