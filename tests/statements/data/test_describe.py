"""`show`, `describe`, `print`, `models`, and the functions that came with them."""

import numpy as np
import pytest
from support import close, codes, column, error_of, last, oracle

import lapdsl
from lapdsl.data.tidying.descriptives import correlation

R = oracle("tables")
DATA = R["data"]
SMALL = 'data """id,g,n,y\n3.1,a,1,0.5\n3.10,a,1,NA\n4,b,2,Inf\n5,NA,2,2"""\n'


def test_describe_equals_r():
    rows = last("describe CpG1:CpG2, k by=[g, visit]", DATA).rows
    assert rows == close(R["described"], rel=1e-12)
    assert list(rows[0]) == list(R["described"][0])


@pytest.mark.parametrize("expression", R["printed"])
def test_print_equals_r(expression):
    assert last(f"print {expression}", DATA).info["value"] == close(R["printed"][expression], rel=1e-12)


def test_counts_and_matrices_equal_r():
    assert last("print table(g, k)", DATA).info["value"] == R["counts"]
    for use in ("complete", "pairwise"):
        assert last(f'print cor(CpG1:CpG3, use="{use}")', DATA).info["value"] == close(R[use], rel=1e-12)
    rows, totals = last("describe g", DATA).rows, np.sum(R["counts"], axis=1)
    assert [(row["n"], row["share"]) for row in rows] == [(n, n / 60) for n in totals]


def test_kendall_equals_a_count_of_pairs():
    rng = np.random.default_rng(1)
    for n in (5, 17, 64, 200):
        x, y = rng.permutation(n) // 3.0, rng.permutation(n) // 2.0
        a, b = np.sign(x[:, None] - x), np.sign(y[:, None] - y)
        assert correlation(x, y, "kendall") == pytest.approx((a * b).sum() / np.sqrt((a * a).sum() * (b * b).sum()))


def test_the_order_of_rows_changes_no_digit():
    order = np.random.default_rng(2).permutation(60)
    shuffled = {name: [values[i] for i in order] for name, values in DATA.items()}
    assert last("describe by=g", shuffled).rows == last("describe by=g", DATA).rows


def test_all_follow_where():
    kept = [x for x, g in zip(DATA["x"], DATA["g"], strict=True) if g == "ctl"]
    shown, described, printed = lapdsl.run('where g == "ctl"; show 99, x; describe x; print mean(x)', DATA)[-3:]
    assert column(shown, "x") == kept
    assert [described.rows[0]["mean"], printed.info["value"]] == pytest.approx([np.mean(kept)] * 2)
    assert all('Where: g == "ctl"' in repr(result) for result in (shown, described, printed))


def test_show_hides_neither_spellings_nor_infinities():
    result = last(SMALL + "show")
    assert column(result, "id") == ["3.1", "3.10", "4", "5"]
    assert column(result, "y") == ["0.5", None, "Inf", "2"]
    assert len(last("show", DATA).rows) == 10


def test_describe_says_what_it_left_out_and_keeps_its_keys_apart():
    result = last(SMALL + "describe y by=[g, n]")
    assert codes(result) == {"dropped", "infinite"} and "line 5" in result.notes[0]["message"]
    assert [(row["n.1"], row["n"], row["missing"], row["sd"]) for row in result.rows] == [
        ("1", 1, 1, None),
        ("2", 1, 0, None),
    ]
    assert column(last(SMALL + "describe n by=id"), "id") == ["3.1", "3.10", "4", "5"]


def test_a_table_says_what_it_did_not_count():
    assert codes(last(SMALL + "print table(g)")) == {"dropped"}
    assert column(last(SMALL + 'print table(g, useNA="ifany")'), "n") == [2, 1, 1]


def test_a_calculation_needs_no_data_and_becomes_the_last_result():
    results = lapdsl.run('print 1/3; print "text"; expect value ~= 0.3333; print "n =", 2^40; print(1 > 2)')
    assert [repr(results[i]) for i in (0, 3, 4)] == ["0.3333333", "n = 1099511627776", "FALSE"]
    assert results[1].info == {"text": "text"} and results[2].rows[0]["passed"]


def test_ranges_work_wherever_columns_are_listed():
    expected = R["printed"]["rowSums(cbind(CpG1, CpG2, CpG3), na.rm=TRUE)"]
    for listed in ("CpG1:CpG3", "CpG3:CpG1", "[CpG1:CpG2, CpG3]", "`CpG1`:CpG2, CpG3"):
        assert last(f"print rowSums({listed}, na.rm=TRUE)", DATA).info["value"] == close(expected)
    assert set(column(last("factor visit:rep", DATA), "column")) == {"visit", "rep"}


def test_a_range_in_a_formula_knows_its_inner_columns():
    direct = last("fit y ~ rowMeans(CpG1:CpG3); predict CpG3=0.2 CpG1=0.5 CpG2=0.8", DATA)
    made = last("let m = (CpG1 + CpG2 + CpG3) / 3; fit y ~ m; predict m=0.5", DATA)
    assert direct.rows[0]["estimate"] == pytest.approx(made.rows[0]["estimate"])


def test_text_functions_predict_for_one_level():
    direct = last('fit y ~ I(toupper(g) == "CTL"); predict g="low"', DATA)
    assert direct.rows[0]["estimate"] == last('fit y ~ I(g == "ctl"); predict g="low"', DATA).rows[0]["estimate"]


def test_residuals_and_fitted_values_equal_r():
    script = (
        "noise normal; let w = k + 1; m <- fit CpG1 ~ x + g weights=w; let r = residuals(m), f = fitted(m); show 60"
    )
    result = last(script, DATA)
    assert column(result, "r") == close(R["residuals"], abs=1e-10)
    assert column(result, "f") == close(R["fitted"], abs=1e-10)
    made, shown = lapdsl.run("noise poisson; fit k ~ x; let r = residuals(), f = fitted(); show 60", DATA)[-2:]
    assert codes(made) == {"residuals"}
    assert column(shown, "r") == close(R["poisson"]["residuals"], abs=1e-6)
    assert column(shown, "f") == close(R["poisson"]["fitted"], abs=1e-6)


def test_residuals_stay_with_their_rows():
    script = "where rep == 1; m <- fit y ~ 1; where; let y = 0, r = residuals(m); show 60"
    assert [r is None for r in column(last(script, DATA), "r")] == [rep == 2 for rep in DATA["rep"]]
    for change in ("stack CpG1:CpG3", "average x by=[bird, visit, rep]", "data sim1"):
        assert "fit it again" in error_of(f"m <- fit y ~ 1; {change}; let r = residuals(m)", DATA).message


def test_models_lists_the_named_ones_and_the_current():
    rows = last("a <- fit y ~ 1; where x > 0; noise normal; b <- fit y ~ x; fit y ~ g; models", DATA).rows
    assert [(row["name"], row["formula"], row["where"], row["current"]) for row in rows] == [
        ("a", "y ~ 1", None, False),
        ("b", "y ~ x", "x > 0", False),
        (None, "y ~ g", "x > 0", True),
    ]
    assert "No model has a name" in repr(last("models"))


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("show", "first 10 of the 60"),
        ("describe x, g by=visit", "1.4826"),
        ("print cor(x, y)", "straight-line"),
        ("m <- fit y ~ 1; models", "1 named model"),
    ],
)
def test_explain(script, words):
    assert words in last(f"{script}; explain", DATA).info["text"]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("show 0", "whole number from 1"),
        ("show 2.5", "whole number from 1"),
        ("show x, x", "listed twice"),
        ("show CpG1:CpG9", "no column `CpG9`"),
        ("describe y ~ g + visit", "describe y by=[g, visit]"),
        ("describe y by=log(x)", "with `let`"),
        ("print mean(CpG1)", "mean(CpG1, na.rm=TRUE)"),
        ("print cor(x, CpG1)", 'cor(x, CpG1, use="complete.obs")'),
        ("print cor(x)", "takes two columns"),
        ("print cor(x, 1)", "same length"),
        ("print cor(x, y, method='rank')", "`spearman`"),
        ("print x, y", "show a, b"),
        ("let z = rowMeans(rep:x)", "`g` lies in this range"),
        ("let z = table(g)", "print table(a, b)"),
        ("let z = paste(g, sep=1)", "text in quotes"),
        ("let z = g" + "; let z = paste(z, z, z, z)" * 5, "1,000 characters"),
        ("m <- fit y ~ 1; where residuals(m) > 0", "let z = residuals(m)"),
        ("m <- fit y ~ 1; print m", "summary m"),
    ],
)
def test_errors(script, words):
    assert words in error_of(script, DATA).message


def test_dates_stay_dates():
    start = 'data """id,a,b\n1,2024-02-28,2024-03-01\n2,,2024-01-05"""; let a = as.Date(a), b = as.Date(b); '
    script = start + 'stack a:b; unstack value names=name by=id; where b > "2024-02-01"; let days = b - a; show'
    assert last(script).rows == [{"id": 1, "a": "2024-02-28", "b": "2024-03-01", "days": 2}]
    assert "2024-01-31" in error_of(start + 'where b > "1/2/2024"').message


def test_a_quoted_id_finds_only_its_own_spelling():
    assert last(SMALL + 'where id == "3.10"').info["n"] == 1
    assert last(SMALL + "factor id; where id == 3.10; show").rows[0]["id"] == "3.10"
    assert 'quote it: "3.10"' in last(SMALL + "let one = id == 3.10").notes[0]["message"]
    assert last(SMALL + 'print interaction(id, n, sep="_")').info["value"] == ["3.1_1", "3.10_1", "4_2", "5_2"]


def test_paste_says_where_it_wrote_na():
    assert "writes the letters NA" in last(SMALL + "let key = paste(id, g)").notes[0]["message"]
