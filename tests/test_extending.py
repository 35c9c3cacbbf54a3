"""The measure of the design: a new test, check or statement is one file. `test_every_law.py` shows that for a law."""

import runpy

import numpy as np
import pytest
import toy_check
import toy_test
from pytest import approx
from scipy import stats
from support import ROOT, codes, column, error_of, last

import lapdsl
from lapdsl.inference.tests import TESTS
from lapdsl.models.diagnostics import CHECKS
from lapdsl.runtime.declare import DECLARED

_rng = np.random.default_rng(3)
GROUP = np.arange(40) % 2
DATA = {"g": np.array(["a", "b"])[GROUP], "y": GROUP + _rng.normal(size=40), "k": _rng.poisson(3, 40)}
FIT = "noise normal; fit y ~ g; "


@pytest.fixture(autouse=True)
def _with_the_toys(monkeypatch):
    monkeypatch.setitem(TESTS, "toy", toy_test.TESTS[0])
    monkeypatch.setitem(CHECKS, "drift", toy_check.CHECKS[0])
    last("help")  # loads the real statements first, so that none of them learns of the toy for good
    runpy.run_path(str(ROOT / "tests" / "toy_statement.py"))
    yield
    del DECLARED["worst"]


def test_the_toy_test_gives_its_own_answer_everywhere():
    signs = np.sign(DATA["y"] - DATA["y"].mean())
    between = sum(20 * (signs[group == GROUP].mean() - signs.mean()) ** 2 for group in (0, 1))
    for statement in ("compare ~ 1", "anova", "drop1", "scan [y] ~ g"):
        row = last(f"{FIT}{statement} test=toy", DATA).rows[-1]
        assert (row["statistic"], row["p_value"]) == approx((between, stats.f.sf(between, 1, 38))), statement


def test_the_toy_test_has_a_level_and_a_power():
    def share(means):
        return last(f"noise normal sd=1; power n=40 means={means} test=toy").rows[0]

    assert share([0, 0])["test"] == "toy"
    assert 0.02 < share([0, 0])["power"] < 0.07 < 0.8 < share([0, 1])["power"]


def test_the_toy_test_brings_its_words_refusals_and_notes():
    *_, table, explained = lapdsl.run(f"{FIT}compare ~ 1 test=toy; explain", DATA)
    assert "Test: Residual signs" in repr(table)
    assert f"a row is on: F = {table.rows[-1]['statistic']:.5g}." in explained.info["text"]
    assert "uneven signs" in error_of("noise poisson; fit k ~ g; anova test=toy", DATA).message
    few = {name: values[:8] for name, values in DATA.items()}
    assert "small-sample" in codes(last("fit y ~ g; anova test=toy", few))


def test_the_toy_check_has_a_row_and_a_note_under_every_table():
    drifting = DATA | {"y": DATA["y"] + np.arange(40) / 4}
    residuals = drifting["y"] - np.array([drifting["y"][group == GROUP].mean() for group in (0, 1)])[GROUP]
    (row,) = (row for row in last(f"{FIT}check draws=99", drifting).rows if row["check"] == "drift")
    assert row["statistic"] == approx(np.corrcoef(residuals[1:], residuals[:-1])[0, 1]) and row["passed"] is False
    for statement in ("compare ~ 1", "anova", "drop1 test=rank", "check draws=99"):
        assert f"(r = {row['statistic']:.2f})" in repr(last(FIT + statement, drifting))
        assert "drift" not in codes(last(FIT + statement, DATA))
    assert "drift" not in codes(last(FIT, drifting))


def test_the_toy_statement_runs_explains_plots_and_helps():
    *_, worst, explained, plot, of_plot = lapdsl.run(f"{FIT}worst top=2; explain; plot; explain", DATA)
    residuals = DATA["y"] - np.array([DATA["y"][group == GROUP].mean() for group in (0, 1)])[GROUP]
    assert column(worst, "row") == (np.argsort(-np.abs(residuals))[:2] + 1).tolist()
    assert f"misses row {worst.rows[0]['row']}" in explained.info["text"]
    assert (plot.info["plot"], of_plot.info["text"]) == ("worst", "A cliff on the left means outliers.")
    assert "fits worst" in repr(last("help worst"))
    assert "at least 1" in error_of("worst top=0").message
