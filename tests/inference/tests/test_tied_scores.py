"""With ties, the score and rank tests must not depend on how the data are written."""

import numpy as np
import pytest
from scanning import Study
from scipy import stats
from scipy.optimize import linprog
from support import ROOT, column, last

from lapdsl.noise.location import working
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.simplex.ranks import quantile_scores, wilcoxon_scores

MODELS = ["covariate", "continuous", "pairs", "two factors", "no intercept", "groups"]


def columns(model, rng, n):
    row, one = np.arange(n), np.ones(n)
    parts = {
        "covariate": [one, rng.integers(0, 6, n)],
        "continuous": [one, rng.normal(size=n), row % 2],
        "pairs": [np.eye(n // 2)[row // 2], row % 2],
        "two factors": [one, row % 2, row // 2 % 2],
        "no intercept": [rng.integers(1, 4, n), 1.0 * (row % 2)],
        "groups": [np.eye(4)[row % 4]],
    }
    return np.column_stack(parts[model])


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_scores_ignore_units_direction_row_order_and_coding(model, weighted, driver):
    rng = np.random.default_rng(0)
    for n, levels, slope in [(8, 2, -0.01), (12, 4, 0.37), (24, 3, -1e7), (40, 12, -0.01)]:
        x, y, order = columns(model, rng, n), 1.0 * rng.integers(levels, size=(8, n)), rng.permutation(n)
        scale = 1.0 * rng.integers(1, 4, (1, n)) if weighted else None
        recoded = x @ rng.normal(size=(x.shape[1], x.shape[1]))
        first = Design.of(x, row_scale=scale)
        second = Design.of(recoded[order], row_scale=scale[:, order] if weighted else None)
        shift = 0 if model == "no intercept" else 100 * slope
        z, other = working(first, y)[0], working(second, shift + slope * y[:, order])[0]
        pairs = [(wilcoxon_scores(first, z), wilcoxon_scores(second, other))]
        for tau in (0.5, 0.25):
            pairs.append(
                (quantile_scores(first, z, tau), quantile_scores(second, other, tau if slope > 0 else 1 - tau))
            )
        for scores, rewritten in pairs:
            assert np.sign(slope) * rewritten == pytest.approx(scores[:, order], abs=1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_tied_scores_solve_the_dual_problem(model):
    rng = np.random.default_rng(1)
    x, y, tau = columns(model, rng, 24), 1.0 * rng.integers(4, size=(5, 24)), 0.3
    for response, scores in zip(y, quantile_scores(Design.of(x), y, tau), strict=True):
        best = linprog(-response, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=(tau - 1, tau))
        assert scores @ response == pytest.approx(-best.fun)
        assert scores @ x == pytest.approx(0, abs=1e-9)
        assert tau - 1 - 1e-9 < scores.min() < scores.max() < tau + 1e-9


@pytest.mark.parametrize("law", ["quantile", "laplace"])
@pytest.mark.parametrize("test", ["score", "rank"])
@pytest.mark.parametrize("weights", ["", "weights=x"])
def test_a_percentage_and_its_complement_give_one_p_value(law, test, weights):
    start = f"data '{ROOT / 'tests/cases/files/tied_ranks.csv'}'; noise {law}"
    first, second = (
        last(f"{start}; fit {name} ~ x + g {weights}; compare ~ x test={test}").rows[1]["p_value"]
        for name in ("pc", "un")
    )
    assert second == pytest.approx(first)


@pytest.mark.parametrize("test", ["score", "rank"])
@pytest.mark.parametrize(("kept", "weights"), [("age", ""), ("age + batch", "weights=w"), ("0 + age + batch", "")])
def test_a_scan_with_gaps_gives_compares_p_for_the_complement(tmp_path, kept, weights, test, driver):
    study = Study(tmp_path, sites=6, digits=2)
    study.samples["age"] = [round(age, -1) for age in study.samples["age"]]
    for site in range(2, 6):
        study.values[site, study.rng.choice(24, 2, replace=False)] = np.nan
    path = study.write(study.rows(100 - 100 * study.values))
    scanned = study.scan(path, f"~ {kept} + group drop=group test={test} {weights}", "noise quantile tau=0.7")
    for name, p_value in zip(column(scanned, "response"), column(scanned, "p_value"), strict=True):
        script = f"noise quantile tau=0.3; fit {name} ~ {kept} + group {weights}; compare ~ {kept} test={test}"
        assert p_value == pytest.approx(last(script, study.data).rows[1]["p_value"], rel=1e-6), name


def test_differences_that_are_equal_but_for_rounding_share_a_rank():
    before, change = np.random.default_rng(3).integers(-4, 5, (2, 1, 30))
    rounded = (before + change) / 10 - before / 10
    assert len(np.unique(rounded)) > len(np.unique(change))
    want = (stats.rankdata(change, axis=1) - 15.5) / 30
    assert wilcoxon_scores(Design.of(np.ones((30, 1))), rounded) == pytest.approx(want)


@pytest.mark.parametrize("tau", [None, 0.5])
def test_the_level_holds_on_tied_data(tau):
    rng = np.random.default_rng(4)
    x = np.column_stack([np.ones(40), rng.integers(20, 30, 40), np.arange(40) % 2])
    small, tested = Design.of(x[:, :2]), np.linalg.qr(x)[0][:, 2]
    y = rng.laplace(0, 3, (1000, 40)).round()
    standard = np.sqrt(12) * wilcoxon_scores(small, y) if tau is None else 2 * quantile_scores(small, y, tau)
    assert 0.02 < np.mean(np.abs(standard @ tested) > stats.t.isf(0.025, 37)) < 0.065
