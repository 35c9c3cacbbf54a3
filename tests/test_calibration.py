"""The main claims of docs/calibration.md on fewer runs, and that the scripts measure what a user is shown."""

import sys

import numpy as np
import pytest
from pytest import approx
from support import ROOT

import lapdsl
from lapdsl.inference.power import power
from lapdsl.inference.tests import TESTS

sys.path.append(str(ROOT))
from scripts.calibration import defaults, named, sections, table1
from scripts.calibration.report import Report, Target
from scripts.calibration.studies import DESIGNS, ERRORS, LAPLACE, Layout, law, stream

TWO, FACTORS = DESIGNS
RUNS = 1000
NAMED = {f"{name}, {data}": study for name, data, study in [*named.medians(), *named.stated(), *named.counts()]}


@pytest.mark.parametrize("errors", ["normal", "t₃"])
@pytest.mark.parametrize("design", [*defaults.EQUAL, *defaults.UNEQUAL])
def test_the_starting_law_holds_its_level_and_its_coverage(design, errors):
    plan = defaults.UNEQUAL.get(design) or defaults.EQUAL[design][0]
    p, covered = defaults.simulated(plan, ERRORS[errors], stream(design, errors), RUNS)
    assert Target(0.005, 0.07).met(np.mean(p < 0.05), 0, RUNS) and Target(0.93).met(covered.mean(), 0, RUNS)


@pytest.mark.parametrize(("errors", "effect", "least"), [("normal", 2.3, 0.92), ("Laplace", 3.2, 1.1)])
def test_its_power_beside_the_f_tests(errors, effect, least):
    plan = defaults.one_way(20, 20)
    ours, theirs = (
        np.mean(defaults.simulated(plan, ERRORS[errors], stream(errors), RUNS, effect, law(name))[0] < 0.05)
        for name in ("auto", "normal")
    )
    assert ours > least * theirs > 0.4


def test_tukeys_method_holds_in_small_groups_with_flat_errors():
    plan = defaults.one_way(*[5] * 6)
    assert 0.03 < defaults.family_error(plan, ERRORS["uniform"](stream("Tukey"), (RUNS, 30)), "tukey") < 0.075


def test_a_t_law_whose_scale_is_three_times_too_narrow():
    study = Layout.of(TWO, 40).study(law("t", df=4, scale=1 / 3), lambda rng, size: rng.standard_t(4, size))
    level, coverage = named.measured(study, stream("t"), RUNS)
    assert (level, coverage) == approx((0.05, 0.95), abs=0.02)


@pytest.mark.parametrize("row", NAMED)
def test_a_named_law_holds_in_ten_rows(row):
    level, coverage = named.measured(NAMED[row](Layout.of(TWO, 10)), stream(row), RUNS)
    assert named.LEVEL.met(level, 0, RUNS) and named.COVERAGE.met(coverage, 0, RUNS)


def test_a_trusted_law_does_not():
    study = Layout.of(TWO, 20).study(LAPLACE.trusting(), ERRORS["uniform"])
    level, coverage = named.measured(study, stream("trusted"), RUNS)
    assert level > 0.1 and coverage < 0.9


@pytest.mark.parametrize("design", DESIGNS)
def test_a_law_three_times_too_narrow_is_noticed(design):
    layout = Layout.of(design, 20)
    study = layout.study(law("laplace", p=3), ERRORS["Laplace"])
    assert sections.noted(layout, study, study.responses(stream(design), RUNS))[0].mean() > 0.95


@pytest.mark.parametrize(("test", "errors"), [("exact", "Laplace"), ("permutation", "uniform"), ("rank", "normal")])
def test_levels(test, errors):
    (share,) = power(Layout.of(TWO, 20).study(LAPLACE, ERRORS[errors]), [TESTS[test]], 0.05, RUNS, stream(test), "")
    assert Target(0.04, 0.06).met(share, 20, RUNS)


@pytest.mark.parametrize("noise", ["auto", "laplace", "laplace p=2", "huber", "quantile tau=0.7", "t df=4"])
def test_the_scripts_see_what_compare_and_confint_print(noise):
    name, *options = noise.split()
    fitted = law(name, **{key: float(value) for key, value in (option.split("=") for option in options)})
    layout = Layout.of(FACTORS, 20)
    study = layout.study(fitted, ERRORS["normal"], 1.0)
    ys = study.responses(stream("same"), 12)
    p_values, covered = defaults.first_answers(fitted, study.small, study.large, ys)
    assert 0 < covered.sum() < len(ys)
    for y, p, covers in zip(ys, p_values, covered, strict=True):
        data = dict(zip("ybxa", [y, *layout.x[:, 1:].T], strict=True))
        table, intervals = lapdsl.run(f"noise {noise}; fit y ~ b + x + a; compare ~ b + x; confint", data)[-2:]
        assert table.rows[-1]["p_value"] == approx(p, rel=1e-5)
        assert (intervals.rows[-1]["lower"] <= 0 <= intervals.rows[-1]["upper"]) == covers


@pytest.mark.parametrize(
    ("values", "sizes", "first_sd"),
    [("scores 1 to 5", (5,) * 10, 1), ("60 % zeros", (10, 100), 1), ("normal", (10, 100), 3)],
)
def test_table1_holds_in_small_tied_and_unequal_groups(values, sizes, first_sd):
    """Welch's F alone rejects 15 % of the first, and a rank test or `aov` 15 % and more of the last."""
    rng = stream(values)
    columns = table1.VALUES[values](rng, (400, sum(sizes))) * np.where(np.arange(sum(sizes)) < sizes[0], first_sd, 1)
    assert 0.015 < table1.rejected(columns, sizes, rng) < 0.07


def test_a_missed_target_is_marked(capsys):
    report = Report(1.0)
    report.rows(("x",), 10_000, Target(0, 0.05), lambda *_: 0.056)
    assert capsys.readouterr().out.count("**no**") == report.missed == 2
