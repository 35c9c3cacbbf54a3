"""`noise normal` with groups and unequal spread, against lmerTest, emmeans, nlme and t.test."""

import csv
from functools import cache

import numpy as np
import pytest
from support import codes, column, oracle

import lapdsl

R = oracle("mixed")
# R's searches use no gradients, and its df come from differences of the deviance, which leaves them these errors.
VALUE, DF, DEVIANCE = 2e-5, 2e-4, 1e-7

designs = pytest.mark.parametrize("index", range(len(R["designs"])), ids=lambda i: f"{i} {R['designs'][i]['model']}")


def session_of(case):
    names, *rows = csv.reader(case["data"].splitlines())
    values = zip(*rows, strict=True)
    table = {name: list(v if v[0][0].isalpha() else map(float, v)) for name, v in zip(names, values, strict=True)}
    session = lapdsl.Session(table)
    session.run("noise normal")
    return session


@cache
def fitted(index):
    case = R["designs"][index]
    session = session_of(case)
    session.run(f"fit {case['model']}")
    return case, lambda script: session.run(script)[-1]


def agree(what, ours, theirs, tolerance, unit=None):
    """To within a share of `unit`, or else of R's own values."""
    assert np.shape(ours) == np.shape(theirs), what
    gaps = np.abs(np.subtract(ours, theirs)) / (np.abs(theirs) if unit is None else unit)
    assert np.all(gaps <= tolerance), (what, ours, theirs)


def agree_on_rows(rows, expected):
    assert rows and expected.keys() & {"estimate", "statistic"}
    for key, values in expected.items():
        ours = [row[key] for row in rows]
        if key in ("estimate", "lower"):
            agree("estimate", ours, values, DF if key == "lower" else VALUE, np.array(expected["se"]))
        elif key == "statistic":
            agree(key, ours, values, VALUE, 1 + np.abs(values))
        elif key == "p_value":
            agree(key, ours, values, VALUE, 1.0)
        elif key == "term":
            assert ours == values
        else:
            agree(key, ours, values, VALUE if key == "se" else DF)


def test_the_designs_are_many_and_some_are_singular():
    assert len(R["designs"]) >= 40
    assert 10 <= sum(case["singular"] for case in R["designs"]) <= len(R["designs"]) / 2


@designs
def test_summary(index):
    case, run = fitted(index)
    summary = run("summary")
    agree_on_rows(summary.rows, case["summary"])
    assert ("singular" in codes(summary)) == case["singular"]
    assert "convergence" not in codes(summary)


@designs
def test_variances_and_effects(index):
    case, run = fitted(index)
    expected = case["groups"]
    names = (":".join(sorted(name.split(":"))) for name in expected["group"])
    theirs = dict(zip(zip(names, expected["term"], strict=True), expected["sd"], strict=True))
    rows = run("groups").rows
    ours = {(":".join(sorted(row["group"].split(":"))), row["term"]): row["sd"] for row in rows}
    sd = theirs["Residual", None]
    assert ours.keys() == theirs.keys()
    agree("sd", [ours[key] for key in theirs], expected["sd"], VALUE, np.maximum(expected["sd"], sd))
    assert [ours[key] == 0 for key in theirs] == [value == 0 for value in expected["sd"]]
    for name in {row["group"] for row in rows} - {"Residual"}:
        (table,) = (own for key, own in case["effects"].items() if set(key.split(":")) == set(name.split(":")))
        place = {frozenset(level.split(":")): i for i, level in enumerate(table["level"])}
        effects = run(f"groups {name}").rows
        predicted = [table[row["term"]][place[frozenset(row["level"].split(":"))]] for row in effects]
        agree("effect", [row["estimate"] for row in effects], predicted, 5 * VALUE, sd)


@designs
def test_drop1_and_anova(index):
    case, run = fitted(index)
    agree_on_rows(run("drop1").rows, case["drop1"])
    for kind, expected in zip((1, 2, 3), case["anova"], strict=True):
        agree_on_rows(run(f"anova type={kind}").rows, expected)


def designs_with(key):
    """Those for which R has such answers."""
    found = [i for i, case in enumerate(R["designs"]) if case.get(key)]
    assert len(found) >= 30
    return pytest.mark.parametrize("index", found, ids=lambda i: f"{i} {R['designs'][i]['model']}")


@designs_with("marginal")
def test_means_and_pairs(index):
    case, run = fitted(index)
    for marginal in case["marginal"]:
        agree_on_rows(run(f"means {marginal['factor']}").rows, marginal["means"])
        agree_on_rows(run(f"means {marginal['factor']} pairs=true").rows, marginal["pairs"])


@designs_with("ranova")
def test_the_groups_themselves(index):
    case, run = fitted(index)
    assert case["ranova"]["term"]
    for i, term in enumerate(case["ranova"]["term"]):
        row = run(f"compare . ~ . - {term}").rows[-1]
        agree_on_rows([row], {key: [case["ranova"][key][i]] for key in ("df", "statistic", "p_value")})
        agree("deviance", -2 * row["loglik"], case["reml"], DEVIANCE, 1.0)


@designs
def test_maximum_likelihood(index):
    case = R["designs"][index]
    fit, summary, table = session_of(case).run(f"fit {case['model']} method=ml; summary; drop1")
    agree("deviance", [fit.info["deviance"], fit.info["aic"]], [case["ml"], case["aic"]], DEVIANCE, 1.0)
    agree_on_rows(summary.rows, case["ml_summary"])
    agree_on_rows(table.rows, case["ml_drop1"])
    assert table.info["reference"] == "chisq"


@pytest.mark.parametrize("case", R["welch"], ids=lambda case: f"df {case['df']:.3g}")
def test_two_groups_give_welchs_test(case):
    summary, table, intervals = session_of(case).run("fit y ~ a spread=a; summary; compare y ~ 1; confint")[1:]
    row, tested, interval = summary.rows[1], table.rows[-1], intervals.rows[1]
    expected = [case["statistic"], case["df"], case["p_value"]]
    agree("welch", [row["statistic"], row["df"], row["p_value"]], expected, 1e-8)
    agree("welch", [tested["df_denominator"], tested["p_value"]], expected[1:], 1e-8)
    agree("welch", [interval["lower"], interval["upper"]], case["interval"], 1e-7)


@pytest.mark.parametrize("case", R["spread"], ids=lambda case: case["model"])
def test_a_variance_for_each_level_is_nlmes(case):
    summary, groups = session_of(case).run(f"fit {case['model']}; summary; groups")[1:]
    agree("nlme", column(summary, "estimate"), case["estimate"], 1e-4, np.array(case["se"]))
    agree("nlme", column(summary, "se"), case["se"], 1e-4)
    agree("nlme", [row["sd"] for row in groups.rows if row["group"] == "Residual"], case["sd"], 1e-4)


@pytest.mark.parametrize(
    ("formula", "noted"),
    [
        ("y ~ a + time + (time | s)", True),
        ("y ~ a * time + (time | s)", False),
        ("y ~ a + time + (time || s)", False),
        ("y ~ time + (time | s)", False),
    ],
)
def test_a_term_between_groups_that_leans_on_their_correlation_is_noted(formula, noted):
    case = next(case for case in R["designs"] if case["model"] == "y ~ a * time + (time | s)")
    assert ("small-sample" in codes(session_of(case).run(f"fit {formula}; drop1")[-1])) == noted
