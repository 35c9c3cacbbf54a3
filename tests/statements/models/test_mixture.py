"""`mixture`, against mclust."""

import numpy as np
import pytest
from pytest import approx
from support import codes, column, error_of, last, oracle

R = oracle("smooth")
SITE = {"site": R["site"]}


@pytest.mark.parametrize(("key", "typed"), [("genotypes", "site k=3"), ("two", "z"), ("equal", "z k=2 equal=true")])
def test_components_equal_mclusts(key, typed):
    result = last(f"mixture {typed}", SITE if "site" in typed else {"z": R["z"]})
    for name in ("share", "mean", "sd"):
        assert column(result, name) == approx(R[key][name], rel=1e-5)
    assert (result.info["loglik"], result.info["bic"]) == approx((R[key]["loglik"], R[key]["bic"]), rel=1e-9)
    assert not result.notes


def test_it_finds_the_three_genotypes():
    result = last("mixture site k=1:4 draws=39", SITE)
    assert result.info["k"] == 3
    p = [entry["p_value"] for entry in result.info["models"]]
    assert p[:3] == [None, 1 / 40, 1 / 40] and p[3] > 0.05
    assert column(last("mixture site k=3 column=type; describe type", SITE), "n") == [70, 60, 20]
    assert last("mixture site k=3; plot", SITE).rows[0]["series"][-1] == "component 3"


def test_units_and_row_order_change_nothing():
    moved = {"site": 1e6 - 100 * np.random.default_rng(0).permutation(R["site"])}
    assert column(last("mixture site k=3", moved), "share")[::-1] == approx(R["genotypes"]["share"], rel=1e-5)


def test_a_component_cannot_collapse_in_silence():
    spiked = np.concatenate([np.zeros(15), np.random.default_rng(1).normal(0.5, 0.1, 50)])
    result = last("mixture y k=2", {"y": spiked})
    assert result.rows[0]["sd"] > 0 and result.rows[0]["share"] == approx(15 / 65, rel=1e-3)
    assert "collapse" in codes(result)


def test_one_normal_is_seldom_taken_for_two():
    samples = np.random.default_rng(2).normal(size=(20, 40))
    assert sum(last("mixture y k=1:2 draws=19", {"y": y}).info["models"][1]["p_value"] <= 0.05 for y in samples) <= 3


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("mixture y ~ treatment", "one column"),
        ("mixture y draws=9", "several"),
        ("mixture y column=y", "no column has"),
    ],
)
def test_refusals(statement, words):
    assert words in error_of(f"data sim1; {statement}").message
