"""Dates count in days. 9 January 2023 is day 19366, as in R."""

import pytest
from support import error_of

from lapdsl.data import remarks
from lapdsl.data.expressions.evaluate import evaluate
from lapdsl.data.reading.formats.frames import read_frame
from lapdsl.syntax.parser import parse


def worked_out(expression, texts):
    """The expression's values, and what is remarked on them."""
    (statement,) = parse(f"where {expression}", "test")
    with remarks.gathered() as notes:
        values = evaluate(statement.arguments[0], read_frame({"d": texts}).table).values
    return [None if value != value else value for value in values.tolist()], " | ".join(n["message"] for n in notes)


@pytest.mark.parametrize("function", ["as.numeric", "as.integer"])
@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["2023-01-09", "2023-02-20"], ""),
        (["2023/1/9", "2023/2/20"], ""),
        (["2023-01-09 00:00:00", "2023-02-20T00:00:00Z"], ""),
        (["09.01.2023", "20.02.2023"], "day first"),
        (["1/9/2023", "2/20/2023"], "month first"),
        (["9 Jan 2023", "20 Feb 2023"], ""),
        (["09JAN2023", "20FEB2023"], ""),
        (["January 9, 2023", "February 20, 2023"], ""),
    ],
)
def test_days(function, texts, words):
    values, said = worked_out(f"{function}(d)", [*texts, None])
    assert values == [19366, 19408, None]
    assert words in said if words else not said


def test_a_clock_time_is_a_part_of_a_day():
    values, said = worked_out("as.numeric(d)", ["2023-01-09 06:00", "2023-01-09 6:00:00 PM"])
    assert values == [19366.25, 19366.75] and "fraction" in said


@pytest.mark.parametrize("odd", ["2023-02-30", "unknown"])
def test_what_is_no_date_is_named(odd):
    values, said = worked_out("as.numeric(d)", ["2023-01-09", odd, "2023-02-20"])
    assert values == [19366, None, 19408] and f"`{odd}` in row 2" in said


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["01/02/2023", "03/04/2023"], "day and month could be swapped"),
        (["13/02/2023", "02/14/2023"], "two formats"),
        (["2023-01-02", "13/02/2023"], "two formats"),
        (["13/02/23", "14/02/23"], "`format`"),
    ],
)
def test_doubtful_dates_are_refused(texts, words):
    assert words in error_of("let t = as.numeric(d)", {"d": texts}).message


@pytest.mark.parametrize("texts", [["day 1", "day 10", "day 2"], ["1.1.1", "1.1.2", "1.2.1"]])
def test_positions_are_remarked_on_unless_they_are_asked_for(texts):
    values, said = worked_out("as.numeric(d)", texts)
    assert values == [1, 2, 3] and "position" in said and f"`{texts[1]}` is 2" in said
    assert worked_out("as.integer(d)", texts) == ([1, 2, 3], "")


def test_the_order_of_visits():
    assert worked_out("as.integer(factor(d))", ["2023-02-20", "2023-01-09"]) == ([2, 1], "")


def test_arithmetic_on_text_points_to_as_date():
    assert "`as.Date(d)`" in error_of("let t = d - d", {"d": ["2023-01-09"]}).message


@pytest.mark.parametrize("function", ["as.numeric", "as.integer"])
@pytest.mark.parametrize("text", ["substr(d, 2, 3)", "(trimws(substr(d, 2, 9)))"])
def test_a_part_of_a_label_is_the_number_that_it_spells(function, text):
    assert worked_out(f"{function}({text})", ["s10", "s20", "s5"]) == ([10, 20, 5], "")


def test_positions_of_labels_that_spell_other_numbers_are_remarked_on():
    values, said = worked_out("as.integer(d)", ["010", "020", "005"])
    assert values == [2, 3, 1] and "as.numeric(as.character(d))" in said
    assert worked_out("as.integer(factor(d))", ["010", "020", "005"]) == ([2, 3, 1], "")
    assert worked_out("as.integer(d)", ["02", "01"]) == ([2, 1], "")


@pytest.mark.parametrize("text", ["day > 2024-02-01", "2024-02-01 < day", "day - 2024-02-01", "day <= 1/2/2024"])
def test_a_date_without_quotes_is_no_arithmetic(text):
    assert "in quotes" in error_of(f"let day = as.Date(d); let t = {text}", {"d": ["2024-01-09"]}).message


def test_a_short_year_that_lands_in_the_future_is_remarked_on():
    short = 'as.Date(d, format="%d/%m/%y")'
    assert "`13/01/68` in `d` was read as 2068-01-13" in worked_out(short, ["13/01/68", "02/02/70"])[1]
    assert worked_out(short, ["13/01/24", "02/02/70"])[1] == ""
