"""What a note advises must run, under every law and structure."""

import re

import numpy as np
import pytest
from support import codes, error_of, last

import lapdsl


def study(n=48, seed=0):
    """Twelve subjects, crossed with four days. Each response has one trouble, and `x` has gaps."""
    rng, place = np.random.default_rng(seed), np.arange(n)
    side, subject = place // 12 % 2, place % 12
    return {
        "g": np.array(["a", "b"])[side],
        "id": [f"s{i}" for i in subject],
        "day": [f"d{i}" for i in place * 4 // n],
        "half": np.array(["u", "v"])[place % 2],
        "x": np.where(place % 12 == place // 12, np.nan, rng.normal(size=n)),
        "z": rng.normal(size=n),
        "wide": rng.laplace(size=n) * 12.0**side + 15 * side,
        "skewed": rng.exponential(size=n) ** 2,
        "alike": 3 * rng.normal(size=12)[subject] + rng.normal(size=n),
        "far": rng.normal(size=n) + 40 * (place == 7),
        "cured": side * (rng.random(n) < 0.4),
    }


STRUCTURES = {
    "plain": " + z",
    "groups": " + (1 | id)",
    "crossed": " + (1 | id) + (1 | day)",
    "spread": " + z spread=half",
    "imputed": " + x missing=impute draws=2",
}
TROUBLES = [
    *((law, "wide") for law in ("auto", "laplace p=5", "normal", "normal sd=1", "huber", "quantile", "t")),
    *((f"{law} trust=true", "wide") for law in ("laplace", "laplace p=5", "huber", "t")),
    *((law, y) for law in ("laplace", "normal") for y in ("skewed", "far")),
    ("auto", "alike"),
    ("quantile tau=0.95", "far"),
    ("laplace B=21", "far"),
    ("binomial", "cured"),
]


def advised(fit, message):
    """The statements that a message's advice comes to."""
    for test in re.findall(r"`(?:\w+ )?test=(\w+)`", message):
        draws = " draws=3" if test in ("exact", "permutation", "bootstrap") else ""
        yield f"{fit}; drop1 test={test}{draws}"
    for se in re.findall(r"`(?:\w+ )?se=(\w+)`", message):
        yield f"{fit}; summary se={se}{' draws=9' if se == 'boot' else ''}"
    for spread in re.findall(r"`(spread=\S+)`", message):
        yield f"{fit.replace(' spread=half', '')} {spread}"
    for factor in re.findall(r"`(:\S+)` added to `spread`", message):
        yield fit + factor
    for term in re.findall(r"Add `(\+ \(.*?\))` to the formula\.$", message):
        yield fit.replace("~ g", f"~ g {term}")
    for law in re.findall(r"`(noise \w+)`", message):
        yield f"{law}; {fit.partition('; ')[2]}; drop1"
    if "Leave out `trust=true`" in message:
        yield f"{fit.replace(' trust=true', '')}; drop1"


@pytest.mark.parametrize("structure", STRUCTURES)
def test_advice_runs(structure):
    data, followed = study(), set()
    for law, y in TROUBLES[::3] if structure == "crossed" else TROUBLES:  # crossed groups are slow to fit
        fit = f"noise {law}; fit {y} ~ g{STRUCTURES[structure]}"
        try:
            lapdsl.run(fit, data)
        except lapdsl.LapError:  # not every law can have every structure
            continue
        checked = (law, y) == ("laplace", "far") and structure in ("plain", "groups")
        results = lapdsl.run(f"{fit}; summary; drop1; {'check draws=199' if checked else ''}", data)
        followed |= {line for result in results for note in result.notes for line in advised(fit, note["message"])}
    assert followed
    for script in sorted(followed):
        lapdsl.run(script, data)


@pytest.mark.parametrize(
    ("fit", "obstacle"),
    [("noise t; fit alike ~ g", "`noise laplace` or `noise huber`"), ("fit alike ~ g + x missing=impute", "leave out")],
)
def test_a_model_that_cannot_take_its_groups_says_what_must_change(fit, obstacle):
    (message,) = (note["message"] for note in last(fit, study()).notes if note["code"] == "grouped")
    assert obstacle in message


def test_a_refusal_offers_no_shuffles_of_crossed_groups():
    message = error_of("noise normal; fit alike ~ g + (1 | id) + (1 | day); drop1 test=exact", study()).message
    assert "`robust`" in message and "`permutation`" not in message


@pytest.mark.parametrize("table", ["summary", "confint", "means g pairs=true", "drop1 test=wald"])
def test_unequal_spread_troubles_the_standard_errors_that_pool_it(table):
    assert "spread" in codes(last(f"noise normal; fit wide ~ g; {table}", study()))
    assert "spread" not in codes(last(f"noise normal; fit wide ~ g; {table} se=jackknife", study()))


@pytest.mark.parametrize("statement", ["compare ~ 1", "check"])
def test_a_model_that_has_the_spread_is_not_told_to_add_it(statement):
    script = f"noise normal; fit y ~ treatment spread=treatment; {statement}"
    assert "spread" not in codes(last(script, "sim1"))


def test_a_model_with_spread_is_not_compared_on_imputed_copies():
    script = "a <- fit wide ~ g spread=g; b <- fit wide ~ g + x missing=impute draws=2; compare a, b"
    assert "`spread`" in error_of(script, study()).message
