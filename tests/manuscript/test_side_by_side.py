import re

import pytest
from pytest import approx
from support import column, error_of, last, oracle

import lapdsl
from lapdsl.report import FORMATS, export
from lapdsl.report.grid import grid_of
from lapdsl.report.text import render

R = oracle("paper")
FITS = """data penguins; noise normal; crude <- fit body_mass_g ~ sex
adjusted <- fit body_mass_g ~ sex + species + flipper_length_mm weights=bill_depth_mm
noise binomial trust=true; logistic <- fit sex ~ bill_depth_mm
"""


def test_the_numbers_are_rs():
    rows = last(FITS + "models crude, adjusted, logistic").rows
    for name in ("crude", "adjusted", "logistic"):
        own = [row for row in rows if row["model"] == name]
        for key in ("estimate", "lower", "upper", "p_value"):  # R interpolates a profile
            assert [row[key] for row in own] == approx(R[name][key], rel=1e-4 if name == "logistic" else 1e-9, abs=0)
        assert {row["n"] for row in own} == {R[name]["n"]}


@pytest.mark.parametrize(
    "fit",
    ["body_mass_g ~ sex + (1 | island)", "sex ~ year", "year ~ sex spread=sex", "year ~ sex missing=impute draws=5"],
)
def test_each_column_is_what_confint_gives(fit):
    options = "level=0.9 exp=true" if fit.startswith("sex") else "level=0.9"
    *_, alone, beside = lapdsl.run(f"data penguins; m <- fit {fit}; confint {options}; models m {options}")
    for key in ("term", "estimate", "lower", "upper"):
        assert column(beside, key) == column(alone, key)


def test_people_get_a_column_for_each_model():
    result = last(FITS + 'models [crude, adjusted] terms=[sex, species] labels=["A", "B"]')
    assert [one.label for one in grid_of(result).columns] == ["", "A", "B"]
    assert [row[:2] for row in grid_of(result).rows] == [
        ("sex: male vs female", "683 (526, 841)"),
        ("species: Chinstrap vs Adelie", ""),
        ("species: Gentoo vs Adelie", ""),
        ("n", "333"),
    ]
    for form in FORMATS:
        assert ("683.41" if form in ("json", "csv") else "683 (526, 841)") in export(result, form)


@pytest.mark.parametrize("width", [60, 70, 80, 90])
def test_a_split_table_keeps_each_p_beside_its_model(width):
    text = render(last(FITS + "models crude, adjusted test=true"), width=width)
    headers = [line.split() for line in text.split("\n") if line.startswith("   ") and "P" in line.split()]
    assert headers and all(header[1::2] == ["P"] * (len(header) // 2) and len(header) % 2 == 0 for header in headers)


def test_coefficients_of_one_name_but_another_meaning_stay_apart():
    script = """data penguins; a <- fit year ~ species; factor species levels=["Chinstrap", "Adelie", "Gentoo"]
    b <- fit year ~ species; c <- fit year ~ species - 1; models a, b, c"""
    labels = grid_of(last(script)).columns[0].cells
    assert {"species: Gentoo vs Adelie", "species: Gentoo vs Chinstrap", "species: Gentoo"} < set(labels)


def test_an_estimate_that_is_infinite_is_not_shown_as_a_number():
    result = last("m <- fit y ~ g; models m exp=true", {"y": [0, 0, 0, 1, 0, 1, 1, 1, 1, 1], "g": list("aaaaabbbbb")})
    assert re.fullmatch(r"NA \([\d.]+, NA\)", grid_of(result).rows[1][1])


def test_different_rows_are_pointed_out_and_notes_name_their_model():
    result = last("data penguins; a <- fit year ~ island; b <- fit year ~ sex; models a, b")
    assert "different rows" in str(result)
    assert [entry["message"][:17] for entry in result.notes if entry["code"] == "dropped"] == ["In `b`: 11 of 344"]


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("models crude, crud", "did you mean `crude`"),
        ("models crude, crude", "list each once"),
        ('models crude, adjusted labels="A"', "a heading of its own"),
        ("models crude terms=year", "no model here has the term `year`"),
        ("models exp=true", "name them"),
        ("noise normal; p <- fit year ~ sex + island penalty=ridge lambda=1; models p", "not for a ridge"),
    ],
)
def test_refusals(script, said):
    assert said in error_of(FITS + script).message
