"""With few groups, the default test holds its level, and the intervals agree with it."""

import sys

import numpy as np
import pytest
from pytest import approx
from scipy import integrate
from support import ROOT, codes, column, last

from lapdsl.inference.fit import Fit
from lapdsl.inference.pairs import _for_each_df
from lapdsl.noise.measurements.normal import Normal
from lapdsl.noise.reference import critical_value
from lapdsl.solvers.mixed.laplace.integral import Cornered
from lapdsl.solvers.mixed.normal.few_groups import FewGroups

sys.path.append(str(ROOT))
from scripts.calibration import few_groups as script
from scripts.calibration import mixed_counts
from scripts.calibration.report import Target
from scripts.calibration.studies import law, stream

RUNS = 400


def holds(shares):
    return Target(0, 0.075).met(shares.max(), 0, RUNS)


@pytest.mark.parametrize(
    ("fitted", "study"),
    [
        (law("auto"), script.Study(6, (4,))),
        (law("auto"), script.Study(6, (6,), slopes=1.0)),
        (law("laplace"), script.Study(12, (10,))),
    ],
    ids=["auto", "slopes", "laplace"],
)
def test_measurements(fitted, study):
    assert holds(study.faults(fitted, study.measurements("normal", RUNS)))


def test_pulled_in_responses_have_the_variance_that_is_reported():
    """The normal model's own variance for them is a fifth too small here."""
    study = script.Study(6, (6,), 0.7, further="nested")
    fit = Fit.of(law("auto"), law("auto").prepare(study.x, study.structure), study.measurements("Laplace", 1000))
    row = fit.design.coefficient_rows()[None, [script.WITHIN]]
    assert np.mean(fit.covariance.errors(row) ** 2) == approx(np.var(fit.solution.coef @ row[0].T), rel=0.13)


@pytest.mark.parametrize("fitted", [law("normal", sd=0.2), law("laplace", p=7)], ids=lambda law: law.name)
def test_a_stated_scale_that_is_five_times_too_narrow(fitted):
    study = script.Study(6, (4,))
    y = study.measurements("Laplace", RUNS)
    assert holds(study.faults(fitted, y))
    assert study.faults(fitted.trusting(), y)[1].min() > 0.3


@pytest.mark.parametrize("kind", ["Poisson, mean 5", "10 trials, overdispersed"])
def test_counts(kind):
    study = script.Study(6, (4,), sd=0.7)
    fitted, y, trials = study.counts(kind, RUNS)
    assert holds(study.faults(fitted, y, trials))
    assert study.faults(fitted.trusting(), y, trials).max() > 0.1


def test_pairs_of_yes_or_no():
    """The likelihood ratio within pairs rejects a tenth of true nulls unless it is corrected for so few events."""
    study = script.Study(12, (2,))
    assert holds(study.faults(*study.counts("yes or no", 600)))


@pytest.mark.parametrize(("name", "further"), [("negbin", "crossed"), ("beta", "nested")])
def test_counts_and_proportions_with_two_groupings(name, further):
    study, rng = script.Study(6, (6,), 0.5, further=further), np.random.default_rng(0)
    (data,) = (own for own in mixed_counts.OWN if own.law == name)
    assert holds(study.faults(law(name), data.draw(rng, study.effects(rng, RUNS))))


def test_kenward_and_rogers_terms_are_those_of_their_formulas():
    study = script.Study(7, (3, 6, 4), slopes=1.0)
    fit = Fit.of(Normal(), Normal().prepare(study.x, study.structure), study.measurements("normal", 1))
    kept, (grouping,), q = fit.dispersion.components.kept, study.structure.groups, fit.design.q[0].T
    same, z = grouping.codes[:, None] == grouping.codes, grouping.z
    v = np.eye(len(q)) + same * (z @ fit.dispersion.components.groups[0][0] @ z.T) / fit.dispersion.variance[0]
    parts = [same * (np.outer(z[:, a], z[:, b]) + np.outer(z[:, b], z[:, a])) for a, b in ((0, 0), (0, 1), (1, 1))]
    inverse = np.linalg.inv(v)
    weights = np.linalg.solve(q.T @ inverse @ q, q.T @ inverse)
    p = inverse - inverse @ q @ weights
    w = np.linalg.inv([[np.trace(p @ a @ p @ b) / 2 for b in parts] for a in parts])
    added = sum(w[i, j] * weights @ parts[i] @ p @ parts[j] @ weights.T for i, j in np.ndindex(3, 3))
    found = FewGroups.of(kept.model, kept.model.parameters.factors[0], kept.fitted, fit.design.q)
    assert found.added[0] == approx(added, abs=1e-7)


def drawn(rng):
    subject, day = np.divmod(np.arange(1800), 6)
    own, slope = rng.normal(size=(2, 300))[:, subject]
    y = own + (0.3 * slope - 0.2 * own) * day + rng.laplace(size=1800)
    return {"y": y, "day": day, "subject": subject, "arm": np.array(["a", "b"])[subject % 2]}


@pytest.mark.parametrize("name", ["laplace", "auto"])
def test_with_slopes_the_errors_sd_is_their_own_and_is_drawn(name):
    start = f"noise {name}; fit y ~ day + (day | subject)"
    data = drawn(stream("drawn"))
    groups = last(f"{start}; groups", data)
    assert groups.rows[-1]["sd"] == approx(2**0.5, rel=0.05)
    again = last(f"{start}; simulate seed=1; noise normal; fit y ~ day + (day | subject); groups", data)
    assert again.rows[-1]["sd"] == approx(groups.rows[-1]["sd"], rel=0.07)


def test_no_share_is_negative():
    rng, (subject, day) = stream("shares"), np.divmod(np.arange(120), 6)
    own = rng.normal(size=20)[subject]
    data = {"y": own * (3 - 0.5 * day) + rng.normal(size=120) / 3, "day": day, "subject": subject}
    shares = column(last("noise normal; fit y ~ day + (day | subject); groups", data), "share")
    assert min(shares) > 0 and sum(shares) == approx(1)


def test_a_refuted_scale_is_not_the_one_that_is_drawn_or_predicted():
    data = {name: values[:240] for name, values in drawn(stream("drawn")).items()}
    stated, free = (f"noise normal {sd}; fit y ~ day + (1 | subject)" for sd in ("sd=0.1", ""))
    assert "scale" in codes(last(f"{stated}; drop1", data))
    ours, theirs = (last(f"{start}; predict interval=prediction", data) for start in (stated, free))
    assert column(ours, "upper") == approx(column(theirs, "upper"), rel=1e-3)


def test_hubers_tails_are_those_of_its_density():
    errors, points = Cornered(1.345), np.array([0.0, 0.5, 2.69, 3.0, 9.0])

    def density(u):
        return np.exp(-u * u / 2 if u < 1.345 else 1.345 * (1.345 / 2 - u)) / errors.area

    tails = np.array([2 * integrate.quad(density, u / 2, 60, points=[1.345])[0] for u in points])
    assert errors.tail(points, 2.0) == approx(tails)
    assert errors.tail_point(tails, 2.0) == approx(points, abs=1e-6)


def test_the_starting_law_predicts_and_chooses_terms_with_groups():
    rng, subject = stream("predicted"), np.arange(1200) // 4
    x, idle = rng.normal(size=(2, 1200))
    data = {"y": x + rng.normal(size=300)[subject] + rng.normal(size=1200), "x": x, "idle": idle, "subject": subject}
    rows = last("fit y ~ x + (1 | subject); predict interval=prediction", data).rows
    assert 0.93 < np.mean([row["lower"] < y < row["upper"] for row, y in zip(rows, data["y"], strict=True)]) < 0.97
    assert column(last("fit y ~ x + idle + (1 | subject); step; summary", data), "term") == ["(Intercept)", "x"]


def test_critical_values_for_many_df_are_read_off_a_curve():
    dfs = np.geomspace(2, 1e9, 50)
    assert _for_each_df(lambda df: critical_value(0.999, df), dfs) == approx(critical_value(0.999, dfs), rel=1e-4)
