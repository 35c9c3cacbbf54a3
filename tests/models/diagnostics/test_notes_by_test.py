"""Which note appears under which test: every law's troubles × every test × every statement that tests."""

import re

import numpy as np
import pytest
from scipy import stats
from support import codes, last

from lapdsl.inference.tests import TESTS


def rows(y, levels=2):
    return {"y": np.asarray(y, float), "g": np.array(list("abcdef"))[np.arange(len(y)) % levels]}


def spaced(law, n):
    """The law's quantiles, twice: so both groups have the same errors."""
    return np.repeat(law.ppf((np.arange(n // 2) + 0.5) / (n // 2)), 2)


LAPLACE, SIDE = spaced(stats.laplace, 62), np.arange(62) % 2
ALL = "lr wald score rank robust exact permutation bootstrap"
TABLES = ("compare ~ 1", "anova", "drop1")
EVERYWHERE = (*TABLES, "scan [y] ~ g")
WIDE_COUNTS = rows(np.round(20 * np.abs(LAPLACE)))

# The note, the law, data that provoke it, and the statements that look for it. Then the tests under which it warns
# when the law is trusted. Under any other test it must be absent.
CASES = [
    ("scale", "laplace p=20", rows(LAPLACE), TABLES, "lr wald exact"),
    ("scale", "gauss p=90 q=1", rows(LAPLACE / 10), TABLES, "lr wald score exact"),
    ("scale", "normal sd=0.1", rows(LAPLACE), TABLES, "lr wald score exact"),
    ("shape", "laplace", rows(spaced(stats.uniform, 202)), TABLES, "lr wald exact"),
    ("shape", "normal", rows(spaced(stats.expon, 202)), TABLES, "lr wald score exact"),
    *(("spread", law, rows(LAPLACE * 8**SIDE), TABLES, ALL) for law in ("laplace", "normal", "huber", "quantile")),
    ("boundary", "laplace B=3", rows([*LAPLACE / 2, 3.5, 0]), TABLES, "lr wald"),
    *(("small-sample", law, rows(spaced(stats.norm, 6)), EVERYWHERE, "lr wald score")
      for law in ("laplace", "huber", "quantile")),
    ("small-sample", "normal", rows(spaced(stats.norm, 6)), EVERYWHERE, ""),
    ("small-sample", "quantile tau=0.9", rows(LAPLACE), EVERYWHERE, "lr wald score bootstrap"),
    ("small-sample", "poisson", rows([0, 1, 1, 0, 2, 1]), EVERYWHERE, "lr wald score"),
    ("ties", "quantile", rows(np.round(LAPLACE * 2) + SIDE), EVERYWHERE, "lr wald score bootstrap"),
    ("nonunique", "laplace", rows(spaced(stats.laplace, 40)), EVERYWHERE, "wald"),
    ("overdispersion", "poisson", WIDE_COUNTS, EVERYWHERE, "lr wald score bootstrap"),
    ("overdispersion", "poisson dispersion=estimate", WIDE_COUNTS, EVERYWHERE, ""),
    ("separation", "binomial", rows(SIDE * (LAPLACE > 0)), EVERYWHERE, ALL),
]  # fmt: skip
IDS = [f"{case[0]}, {case[1]}" for case in CASES]
LACKS = {
    "huber": {"exact"},
    "quantile": {"exact"},
    "poisson": {"exact", "rank", "robust"},
    "binomial": {"exact", "rank", "robust"},
}
DRAWS = {"exact": 19, "permutation": 19, "bootstrap": 19}


def run(law, formula, statement, test, data, draws=DRAWS):
    drawn = f" draws={draws[test]}" if test in draws else ""
    return last(f"noise {law} trust=true; fit {formula}; {statement} test={test}{drawn}", data)


def noted(code, results):
    """The tests under which the note appears."""
    return {test for test, result in results.items() if code in codes(result)}


def test_no_test_is_left_out_of_the_table():
    assert set(ALL.split()) == set(TESTS) - {"welch"}  # which needs `spread=`, and so suits none of these models


@pytest.mark.parametrize(("code", "law", "data", "statements", "warns"), CASES, ids=IDS)
def test_a_note_warns_just_where_its_assumption_is_made(code, law, data, statements, warns):
    tests = set(ALL.split()) - LACKS.get(law.split()[0], set())
    for statement in statements:
        results = {test: run(law, "y ~ g", statement, test, data) for test in tests}
        assert noted(code, results) == set(warns.split()) & tests, statement


@pytest.mark.parametrize(("law", "data"), [case[1:3] for case in CASES], ids=IDS)
def test_with_no_option_no_note_says_that_the_p_value_is_wrong(law, data):
    """`noise normal` is R's `lm`, and so still assumes one spread. A bound is the user's own claim."""
    expected = {"spread", "shape"} if law == "normal" else {"boundary"} if "B=" in law else set()
    for named in (law, "auto") if not law.startswith(("poisson", "binomial")) else (law,):
        notes = last(f"noise {named}; fit y ~ g; compare ~ 1", data).notes
        warnings = {
            entry["code"] for entry in notes if re.search("too certain|too small|fail|assume no", entry["message"])
        }
        assert warnings <= (set() if named == "auto" else expected)


@pytest.mark.parametrize(
    ("law", "warns"), [("laplace", "lr wald exact bootstrap"), ("huber", "lr wald bootstrap"), ("normal", "")]
)
def test_an_omitted_term_troubles_the_tests_that_share_a_scale(law, warns):
    x = np.repeat(np.cos(np.arange(31.0) ** 2), 2)
    data = rows(LAPLACE / 10 + 3 * SIDE + x) | {"x": x}
    tests = set(ALL.split()) - LACKS.get(law, set())
    results = {test: run(law, "y ~ g + x", "anova", test, data, dict.fromkeys(DRAWS, 99)) for test in tests}
    assert all(result.rows[0]["p_value"] < 0.05 for result in results.values())
    assert noted("omitted", results) == set(warns.split())


@pytest.mark.parametrize(
    ("options", "warns"),
    [
        ("se=model", True),
        ("se=sandwich", False),
        ("se=boot draws=19", False),
        ("se=boot draws=19 resample=residuals", False),
        ("se=boot draws=19 resample=parametric", True),
    ],
)
def test_a_wrong_scale_troubles_the_standard_errors_that_use_it(options, warns):
    result = last(f"noise laplace p=20 trust=true; fit y ~ g; summary {options}", rows(LAPLACE))
    assert any(entry["code"] == "scale" for entry in result.notes) == warns
