"""Completion and help in a file. In each script `‸` marks the cursor."""

import pytest

from lapdsl.editor.assistance import choices_at, help_at
from lapdsl.editor.checker import Checker

SETUP = "data penguins\nlet mass = body_mass_g / 1000\nfull <- fit mass ~ sex\nlet left = residuals(full)\n"


def at_cursor(script, folder=None, name="a.lap"):
    return Checker().check(script.replace("‸", ""), name, folder), script.index("‸")


@pytest.mark.parametrize(
    ("typed", "wanted"),
    [
        ("comp‸", ["compare"]),
        ("show 1; comp‸ full", ["compare"]),
        ("fit y ~ (\nshow ma‸", ["mass"]),
        ("fit mass ~ sex +\n  isl‸\nsummary", ["island"]),
        ("fit mass ~ log(lef‸", ["left"]),
        ("fit mass ~ sex con‸", ["contrasts="]),
        ("summary ‸\nlater <- fit mass ~ 1", ["full", "se="]),
        ("show lat‸\nlet later = 1", []),
        ("where sex == ‸", ['"female"', '"male"']),
        ("stack bill_length_mm:bill_depth_mm values=bill\nshow bil‸", ["bill"]),
        ("t.te‸", ["t.test("]),
        ("lm(mass ~ isl‸)", ["island"]),
        ("anova(fu‸", ["full"]),
        ("summary full # ma‸", []),
    ],
)
def test_choices(typed, wanted):
    assert [choice.text for choice in choices_at(*at_cursor(SETUP + typed), None)][:2] == wanted


def test_a_column_whose_values_are_not_known_is_given_no_type():
    choices = {choice.text: choice.about for choice in choices_at(*at_cursor(SETUP + "show ‸"), None)}
    assert (choices["mass"], choices["left"], choices["sex"]) == ("number", "column", "factor, 2 levels")


def test_files_are_those_beside_the_script(tmp_path):
    (tmp_path / "beside.csv").touch()
    for script in ('data "b‸', 'd <- read.csv("b‸'):
        assert [choice.text for choice in choices_at(*at_cursor(script, tmp_path), tmp_path)] == ['"beside.csv"']


def test_a_page_has_choices_only_in_its_blocks():
    page = "```lap\ndata sim1\n```\n\nshow tr{}\n\n```lap\nshow tr{}\n```\n"
    assert choices_at(*at_cursor(page.format("‸", ""), name="a.md"), None) == []
    assert choices_at(*at_cursor(page.format("", "‸"), name="a.md"), None)[0].text == "treatment"


@pytest.mark.parametrize(
    ("typed", "wanted"),
    [
        ("comp‸are full", "Test nested models"),
        ("noise fr‸om left", "noise from ERRORS"),
        ("noise lap‸lace", "`laplace`: "),
        ("confint le‸vel=0.9", "The confidence level. The default is `0.95`."),
        ("summary fu‸ll", "full <- fit mass ~ sex"),
        ("show 1; fit ma‸ss ~ (", "344 rows; it is missing in 2.\n\nNumber: 2.7 to 6.3"),
        ("show s‸ex", "Factor: `female` and `male`"),
        ("show le‸ft", "`left`: a column of `penguins`."),
        ("let ma‸ss = 2 * mass", "5.4 to 12.6"),
        ("let z = ro‸und(mass)", "round(x, digits=)"),
        ("m <- l‸m(mass ~ sex)", "noise normal"),
        ("data h1‸9", "CpG"),
    ],
)
def test_help(typed, wanted):
    assert wanted in help_at(*at_cursor(SETUP + typed)).text


@pytest.mark.parametrize("typed", ["show abs‸ent", "show 1 # ma‸ss", 'print "ma‸ss"', "show‸ mass", "‸"])
def test_no_help(typed):
    assert help_at(*at_cursor(SETUP + typed)) is None


def test_a_files_text_is_not_taken_for_markdown():
    text = help_at(*at_cursor('data """g,y\n`![a](b)<img>,1\nb,2"""\nshow ‸g')).text
    assert "![a](b)" not in "".join(text.split("`")[::2])
    assert "<img>" not in text
