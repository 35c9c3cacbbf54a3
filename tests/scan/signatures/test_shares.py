"""Shares of cell types, against a general optimiser."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special

from lapdsl.scan.signatures.shares import HUBER, mixtures


def mixed(seed, sites=200, types=5, samples=6):
    """Some types are absent from some samples, so that the bound at 0 is met."""
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.ones(types), samples) * (rng.random((samples, types)) < 0.7) + np.eye(types)[0] / 10
    return rng, rng.beta(0.4, 0.4, (sites, types)), shares / shares.sum(axis=1, keepdims=True)


def least(loss, types):
    total = {"type": "eq", "fun": lambda x: x.sum() - 1}
    options = {"bounds": [(0, 1)] * types, "constraints": total, "options": {"ftol": 1e-13, "maxiter": 500}}
    return optimize.minimize(loss, np.full(types, 1 / types), method="SLSQP", **options).x


@pytest.mark.parametrize("seed", range(3))
def test_the_shares_minimise_hubers_loss_at_the_scale_of_their_own_residuals(seed):
    rng, profiles, shares = mixed(seed)
    values = profiles @ shares.T + 0.02 * rng.standard_t(2, (200, 6))
    values[rng.random(values.shape) < 0.1] = np.nan
    fitted = mixtures(profiles, values, None)
    for y, own, scale in zip(values.T, *fitted, strict=True):
        x, y = profiles[~np.isnan(y)], y[~np.isnan(y)]
        assert scale == approx(np.median(np.abs(y - x @ own)) / 0.6745, rel=1e-4)
        assert own == approx(least(lambda b: special.huber(HUBER * scale, y - x @ b).sum(), 5), abs=1e-5)  # noqa: B023
    assert fitted.shares.min() == 0 and fitted.shares.sum(axis=1) == approx(1)


def test_a_tenth_of_failed_probes_moves_them_far_less_than_least_squares():
    rng, profiles, shares = mixed(0)
    values = profiles @ shares.T + rng.normal(0, 0.01, (200, 6))
    values[:20] = 1.0
    plain = np.array([least(lambda b: np.square(y - profiles @ b).sum(), 5) for y in values.T])  # noqa: B023
    assert np.abs(mixtures(profiles, values, None).shares - shares).max() < 0.012 < np.abs(plain - shares).max() / 3


def test_an_exact_mixture_is_recovered_exactly():
    _, profiles, shares = mixed(1)
    assert mixtures(profiles, profiles @ shares.T, None).shares == approx(shares, abs=1e-9)


def test_few_reads_do_not_draw_the_shares_towards_the_commonest_type():
    rng, profiles, _ = mixed(2, sites=500, types=3)
    shares, reads = np.array([0.85, 0.1, 0.05]), rng.poisson(4, (500, 40)) + 1.0
    values = rng.binomial(reads.astype(int), (profiles @ shares)[:, None]) / reads
    assert mixtures(profiles, values, reads).shares.mean(axis=0) == approx(shares, abs=0.01)
