"""Counts in groups and matched sets, typed as a user would, against glmer(nAGQ = 25) and clogit."""

import re

import numpy as np
import pytest
from scipy import stats
from support import ROOT, codes, column, last, oracle

import lapdsl
from lapdsl.models.diagnostics import CHECKS

R = oracle("grouped_counts")


@pytest.mark.parametrize("case", R["mixed"], ids=lambda case: case["link"])
def test_glmer(case):
    right = "between + within + offset(offset) + (1 | g)"
    if case["link"] == "log":
        start = f"noise poisson trust=true; fit count ~ {right} weights=trials"
    else:
        start = f"noise binomial link={case['link']} trust=true; fit cbind(count, trials - count) ~ {right}"
    summary, table, groups, effects = lapdsl.run(f"{start}; summary; drop1; groups; groups g", case["data"])[-4:]
    assert column(summary, "estimate") == pytest.approx(case["beta"], abs=1e-4)
    assert column(summary, "se") == pytest.approx(case["se"], rel=1e-3)
    assert column(table, "statistic") == pytest.approx(case["lrt"], abs=1e-4)
    assert column(table, "p_value") == pytest.approx(stats.chi2.sf(case["lrt"], 1), rel=1e-3)
    assert groups.rows[0]["sd"] == pytest.approx(case["sd"], abs=1e-4)
    assert column(effects, "estimate") == pytest.approx(case["effects"], abs=2e-4)
    assert ("singular" in codes(summary)) == (case["sd"] < 1e-4)


@pytest.mark.parametrize("case", R["matched"])
def test_clogit(case):
    script = (
        "noise binomial; fit y ~ within + exposed + offset(offset) + strata(g); summary; drop1; "
        "compare . ~ . - exposed test=score"
    )
    summary, table, score = lapdsl.run(script, case["data"])[-3:]
    assert column(summary, "estimate")[1:] == pytest.approx(case["beta"], abs=1e-7)
    assert column(summary, "se")[1:] == pytest.approx(case["se"])
    assert table.rows[-1]["statistic"] == pytest.approx(case["lrt"])
    assert score.rows[-1]["statistic"] == pytest.approx(case["score"])


@pytest.mark.parametrize(
    ("script", "code"),
    [
        ("noise poisson; fit wild ~ 1 + (1 | g)", "overdispersion"),
        ("noise binomial; fit g > 4 ~ 1 + (1 | g)", "separation"),
        ("noise quantile; fit wild ~ I(g == 0) + (1 | g)", "small-sample"),
    ],
)
def test_what_is_amiss_is_said(script, code):
    data = {"g": np.arange(160) % 40, "wild": np.random.default_rng(0).poisson(5, 160) * 6}
    assert code in codes(last(script, data))


def test_the_table_names_its_reference_and_keeps_glmers_p_in_sight():
    case = next(case for case in R["mixed"] if case["link"] == "logit" and case["sd"] > 0.1)
    script = "noise binomial; fit cbind(count, trials - count) ~ between + within + offset(offset) + (1 | g); drop1"
    table = last(script, case["data"])
    assert column(table, "law_p_value") == pytest.approx(stats.chi2.sf(case["lrt"], 1), rel=1e-3)
    assert table.rows[0]["p_value"] > table.rows[0]["law_p_value"]
    assert "on the groups' degrees of freedom" in str(table) and "small-sample" not in codes(table)


def test_every_finding_of_a_law_has_a_sentence():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "lapdsl" / "noise").rglob("*.py"))
    raised = set(re.findall(r'Finding\(\s*"([^"]+)"', source))
    assert len(raised) > 15
    assert raised <= CHECKS.keys()
