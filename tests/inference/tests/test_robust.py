"""The robust test on independent rows."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import error_of, last

from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import TESTS, run_test
from lapdsl.noise import families
from lapdsl.solvers.design.structure import Structure

STUDIES = {
    "sim1": ("y", "treatment", "0.000388", "0.000240"),
    "sim2": ("y", "treatment", "0.01220", "0.04684"),
    "h19 CpG9": ("CpG9", "parity", "0.02759", "0.01285"),
    "h19 CpG13": ("CpG13", "parity", "0.03904", "0.02558"),
}


def as_printed(value, text):
    return f"{value:.{len(text) - 2}f}" == text


def robust(x, y, tested=1, structure=None, law="laplace", rows=None):
    fitted = families()[law].build()
    small, large = (fitted.prepare(columns, structure or Structure()) for columns in (x[:, :-tested], x))
    if rows is not None:
        small, large = small.with_rows(rows), large.with_rows(rows)
    return run_test(TESTS["robust"], NestedFits.of(fitted, large, y), small, large)


def problem(seed, n=30, k=1):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 3))])
    return rng, x, x @ [1, 2, 0.3, 0] + rng.standard_t(2 + seed, (k, n))


@pytest.mark.parametrize("law", ["laplace", "normal", "huber", "quantile", "hermite p=75.53 q=0.4999"])
@pytest.mark.parametrize("study", STUDIES)
def test_known_p_values_under_any_law(study, law):
    y, g, plain, _ = STUDIES[study]
    result = last(f"data {study.split()[0]}; noise {law}; fit {y} ~ {g}; compare ~ 1 test=robust")
    assert as_printed(result.rows[-1]["p_value"], plain)


@pytest.mark.parametrize("law", ["laplace", "normal", "huber", "quantile", "hermite q=0.4999"])
@pytest.mark.parametrize("study", STUDIES)
def test_known_p_values_with_unequal_spread(study, law):
    y, g, _, expected = STUDIES[study]
    result = last(f"data {study.split()[0]}; noise {law}; fit {y} ~ {g} spread={g}; compare ~ 1 test=robust")
    assert as_printed(result.rows[-1]["p_value"], expected)


@pytest.mark.parametrize("seed", range(6))
def test_against_general_optimisers(seed):
    _, x, (y,) = problem(seed)
    n, inner = len(y), x[:, :2]
    costs, sides = np.r_[0, 0, np.ones(2 * n)], np.hstack([inner, np.eye(n), -np.eye(n)])
    least = optimize.linprog(costs, A_eq=sides, b_eq=y, bounds=[(None, None)] * 2 + [(0, None)] * 2 * n).fun
    start, (squares,) = np.linalg.lstsq(inner, y)[:2]
    c = min(2.5 / np.sqrt(n - 2) + np.exp(30 * (1.27 - np.sqrt(squares * n) / least)), 50) * least / (n - 2)

    def scores(beta):
        return (y - inner @ beta) / np.hypot(c, y - inner @ beta)

    near = optimize.minimize(lambda beta: np.hypot(c, y - inner @ beta).sum(), start).x
    z = scores(optimize.root(lambda beta: scores(beta) @ inner, near).x)
    f = (z @ z / np.linalg.lstsq(x, z)[1][0] - 1) * (n - 4.5) / 2
    assert robust(x, y, 2).p_value[0] == pytest.approx(stats.f.sf(f, 2, n - 4.5), rel=1e-6)


def test_weights_rescale_rows_and_an_offset_shifts_them():
    rng, x, y = problem(1)
    weights, offset = rng.uniform(0.3, 3, 30), rng.normal(size=30)
    expected = robust(x * weights[:, None], y * weights).p_value
    assert robust(x, y + offset, structure=Structure.of(weights, offset)).p_value == pytest.approx(expected)


@pytest.mark.parametrize("law", ["laplace", "normal"])
def test_a_stack_gives_what_its_members_give(law):
    rng, x, y = problem(2, k=5)
    rows = np.array([rng.permutation(30)[:24] for _ in y])
    alone = [robust(x[own], one[own], 2).p_value[0] for own, one in zip(rows, y, strict=True)]
    assert robust(x, np.take_along_axis(y, rows, 1), 2, law=law, rows=rows).p_value == pytest.approx(alone, rel=1e-6)


def test_ties_row_order_and_units_do_not_matter():
    rng = np.random.default_rng(3)
    x = np.column_stack([np.ones(24), np.arange(24) % 2, np.arange(24) // 12])
    y, order = np.round(rng.laplace(size=(200, 24))), rng.permutation(24)
    expected = robust(x, y).p_value
    assert np.isfinite(expected).all()
    for unit, shift in ((1e-40, 0), (-1e40, 0), (1, 1e9)):
        assert robust(x[order], y[:, order] * unit + shift).p_value == pytest.approx(expected, abs=1e-6)


def test_perfect_fits_and_tiny_samples():
    x = np.column_stack([np.ones(6), np.arange(6) % 2])
    constant, separate = robust(x, np.array([np.full(6, 0.1), x[:, 1]])).p_value
    assert constant == 1
    assert np.isnan(separate)
    assert 0.05 < robust(x[:3], np.array([0.0, 5.0, 1.0])).p_value[0] < 1
    script = "noise laplace p=1; fit y ~ x; compare ~ 1 test=robust"
    assert "more rows than coefficients" in str(error_of(script, {"y": [1.0, 3.0], "x": [0.0, 1.0]}))


def test_counts_are_refused():
    script = "noise poisson; fit y ~ x; compare ~ 1 test=robust"
    assert "has no `robust` test" in str(error_of(script, {"y": [1, 3, 2, 5], "x": [0, 1, 2, 3]}))
