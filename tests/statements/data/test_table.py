"""The `table` statement."""

import pytest
from pytest import approx
from scipy import stats
from support import codes, column, error_of, last

from lapdsl.report.text import render

TALLIED = {"drug": ["a", "a", "b", "b"], "cured": ["no", "yes", "no", "yes"], "n": [12, 5, 3, 9]}


def test_two_columns_give_counts_shares_and_a_test_in_the_last_row():
    result = last("data penguins; table species, sex")
    assert column(result, "species") == ["Adelie", "Chinstrap", "Gentoo", "Total"]
    assert column(result, "female") == [73, 34, 58, 165] and column(result, "total") == [146, 68, 119, 333]
    assert column(result, "share.male") == approx([0.5, 0.5, 61 / 119, 168 / 333])
    wanted = stats.chi2_contingency([[73, 73], [34, 34], [58, 61]])
    assert column(result, "p_value") == [None, None, None, approx(wanted.pvalue)]
    assert codes(result) == {"dropped"} and "51.3" in render(result) and "Pearson" in render(result)


def test_rows_weights_and_typed_counts_agree():
    rows = {name: [x for x, n in zip(TALLIED[name], TALLIED["n"], strict=True) for _ in range(n)] for name in TALLIED}
    results = (
        last("table drug, cured", rows),
        last("table drug, cured weights=n", TALLIED),
        last("table [12, 5], [3, 9]"),
    )
    for result in results:
        assert result.info["counts"] == [[12, 5], [3, 9]] and result.info["test"] == "exact"
        assert result.rows[-1]["p_value"] == approx(stats.fisher_exact([[12, 5], [3, 9]]).pvalue)
    assert "Odds ratio of cured no, for drug a against b: 6.654" in render(results[0])


def test_shares_missing_values_and_where():
    assert last("table [1, 3], [3, 3] share=column").rows[0]["share.1"] == 0.25
    assert last("table [1, 3], [3, 3] share=total").rows[0]["share.1"] == 0.1
    kept = last("data penguins; table species, sex missing=keep")
    assert kept.rows[-1]["<NA>"] == 11 and not kept.notes
    two = last('data penguins; where species != "Chinstrap"; table species, sex test=chisq')
    assert two.rows[1]["total"] == 0 and two.rows[1]["share.male"] is None and two.rows[-1]["df"] == 1


def test_one_column_is_tested_only_when_asked():
    assert "p_value" not in last("data penguins; table island").rows[-1]
    peas = last("table [315, 108, 101, 32] expected=[9, 3, 3, 1]")
    assert column(peas, "expected") == approx([312.75, 104.25, 104.25, 34.75, 556])
    assert peas.rows[-1]["p_value"] == approx(0.9254259)


def test_levels_named_like_keys_keep_their_counts():
    result = last("table df, b", {"df": ["Total", "x", "x"], "b": ["p_value", "total", "total"]})
    assert result.rows[-1]["p_value"] == approx(1 / 3) and result.rows[-1]["total"] == 3
    assert column(result, "p_value.1") == [1, 0, 1] and column(result, "df.1") == ["Total", "x", "Total.1"]


def test_chisq_on_small_counts_is_doubted_and_a_lone_level_has_no_test():
    assert codes(last("table [3, 1], [1, 3] test=chisq")) == {"small-sample"}
    assert "There is no test" in render(last('where drug == "a"; table drug, cured', TALLIED))


@pytest.mark.parametrize("options", ["", "test=lr", "test=yates", "test=none", "draws=99", "alternative=less"])
def test_every_test_is_explained(options):
    assert "29 cases" in last(f"table drug, cured weights=n {options}; explain", TALLIED).info["text"]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("table drug, cured, n", "print table(drug, cured, n)"),
        ("table drug ~ cured", "not a formula"),
        ("table drug, cured weights=n/2", "whole counts"),
        ("table drug, cured weights=-n", "row 1"),
        ("table drug, cured expected=[1, 1]", "only with one column"),
        ("table drug expected=[1, 1, 1]", "`a` and `b`"),
        ("table drug, n alternative=less", "this has 3"),
        ("table drug, cured test=chisq level=0.9", "`level` is for"),
        ("table drug, cured test=none draws=99", "does nothing"),
        ("table [1, 2], [3]", "the first has 2"),
        ("table [1, 2.5]", "whole number"),
        ("table [0, 0], [0, 0]", "nothing to count"),
        ("table [9e8, 9e8], [1, 2]", "the limit"),
    ],
)
def test_faults(script, words):
    assert words in error_of(script, TALLIED).message
