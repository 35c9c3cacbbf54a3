"""Typed cells and dates, through whole scripts."""

import pytest
from support import codes, column, error_of, last

import lapdsl

ANIMALS = 'data """\nx,g,y\n3.1,a,1\n3.1,b,2\n3.10,a,5\n3.10,b,7\n3.10,b,9\n3.2,a,4\n3.2,b,6\n"""; noise normal\n'
VISITS = 'data """\nstart,end,y\n01/02/2023,2023-03-01,1\n03/02/2023,2023-03-09,2\n04/02/2023,2023-03-20,5\n"""\n'


@pytest.mark.parametrize("script", ["factor x", "let f = factor(x)", "fit y ~ factor(x)", "where x == 3.1"])
def test_two_spellings_of_a_number_get_a_note(script):
    assert "levels" in codes(last(ANIMALS + script))


@pytest.mark.parametrize(
    ("script", "rows"),
    [
        ("where x == 3.10", 5),
        ('where x == "3.10"', 3),
        ('where "3.1" != x', 5),
        ("factor x; where x == 3.10", 3),
        ("factor x; where x %in% c(3.10, 3.2)", 5),
        ("factor x; where x == 3.20", 2),
        ("factor x; where x < 3.2", 5),
    ],
)
def test_choosing_an_animal(script, rows):
    assert last(ANIMALS + script).info["n"] == rows


def test_means_by_typed_levels():
    assert column(last(ANIMALS + "fit y ~ factor(x); means x"), "estimate") == pytest.approx([1.5, 7, 5])


def test_a_slope_has_no_spellings():
    script = ANIMALS + "fit y ~ x + g; means g"
    assert last(script).rows == last(script.replace("3.10", "3.1")).rows


def test_strata_by_typed_levels():
    script = "fit y ~ g; compare y ~ 1 test=permutation strata=x"
    assert last(ANIMALS + script).rows == last(ANIMALS + "factor x; " + script).rows


def test_an_id_is_put_together_as_typed():
    script = 'data """\nchip,well\n205500000000,1.10\n"""; let id = interaction(chip, well, sep="_"); factor id'
    assert column(last(script), "level") == ["205500000000_1.10"]


@pytest.mark.parametrize(
    ("expression", "described"),
    [
        ('as.Date(start, format="%d/%m/%Y")', "2023-02-01 to 2023-02-04"),
        ('as.Date(start, "%m/%d/%Y")', "2023-01-02 to 2023-04-02"),
        ('as.Date(end) - as.Date(start, "%d/%m/%Y")', "28 to 44"),
        ("as.numeric(as.Date(end))", "19417 to 19436"),
        ('pmin(as.Date(end), as.Date("2023-03-10"))', "2023-03-01 to 2023-03-10"),
        ("factor(as.Date(end))", "2023-03-01, 2023-03-09, 2023-03-20"),
        ('as.Date(20240130 + (y > 1), "%Y%m%d")', "2024-01-30 to 2024-01-31"),
        ('as.Date(45000 + y, origin="1899-12-30")', "2023-03-16 to 2023-03-20"),
    ],
)
def test_dates(expression, described):
    assert last(f"{VISITS}let t = {expression}; data").rows[-1]["values"] == described


@pytest.mark.parametrize(
    "condition", ['as.Date(end) > "2023-03-01"', '"2023-03-09" <= as.Date(end)', 'end != as.Date("2023-03-01")']
)
def test_comparing_dates(condition):
    assert last(f"{VISITS}where {condition}").info["n"] == 2


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("as.Date(start)", 'format="%d/%m/%Y") if the day is first'),
        ('as.Date(end, "%Y-%d-%m")', "seem to be swapped"),
        ('as.Date(start, "%d/%m/%y")', "nor is any other"),
        ('as.Date(start, "dd/mm/yyyy")', "%d is the day"),
        ('as.Date(start, "%d/%d/%Y")', "%d is the day"),
        ("as.Date(y)", "origin="),
        ('as.Date(end) > "01/03/2023"', "is not a date such as"),
    ],
)
def test_refusals(expression, words):
    assert words in error_of(f"{VISITS}let t = {expression}").message


@pytest.mark.parametrize(
    "script", ["fit y ~ as.Date(end)", "fit y ~ as.numeric(end)", "let end = as.Date(end); fit y ~ end"]
)
def test_a_trend_predicts_a_new_day(script):
    *_, fit, new = lapdsl.run(f'{VISITS}noise normal; {script}; predict end="2023-03-10"')
    intercept, slope = column(fit, "estimate")
    assert new.rows[0]["estimate"] == pytest.approx(intercept + 19426 * slope)


def test_dates_as_groups_take_no_new_day():
    script = f'{VISITS}noise laplace p=1; fit y ~ end; predict end="2023-03-{{}}"'
    assert last(script.format("09")).rows[0]["estimate"] == pytest.approx(2)
    assert "has not seen" in error_of(script.format("10")).message


@pytest.mark.parametrize("fit", ["factor x; fit y ~ x", "fit y ~ factor(x)"])
def test_predicting_for_an_animal(fit):
    assert column(last(f"{ANIMALS}{fit}; predict x=[3.10, 3.2]"), "estimate") == pytest.approx([7, 5])


def test_positions_get_a_note():
    assert "levels" in codes(last(ANIMALS + "fit y ~ as.numeric(g)"))


def test_groups_by_typed_levels():
    script = "fit y ~ g + (1 | x)"
    assert last(ANIMALS + script).rows == last(ANIMALS.replace("3.10", "3.15") + script).rows


def test_ifelse_keeps_what_was_typed():
    script = ANIMALS + 'let kept = ifelse(g == "b", x, NA); print table(kept)'
    assert column(last(script), "n") == [1, 2, 1]


def test_show_keeps_a_spelling_whose_twin_is_out_of_sight():
    assert column(last(ANIMALS + 'where x == "3.10"; show'), "x") == ["3.10"] * 3


def test_an_id_with_a_letter_is_found_and_shown_with_it():
    script = 'data """id,y\n' + "".join(f"{i}L,{i}\n" for i in range(1, 15)) + '"""; where id == {}; show'
    for wanted in ('"2L"', "2", '"2"'):
        assert last(script.format(wanted)).rows == [{"id": "2L", "y": 2}]


def test_a_column_that_the_model_does_not_use_gets_no_note():
    rows = "".join(
        f"{id_},{(7 * i + 3 * j) % 5}\n" for i, id_ in enumerate(["1", "2", "3.1", "3.10", "4", "5"]) for j in (0, 1)
    )
    assert "levels" not in codes(last(f'data """animal,y\n{rows}"""; fit y ~ 1'))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("min(day) + 7", "2023-03-08"),
        ("1 + max(day)", "2023-03-21"),
        ("mean(day)", "2023-03-10"),
        ("range(day - 1)", ["2023-02-28", "2023-03-19"]),
        ("max(day) - min(day)", 19),
        ("ifelse(y > 1, day, NA)", [None, "2023-03-09", "2023-03-20"]),
    ],
)
def test_what_is_worked_out_from_dates_is_a_date_as_in_r(expression, value):
    assert last(f"{VISITS}let day = as.Date(end); print {expression}").info["value"] == value


def test_an_average_of_dates_is_a_date():
    assert last(f"{VISITS}let day = as.Date(end), all = 1; average day by=all; show").rows[0]["day"] == "2023-03-10"


SOME_ANIMALS = 'data """\nid,y\n3.10,1\n100000,2\n7,3\n"""\n'


@pytest.mark.parametrize("step", ["", "factor id", "factor id ref=7", "let id = factor(id)"])
def test_a_key_is_what_was_typed_even_as_a_factor(tmp_path, monkeypatch, step):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sheet.csv").write_text("id,age\n3.1,10\n3.10,20\n100000,30\n7,40\n")
    assert column(last(f'{SOME_ANIMALS}{step}\njoin "sheet.csv" by=id; show'), "age") == [20, 30, 40]
    last(f'{SOME_ANIMALS}{step}\nsave data "clean.csv"')
    assert (tmp_path / "clean.csv").read_text() == "id,y\n3.10,1\n100000,2\n7,3\n"


def test_a_round_id_matches_as_a_factor(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sheet.csv").write_text("id,age\n100000,30\n100001,40\n")
    joined = last('factor id; join "sheet.csv" by=id; show', {"id": [100001, 100000]})
    assert column(joined, "age") == [40, 30]


def test_a_long_barcode_is_shown_in_full():
    assert "4006381333931" in str(last("show", {"barcode": [4006381333931, 4006381333948]}))


def test_predictions_show_dates_as_dates():
    fit = f"{VISITS}let day = as.Date(end); noise normal; fit y ~ day"
    assert column(last(f"{fit}; predict"), "day") == ["2023-03-01", "2023-03-09", "2023-03-20"]
    assert column(last(f'{fit}; predict day="2023-03-05"'), "day") == ["2023-03-05"]


def test_the_latest_of_a_range_of_dates_is_a_date():
    dated = f'{VISITS}let start = as.Date(start, "%d/%m/%Y"); let end = as.Date(end)'
    assert last(f"{dated}; let t = pmax(start:end); data").rows[-1]["values"] == "2023-03-01 to 2023-03-20"
