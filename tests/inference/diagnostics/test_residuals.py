"""The quick checks on batches: quiet when the law is right, loud when it is far off."""

from collections import namedtuple

import numpy as np
import pytest
from scipy import stats
from support import codes, last

from lapdsl.inference.diagnostics import residuals, thorough
from lapdsl.inference.fit import Fit
from lapdsl.noise import families

LAPLACE, NORMAL = families()["laplace"].build(), families()["normal"].build()
PAPER = families()["hermite"].build(p=53.41, q=0.0314)
Alarms = namedtuple("Alarms", "scale shape spread")


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def alarms(law, y, cells):
    design = law.prepare(np.eye(cells.max() + 1)[cells])
    solution, dispersion = law.estimate(design, y, central=True)
    parts = design, solution.residuals
    scale, shape = (check(law, *parts, dispersion) for check in (residuals.scale, residuals.shape))
    return Alarms(scale, shape, residuals.spread(*parts, cells))


def raised(law, y, cells):
    return np.any([check.failed for check in alarms(law, y, cells) if check], axis=0).mean()


@pytest.mark.parametrize(("law", "scale"), [(LAPLACE, 1.0), (NORMAL, 1.0), (PAPER, 53.41)])
@pytest.mark.parametrize("sizes", [(5, 5), (10, 10), (7, 34), (4,) * 25 + (21,) * 5])
def test_a_right_law_is_left_in_peace(law, scale, sizes, rng):
    cells = np.repeat(np.arange(len(sizes)), sizes)
    assert raised(law, law.errors(rng, scale, (1500, len(cells))), cells) < 0.05


@pytest.mark.parametrize("n", [20, 200, 5000])
def test_rounding_is_no_fault(n, rng):
    cells = np.arange(n) % 2
    assert raised(LAPLACE, np.round(2 * rng.laplace(size=(100_000 // n, n)) + cells / 2), cells) < 0.05


def test_a_trifle_in_many_rows_is_significant_but_no_fault(rng):
    cells = np.arange(400_000) % 2
    y = (rng.laplace(size=(1, len(cells))) + 0.3 * rng.normal(size=len(cells))) * (1 + 0.08 * cells)
    found = alarms(families()["laplace"].build(p=1), y, cells)
    assert all(check.p_value[0] < 1e-4 and not check.failed[0] for check in found)


def test_each_fault_raises_its_own_alarm(rng):
    cells = np.arange(200) % 2
    errors = PAPER.errors(rng, 53.41, (300, 200))
    narrow = alarms(PAPER, 3 * errors, cells)
    assert narrow.scale.failed.all()
    assert narrow.shape.failed.mean() < 2 * residuals.LEVEL
    by_chance = {"y": 3 * errors[narrow.shape.failed.argmax()], "g": cells}  # a wrong scale is reported in its place
    assert codes(last("noise p=53.41 q=0.0314 trust=true; fit y ~ g; anova", by_chance)) & {"scale", "shape"} == {
        "scale"
    }
    assert narrow.scale.ratio.mean() == pytest.approx(3, rel=0.02)
    uneven = alarms(LAPLACE, errors * (1 + 2 * cells), cells)
    assert uneven.spread.failed.all()
    assert (uneven.spread.widest == 1).all()
    flat = alarms(LAPLACE, rng.uniform(size=(300, 200)), cells).shape
    assert flat.failed.all()
    assert (flat.tails < 0).all()
    assert (alarms(NORMAL, rng.exponential(size=(300, 200)), cells).shape.skew > 3).all()


@pytest.mark.parametrize("law", [LAPLACE, NORMAL])
def test_the_shape_scores_are_standard_normal(law, rng):
    found = alarms(law, law.errors(rng, 1.0, (2000, 400)), np.arange(400) % 2).shape
    for z in (found.skew, found.tails):
        assert abs(z.mean()) < 0.15
        assert z.std() == pytest.approx(1, abs=0.06)


def test_spread_is_an_f_test(rng):
    cells = np.repeat([0, 1, 2, 3], [9, 2, 12, 9])
    y = rng.normal(size=(1, len(cells))) * (1 + cells)
    groups = [np.sort(np.abs(y[0, cells == c] - np.median(y[0, cells == c])))[1:] for c in (0, 2, 3)]
    expected = stats.f_oneway(*(np.log1p(group / np.concatenate(groups).mean()) for group in groups))
    found = alarms(LAPLACE, y, cells).spread
    assert (found.statistic[0], found.p_value[0]) == pytest.approx(tuple(expected))


def test_row_order_and_units_change_nothing(rng):
    cells, order = np.arange(60) % 3, rng.permutation(60)
    y = np.round(3 * rng.laplace(size=(20, 60)))
    first, second = alarms(LAPLACE, y, cells), alarms(LAPLACE, 1e6 + y[:, order] / 64, cells[order])
    assert second.shape.p_value == pytest.approx(first.shape.p_value)
    assert second.spread.p_value == pytest.approx(first.spread.p_value)


def test_anderson_darling_is_the_usual_statistic(rng):
    y = rng.normal(size=300)
    fit = Fit.of(NORMAL, NORMAL.prepare(np.ones((300, 1))), y)
    z = (y - y.mean()) / np.abs(y - y.mean()).mean() * np.sqrt(2 / np.pi)
    known = {"loc": 0, "scale": 1}
    expected = stats.goodness_of_fit(stats.norm, z, known_params=known, n_mc_samples=1).statistic
    found = thorough.anderson_darling(NORMAL, fit.design, fit.solution.residuals, fit.scale)
    assert found[0] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("step", [0, 1])
def test_the_bootstrap_holds_its_level_even_on_rounded_data(step, rng):
    design = LAPLACE.prepare(np.eye(2)[np.arange(60) % 2])
    ys = rng.laplace(size=(150, 60))
    found = [thorough.refit(LAPLACE, Fit.of(LAPLACE, design, y), rng, 99) for y in (ys.round() if step else ys)]
    assert np.mean([one.distance_p <= 0.1 for one in found]) < 0.17
    assert np.mean([one.lead_p <= 0.1 for one in found]) < 0.17


@pytest.mark.parametrize("law", [LAPLACE, NORMAL])
def test_outliers_are_rare_by_chance_and_do_not_hide_one_another(law, rng):
    design, ys = law.prepare(np.ones((50, 1))), law.errors(rng, 1.0, (300, 50))
    assert np.mean([len(thorough.outliers(Fit.of(law, design, y)).rows) > 0 for y in ys]) < 0.03
    ys[0, [3, 7, 20]] = 30, -40, 25
    assert thorough.outliers(Fit.of(law, design, ys[0])).rows.tolist() == [7, 3, 20]
