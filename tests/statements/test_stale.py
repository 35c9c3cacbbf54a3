"""Whatever shows a model after its data have changed says so."""

import pytest
from support import codes, last

import lapdsl
from lapdsl.statements import declarations
from lapdsl.statements.plots.model_plots import MODEL_PLOTS
from lapdsl.statements.plots.table_plots import TABLE_PLOTS

FIT = "data penguins; noise normal; let w = 1; m <- fit body_mass_g ~ sex + bill_depth_mm{} weights=w; "
GROUPED = " + (1 | species)"
# How to run each statement and plot that takes a model. The others need no more than their name.
USES = {
    "add1": "add1 ~ . + island",
    "check": "check draws=99",
    "compare": "compare . ~ . - sex",
    "estimate": 'estimate coef("sexmale")',
    "means": "means sex",
    "power": "power draws=5",
    "plot qq": "plot qq draws=99",
    "plot pairs": "plot pairs id=island x=sex",
}
OTHER_USES = ["summary m", "compare m, m", "models", "print mean(fitted(m), na.rm=TRUE)", "summary; {}; plot forest"]
TAKERS = [name for name, one in declarations().items() if "model" in one.takes or "model" in one.options]
PLOTS = [f"plot {kind.name}" for kind in (*MODEL_PLOTS, *TABLE_PLOTS) if kind.name != "path"]


def ready(use):
    return FIT.format(GROUPED * (use == "groups"))


@pytest.mark.parametrize("use", [USES.get(name, name) for name in TAKERS + PLOTS] + OTHER_USES)
def test_every_statement_that_shows_the_old_model_says_so(use):
    for change, stale in [("let z = 1", False), ("let bill_depth_mm = bill_depth_mm / 10", True)]:
        script = use.format(change) if "{}" in use else f"{change}; {use}"
        assert ("stale" in codes(last(ready(use) + script))) == stale


@pytest.mark.parametrize(
    ("change", "stale"),
    [
        ("data sim1", True),
        ("where year > 2007", True),
        ("let body_mass_g = log(body_mass_g)", True),
        ("let w = year", True),
        ("let species = island", True),
        ('factor sex ref="male"', True),
        ("average body_mass_g by=[species, sex]", True),
        ("stack bill_length_mm, flipper_length_mm names=part values=mm", True),
        ("simulate", True),
        ('join """year,k\n2007,1""" by=year', False),
        ("where year > 2000", False),
        ("where year > 2007; where", False),
        ("data penguins; let w = 1", False),
        ("where year > 2007; fit . ~ .", False),
    ],
)
def test_which_changes_make_a_model_stale(change, stale):
    assert ("stale" in codes(last(f"{FIT.format(GROUPED)}{change}; summary"))) == stale


def test_a_column_that_only_where_uses_counts_if_it_changes_the_rows():
    session = lapdsl.Session("penguins")
    session.run("noise normal; where year > 2007; fit body_mass_g ~ sex")
    assert "stale" not in codes(session.run("let year = year + 0.5 * (year > 2007); anova")[-1])
    assert "stale" in codes(session.run("let year = year + 1; anova")[-1])


def test_formulas_alone_take_the_new_values_and_are_not_stale():
    script = "data sim1; noise normal; fit y ~ treatment; let y = 2 * y; compare y ~ 1, y ~ treatment"
    assert "stale" not in codes(last(script))
