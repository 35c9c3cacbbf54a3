import numpy as np
import pytest
from pytest import approx
from support import codes, column, error_of, last, oracle

from lapdsl.report import FORMATS, export
from lapdsl.report.grid import grid_of

R = oracle("paper")
VISITS = {
    "bird": [f"B{i // 3}" for i in range(36)],
    "diet": ["a"] * 18 + ["b"] * 18,
    "mass": [np.nan if i == 0 else 17 + (i // 3) ** 2 % 7 for i in range(36)],
    "day": [0, 1, 2] * 12,
}


def test_numbers_are_rs():
    result = last("data penguins; table1 body_mass_g by=species test=true")
    assert column(result, "group") == ["Adelie", "Chinstrap", "Gentoo"]
    for key in ("mean", "sd", "median", "q1", "q3", "missing"):
        assert column(result, key) == approx(R["mass"][key], rel=1e-12)
    assert column(result, "p_value") == approx([R["mass"]["p"]] * 3, rel=1e-9, abs=0)
    two = last("data penguins; table1 bill_depth_mm by=sex test=true")
    assert two.rows[0]["p_value"] == approx(R["two_groups"], rel=1e-9, abs=0) and "dropped" in codes(two)


def test_counts_are_rs_and_small_ones_get_fishers_test():
    result = last("data penguins; table1 sex by=species test=true")
    assert (column(result, "n"), column(result, "share")) == (R["sex"]["n"], approx(R["sex"]["share"]))
    assert (result.rows[0]["test"], result.rows[0]["p_value"]) == ("chisq", approx(R["sex"]["p"]))
    few = last('data penguins; where year == 2007 & species == "Adelie"; table1 sex by=island test=true')
    assert (few.rows[0]["test"], few.rows[0]["p_value"]) == ("exact", approx(R["sparse"]))


def test_people_get_a_column_for_each_group():
    grid = grid_of(last('data penguins; table1 bill_depth_mm, sex by=species overall=true labels=["Bill", "Sex"]'))
    assert [one.label for one in grid.columns] == ["Characteristic", "", "Adelie", "Chinstrap", "Gentoo", "Overall"]
    assert [row[:3] + row[-1:] for row in grid.rows] == [
        ("n", "", "152", "344"),
        ("Bill, mean (SD)", "", "18.3 (1.2)", "17.2 (2.0)"),
        ("", "(missing)", "1", "2"),
        ("Sex, n (%)", "female", "73 (50.0)", "165 (49.5)"),
        ("", "male", "73 (50.0)", "168 (50.5)"),
        ("", "(missing)", "6", "11"),
    ]


def test_halves_are_rounded_as_a_spreadsheet_shows_them():
    data = {"g": ["a"] * 5 + ["b"] * 11, "y": [-2.675] * 16}
    assert "5 (31.3)" in str(last("table1 g", data)) and "-2.68 (" in str(last("table1 y digits=2", data))
    assert " 31.3 " in str(last("table [5, 11], [1, 2]"))


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_has_the_figures(form):
    text = export(last("data penguins; table1 [bill_length_mm:bill_depth_mm] by=species"), form)
    assert ("38.7913907" if form in ("json", "csv") else "38.8 (2.7)") in text and "Chinstrap" in text


def test_skewed_numbers_get_medians_and_welchs_test_on_ranks():
    start = "data penguins; let e = exp(bill_length_mm / 2); "
    result = last(f"{start}table1 e by=island test=true")
    assert result.rows[0]["summary"] == "median" and "median [quartiles]" in str(result)
    on_ranks = last(f"{start}where !is.na(e); oneway.test(rank(e) ~ island)").rows[-1]
    assert result.rows[0]["p_value"] == approx(on_ranks["p_value"], abs=0, rel=1e-9) and "on ranks" in str(result)
    for script in ("noise normal; table1 e by=island test=true", "table1 e by=island test=true mean=e"):
        forced = last(start + script)
        assert (forced.rows[0]["summary"], forced.rows[0]["test"], codes(forced)) == ("mean", "welch", {"shape"})


def test_small_groups_get_the_p_of_all_their_permutations_unless_they_are_said_to_be_normal():
    data = {"y": [1, 2, 3, 4, 11, 12, 13, 15], "g": list("aaaabbbb")}
    result = last("table1 y by=g test=true", data)
    assert result.rows[0]["p_value"] == approx(2 / 70, abs=0.005) and "with 9,999 permutations" in str(result)
    assert "greater of theirs" in last("table1 y by=g test=true; methods", data).info["text"]
    stated = last("noise normal; table1 y by=g test=true", data).rows[0]
    assert stated["p_value"] == approx(last("t.test(y ~ g)", data).rows[-1]["p_value"]) and "draws" not in stated


def test_subjects_with_several_rows_are_noticed_and_can_be_counted_once():
    assert "`id=bird`" in last("table1 mass by=diet test=true", VISITS).notes[0]["message"]
    once = last("table1 mass by=diet test=true id=bird", VISITS)
    assert once.rows == last("where day == 1; table1 mass by=diet test=true", VISITS).rows
    assert (once.info["groups"], once.notes) == ({"a": 6, "b": 6}, [])
    assert "`day` differs between the rows of bird `B0`" in error_of("table1 day id=bird", VISITS).message


def test_a_bare_table_passes_over_ids_and_counts_numbers_of_two_values():
    result = last("let old = 1 * (day > 0); table1 by=diet", VISITS)
    assert {row["variable"]: row["summary"] for row in result.rows} == {"mass": "mean", "day": "mean", "old": "count"}
    assert "skipped" in codes(result)


def test_columns_with_little_in_them_get_no_p_and_no_error():
    gap = float("nan")
    data = {
        "g": list("aaabbbc"),
        "same": [2.5] * 7,
        "one_group": [1, 2, 4, gap, gap, gap, gap],
        "flat_group": [1, 1, 1, 2, 3, 5, 4],
        "label": ["x"] * 7,
        "nothing": [gap] * 7,
    }
    result = last("table1 same:nothing by=g test=true", data)
    tests = {row["variable"]: row["test"] for row in result.rows}
    assert tests == {"same": None, "one_group": None, "flat_group": "welch", "label": None, "nothing": None}
    assert "There is no P for same, one_group, label and nothing" in str(result) and "(NA)" in str(result)


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("table1 sex test=true", "needs groups"),
        ("table1 sex by=body_mass_g", "the limit is 20"),
        ("table1 sex, sex", "listed twice"),
        ("table1 sex by=sex", "in `by` too"),
        ("table1 sex ~ species", "by=group"),
        ("table1 sex median=sex", "columns of numbers"),
        ("table1 year mean=year median=year", "choose one"),
        ('table1 sex, year labels="a"', "each of the 2"),
        ("table1 sex id=brd", "no column `brd`"),
        ("table1 factor(bill_length_mm)", "is it an ID?"),
        ("table1 1 / (year - 2007)", "infinite"),
        ("where is.na(sex); table1 year by=sex", "every row lacks `sex`"),
    ],
)
def test_refusals(script, said):
    assert said in error_of(f"data penguins; {script}").message
