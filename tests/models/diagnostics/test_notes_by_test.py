"""Which note appears under which test: every law's troubles × every test × every statement that tests."""

import numpy as np
import pytest
from scipy import stats
from support import last

from lapdsl.inference.tests import Offered


def rows(y, levels=2):
    return {"y": np.asarray(y, float), "g": np.array(list("abcdef"))[np.arange(len(y)) % levels]}


def spaced(law, n):
    """The law's quantiles, twice: so both groups have the same errors."""
    return np.repeat(law.ppf((np.arange(n // 2) + 0.5) / (n // 2)), 2)


LAPLACE, SIDE = spaced(stats.laplace, 62), np.arange(62) % 2
ALL = "lr wald score rank robust exact permutation bootstrap pooled"
FREE = "rank robust permutation bootstrap pooled"
TABLES = ("compare ~ 1", "anova", "drop1")
EVERYWHERE = (*TABLES, "scan [y] ~ g")

# The note, the law, data that provoke it, and the statements that look for it. Then the tests under which it warns,
# and those under which it only states the fact. Under any other test it must be absent.
CASES = [
    ("scale", "laplace p=20", rows(LAPLACE), EVERYWHERE, "lr wald exact", f"score {FREE}"),
    ("scale", "gauss p=90 q=1", rows(LAPLACE / 10), EVERYWHERE, "lr wald score exact", FREE),
    ("scale", "normal sd=0.1", rows(LAPLACE), EVERYWHERE, "lr wald score exact", FREE),
    ("shape", "laplace", rows(spaced(stats.uniform, 202)), TABLES, "lr wald exact", ""),
    ("shape", "normal", rows(spaced(stats.expon, 202)), TABLES, "lr wald score exact", ""),
    *(("spread", law, rows(LAPLACE * 8**SIDE), TABLES, ALL, "") for law in ("laplace", "normal", "huber", "quantile")),
    ("boundary", "laplace B=3", rows([*LAPLACE / 2, 3.5, 0]), EVERYWHERE, "lr wald score", ""),
    *(("small-sample", law, rows(spaced(stats.norm, 6)), EVERYWHERE, "lr wald score", "")
      for law in ("laplace", "huber", "quantile")),
    ("small-sample", "normal", rows(spaced(stats.norm, 6)), EVERYWHERE, "", ""),
    ("small-sample", "quantile tau=0.9", rows(LAPLACE), EVERYWHERE, "lr wald score bootstrap", ""),
    ("small-sample", "poisson", rows([0, 1, 1, 0, 2, 1]), EVERYWHERE, "lr wald score", ""),
    ("ties", "quantile", rows(np.round(LAPLACE * 2) + SIDE), EVERYWHERE, "lr wald score bootstrap", ""),
    ("nonunique", "laplace", rows(spaced(stats.laplace, 40)), EVERYWHERE, "wald", ""),
    ("overdispersion", "poisson", rows(np.round(20 * np.abs(LAPLACE))), EVERYWHERE, "lr wald score bootstrap", ""),
    ("overdispersion", "poisson dispersion=estimate", rows(np.round(20 * np.abs(LAPLACE))), EVERYWHERE, "", ""),
    ("separation", "binomial", rows(SIDE * (LAPLACE > 0)), EVERYWHERE, ALL, ""),
]  # fmt: skip
LACKS = {
    "huber": {"exact"},
    "quantile": {"exact"},
    "poisson": {"exact", "rank", "robust"},
    "binomial": {"exact", "rank", "robust"},
}
DRAWS = {"exact": 19, "permutation": 19, "bootstrap": 19, "pooled": 1000}


def run(law, formula, statement, test, data, draws=DRAWS):
    drawn = f" draws={draws[test]}" if test in draws else ""
    return last(f"noise {law}; fit {formula}; {statement} test={test}{drawn}", data)


def sorted_by_note(code, results):
    """The tests under which the note warns, and those under which it says that they are not affected."""
    said = {test: [n["message"] for n in result.notes if n["code"] == code] for test, result in results.items()}
    unaffected = {test for test, texts in said.items() if any("does not depend on that" in text for text in texts)}
    return {test for test, texts in said.items() if texts} - unaffected, unaffected


def test_no_test_is_left_out_of_the_table():
    assert {*ALL.split(), "moderated"} == set(Offered("scan"))  # whose notes are tested with the scans


@pytest.mark.parametrize(
    ("code", "law", "data", "statements", "warns", "states"), CASES, ids=[f"{case[0]}, {case[1]}" for case in CASES]
)
def test_a_note_warns_just_where_its_assumption_is_made(code, law, data, statements, warns, states):
    for statement in statements:
        tests = set(ALL.split()) - LACKS.get(law.split()[0], set()) - (set() if "scan" in statement else {"pooled"})
        if code == "small-sample":
            tests -= {"pooled"}  # which has a note of that name about its own shuffles
        results = {test: run(law, "y ~ g", statement, test, data) for test in tests}
        assert sorted_by_note(code, results) == (set(warns.split()) & tests, set(states.split()) & tests), statement


@pytest.mark.parametrize("statement", TABLES)
def test_only_a_test_that_assumes_the_law_can_rest_on_it(statement):
    results = {
        test: run("laplace p=400", "y ~ g", statement, test, rows(LAPLACE + 0.2 * SIDE), DRAWS | {"exact": 99})
        for test in set(ALL.split()) - {"pooled"}
    }
    assert sorted_by_note("law-dependent", results)[0] == {"lr", "wald", "exact"}


@pytest.mark.parametrize(
    ("law", "warns"), [("laplace", "lr wald exact bootstrap"), ("huber", "lr wald bootstrap"), ("normal", "")]
)
def test_an_omitted_term_troubles_the_tests_that_share_a_scale(law, warns):
    x = np.repeat(np.cos(np.arange(31.0) ** 2), 2)
    data = rows(LAPLACE / 10 + 3 * SIDE + x) | {"x": x}
    tests = set(ALL.split()) - {"pooled"} - LACKS.get(law, set())
    results = {test: run(law, "y ~ g + x", "anova", test, data, dict.fromkeys(DRAWS, 99)) for test in tests}
    assert all(result.rows[0]["p_value"] < 0.05 for result in results.values())
    assert sorted_by_note("omitted", results)[0] == set(warns.split())


@pytest.mark.parametrize(("law", "warns"), [("laplace p=1", "lr wald score"), ("normal sd=1", "")])
def test_power_doubts_the_same_tests_in_small_samples(law, warns):
    tests = set(ALL.split()) - {"pooled"}
    results = {test: last(f"noise {law}; power n=4 means=[0, 1] test={test} draws=3") for test in tests}
    assert sorted_by_note("small-sample", results)[0] == set(warns.split())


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
    result = last(f"noise laplace p=20; fit y ~ g; summary {options}", rows(LAPLACE))
    assert any(entry["code"] == "scale" for entry in result.notes) == warns
