"""`spread=` under the additive laws other than the normal one."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm
from support import column, error_of, last

from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import TESTS, run_test
from lapdsl.noise import families
from lapdsl.solvers.design.structure import Structure

FEW = (np.arange(40) < 10) * 1
Y = np.random.default_rng(4).laplace(size=40) * 3**FEW + 2 * FEW
DATA = {"y": Y, "g": np.array(["a", "b"])[FEW]}


def p_values(law, test, y):
    fitted, x = families()[law].build(), np.column_stack([np.ones(40), FEW])
    small, large = (fitted.prepare(columns, Structure(spread=FEW[None])) for columns in (x[:, :1], x))
    return run_test(TESTS[test], NestedFits.of(fitted, large, y), small, large).p_value


def test_under_the_laplace_law_each_level_has_its_median_and_its_mean_distance():
    levels = [Y[level == FEW] for level in (0, 1)]
    scales = np.array([np.abs(y - np.median(y)).sum() / (len(y) - 1) for y in levels])
    fit, variances = last("noise laplace; fit y ~ 0 + g spread=g", DATA), scales**2 / [30, 10]
    errors = sorted((Y - np.array([np.median(y) for y in levels])[FEW]) / scales[FEW], key=abs)[2:]
    flatter = 0.5 / norm.pdf(errors, scale=np.abs(errors).mean() / 38 ** (1 / 3)).mean()  # Laplace's own peak is 1/2
    assert flatter > 1
    assert column(fit, "estimate") == approx([np.median(y) for y in levels])
    assert column(fit, "se") == approx(flatter * np.sqrt(variances))

    def deviance(centres):
        return 2 * (np.abs(Y - centres) / scales[FEW]).sum()

    row = last("noise laplace; fit y ~ g spread=g; compare ~ 1", DATA).rows[-1]
    drop = min(map(deviance, Y)) - deviance(np.array(column(fit, "estimate"))[FEW])
    assert row["statistic"] == approx(drop / flatter)
    assert row["df_denominator"] == approx(variances.sum() ** 2 / (variances**2 / [29, 9]).sum())


@pytest.mark.parametrize(
    ("law", "test"), [("laplace", "lr"), ("laplace", "robust"), ("huber", "lr"), ("quantile", "score")]
)
def test_a_batch_gives_what_its_members_give(law, test):
    y = np.random.default_rng(5).normal(size=(4, 40)) * 3**FEW
    assert p_values(law, test, y) == approx([p_values(law, test, one)[0] for one in y], rel=1e-6)


def test_residuals_more_peaked_than_the_law_do_not_narrow_its_intervals():
    y = np.random.default_rng(7).normal(size=40) ** 5
    scales = np.array([np.abs(own - np.median(own)).sum() / (len(own) - 1) for own in (y[10:], y[:10])])
    assert column(last("noise laplace; fit y ~ 0 + g spread=g", DATA | {"y": y}), "se") == approx(
        scales / np.sqrt([30, 10])
    )


def test_a_median_in_a_gap_is_uncertain_by_about_the_gap():
    level = np.arange(400) // 200
    gaps = {"y": np.arange(400) % 2 + 10.0 * level, "g": np.array(["a", "b"])[level]}
    assert column(last("noise laplace; fit y ~ 0 + g spread=g", gaps), "se") == approx([0.5**0.5] * 2, rel=0.01)


@pytest.mark.parametrize("errors", ["normal", "uniform"])
def test_light_tails_make_few_false_findings(errors):
    y = getattr(np.random.default_rng(8), errors)(*{"normal": (0, 1), "uniform": (-1, 1)}[errors], (1000, 40))
    assert np.mean(p_values("laplace", "lr", y * 3**FEW) < 0.05) < 0.08  # at the law's own zeta, 0.10 and 0.14


@pytest.mark.parametrize("test", ["lr", "robust"])
def test_a_far_row_in_the_narrow_level_makes_no_finding(test):
    y = np.random.default_rng(6).normal(size=(600, 40)) * 3**FEW
    y[:, 20] += 50
    assert np.mean(p_values("huber", test, y) < 0.05) < 0.11  # without allowing for it, 0.2 or more


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("noise laplace p=2; fit y ~ g spread=g", "leave `p` out"),
        ('let y = ifelse(g == "b", 1, y); fit y ~ g spread=g', "has no scale"),
        ("noise quantile tau=0.9; fit y ~ g spread=g; compare ~ 1 test=robust", "it tests the centre"),
        ("fit y ~ g spread=g; compare ~ 1 test=permutation", "unequal spread"),
    ],
)
def test_what_cannot_be_done_says_why(script, message):
    assert message in str(error_of(script, DATA))


@pytest.mark.parametrize(("law", "terms", "most"), [("normal", "1", 200), ("normal", "g", 30), ("laplace", "g", 250)])
def test_too_many_levels_are_refused(law, terms, most):
    data = {"y": np.random.default_rng(0).normal(size=1200), "g": (np.arange(1200) % 400).astype(str)}
    message = error_of(f"noise {law}; fit y ~ {terms} spread=g", data).message
    assert f"at most {most}" in message and "`noise auto`" in message
