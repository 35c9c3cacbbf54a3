"""The main claims of docs/calibration.md on fewer runs, and that the script measures what `compare` does."""

import sys

import numpy as np
import pytest
from support import ROOT, codes, last

from lapdsl.inference.power import power

sys.path.append(str(ROOT))
from lapdsl.inference.tests import TESTS
from scripts.calibration import sections as script

TWO, FACTORS = script.DESIGNS


def study(design, n, errors, law=script.LAPLACE):
    layout = script.Layout.of(design, n)
    return layout, layout.study(law, script.ERRORS[errors])


@pytest.mark.parametrize("errors", script.ERRORS)
@pytest.mark.parametrize("design", script.DESIGNS)
def test_a_true_null_is_seldom_rejected_without_a_note(design, errors):
    (layout, setup), rng = study(design, 20, errors), script.stream(design, errors)
    share = script.rejected_in_silence(layout, setup, setup.responses(rng, 1000), rng).mean()
    assert share > 0.005
    assert script.Target(0, 0.065).met(share, 20, 1000)


@pytest.mark.parametrize("design", script.DESIGNS)
def test_a_law_three_times_too_narrow_is_noticed(design):
    layout, setup = study(design, 20, "Laplace", script.law("laplace", p=3))
    assert script.noted(layout, setup, setup.responses(script.stream(design), 1000))[0].mean() > 0.95


@pytest.mark.parametrize(("test", "errors"), [("exact", "Laplace"), ("permutation", "uniform"), ("rank", "normal")])
def test_levels(test, errors):
    (share,) = power(study(TWO, 20, errors)[1], [TESTS[test]], 0.05, 1000, script.stream(test), "")
    assert script.Target(0.04, 0.06).met(share, 20, 1000)


def test_the_script_sees_what_compare_prints():
    layout, rng = script.Layout.of(FACTORS, 40), script.stream("same")
    setup = layout.study(script.LAPLACE, lambda rng, size: rng.exponential(size=size), 0.45)
    ys, silent = setup.responses(rng, 40), []
    for y in ys:
        data = dict(zip("ybxa", [y, *layout.x[:, 1:].T], strict=True))
        result = last("fit y ~ factor(b) + x + factor(a); compare . ~ . - factor(a)", data)
        warned = codes(result) & {"scale", "shape", "spread", "law-dependent"}
        silent.append(result.rows[-1]["p_value"] < 0.05 and not warned)
    assert 5 < np.sum(silent) < 35
    assert script.rejected_in_silence(layout, setup, ys, rng).tolist() == silent


def test_a_missed_target_is_marked(capsys):
    report = script.Report(1.0)
    report.rows(("x",), 10_000, script.Target(0, 0.05), lambda *_: 0.056)
    assert capsys.readouterr().out.count("**no**") == report.missed == 2
