import pytest
from support import codes, column, error_of, last

import lapdsl

DATA = {"y": [1, 2, 4, 8, 0, -1.5], "dose": [10, 5, 5, 10, 0, 0], "g": ["b", "a", "b", "a", "c", None]}


def test_let_is_quiet_and_sees_earlier_columns():
    results = lapdsl.run("let a = y * 2, b = a - min(a); noise normal; fit b ~ 1", DATA)
    assert "let" not in [result.kind for result in results]
    assert results[-1].rows[0]["estimate"] == pytest.approx(7.5)


def test_let_names_undefined_and_infinite_rows():
    undefined, infinite = (entry["message"] for entry in last("let z = log(y)", DATA).notes)
    assert "undefined in row 6" in undefined
    assert "infinite in row 5" in infinite


def test_factor_sets_order_and_reference():
    assert column(last("factor dose", DATA), "level") == ["0", "5", "10"]
    assert column(last("factor dose levels=[10, 5.0, 0] ref=5", DATA), "level") == ["5", "10", "0"]
    assert column(last('factor g ref="b"; noise normal; fit y ~ g', DATA), "term") == ["(Intercept)", "ga", "gc"]


def test_values_outside_the_levels_are_named():
    result = last('factor g levels=["b", "a"]', DATA)
    assert column(result, "n") == [2, 2]
    assert "leaves out `c`" in result.notes[0]["message"]


def test_factor_settles_a_column_of_numbers_and_words():
    script = 'data """\ny,x\n' + "".join(f"{i % 7},{i % 3 if i else 'none'}\n" for i in range(40)) + '"""\n'
    assert "none" in error_of(script + "fit y ~ x").message
    assert column(last(script + "factor x; fit y ~ x"), "term")[-1] == "xnone"


def test_where_counts_replaces_and_clears():
    result = last('where g != "c"', DATA)
    assert (result.info["n"], result.info["missing"], codes(result)) == (4, 1, {"dropped"})
    assert last("where y > 3; where y < 3; fit y ~ 1", DATA).info["n"] == 4
    assert last("where y > 3; where; fit y ~ 1", DATA).info["n"] == 6


def test_changing_a_column_under_a_standing_where():
    assert last("where dose > 0; factor dose; fit y ~ dose", DATA).info["n"] == 4
    assert "now keeps other rows" in last("where y > 1; let y = y - 2", DATA).notes[0]["message"]
    assert "bare `where`" in error_of("where y > 1; let y = g", DATA).message


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("let z <- log(y)", "let logy = log(y)"),
        ("let z = [1, 2]", "2 values"),
        ('factor g levels=["a", "B", "c"]', "did you mean `b`"),
        ('factor g levels=["a", "a"]', "only once"),
        ("factor g ref=z", "no level `z`"),
        ("factor dos", "did you mean `dose`"),
        ("where y = 1", "=="),
        ("where y", "not true or false"),
        ("where y > 100", "none of the 6 rows"),
        ("where y > 1, dose > 1", "`&`"),
    ],
)
def test_mistakes(text, message):
    assert message in error_of(text, DATA).message


def test_a_range_lists_levels():
    assert [row["level"] for row in last("factor year levels=2009:2007", "penguins").rows] == ["2009", "2008", "2007"]
