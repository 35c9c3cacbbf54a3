"""Sheets and keys as other programs and people leave them."""

import pytest
from support import codes, column, error_of, last

import lapdsl


def inline(text, statement="data"):
    return f'{statement} """\n{text}"""; '


def names(text):
    return column(last(inline(text) + "data"), "column")


ROWS = "0,9.8,11.5,9.1,10.0\n1,10.9,11.2,10.8,10.5\n5,14.4,,13.8,14.2\n"


@pytest.mark.parametrize("title", ["", "Dose response\n\n"])
@pytest.mark.parametrize("header", ["Dose,Control,,Treated,", "Dose,Control,,Treated"])
def test_replicates_take_their_groups_name(title, header):
    assert names(f"{title}{header}\n{ROWS}") == ["Dose", "Control_1", "Control_2", "Treated_1", "Treated_2"]


def test_prisms_groups_may_differ_in_size_and_lack_a_first_name():
    rows = "".join(f"{label},1.{i},2.{i},3.{i},4.{i},5.{i},6.{i},7.{i}\n" for i, label in enumerate("uvw"))
    assert names(f",A,,,,B,,\n{rows}") == ["row.names", "A_1", "A_2", "A_3", "A_4", "B_1", "B_2", "B_3"]


def test_a_title_and_empty_columns_are_no_groups():
    assert names(f"Exported by,Ana,,,\nd,a,b,c,e\n{ROWS}") == ["d", "a", "b", "c", "e"]
    assert names("a,,b,\n1,,2,\n3,,4,\n") == ["a", "b"]


FULL = "drug,dose,y\nA,lo,1\nA,lo,2\nA,hi,4\nA,hi,7\nB,lo,3\nB,lo,5\nB,hi,9\nB,hi,8\n"
ONCE = "drug,dose,y\nA,lo,1\n,,2\n,hi,4\n,,7\nB,lo,3\n,,5\n,hi,9\n,,8\n"


def test_labels_typed_once_stop_a_fit_until_they_are_filled():
    assert "fill drug" in error_of(inline(ONCE) + "noise p=1; fit y ~ drug").message
    analysis = "noise normal; fit y ~ drug * dose; anova"
    assert last(inline(ONCE) + "fill drug, dose; " + analysis).rows == last(inline(FULL) + analysis).rows
    assert last(inline(ONCE) + "factor dose; noise normal; fit y ~ dose").info["n"] == 4


def test_numbers_typed_once_are_pointed_out_and_can_be_filled():
    loaded, filled, total = lapdsl.run(inline("id,y\n1,5\n,6\n,7\n2,4\n,3\n,1\n") + "fill id; print sum(id)")
    assert "suspect" in codes(loaded) and filled.info["filled"] == 4 and total.info["value"] == 9


def test_scattered_gaps_are_only_gaps():
    assert not last(inline("g,y\na,1\na,2\n,3\n,4\n,5\nb,6\n,7\n,8\n")).notes


@pytest.mark.parametrize(("ours", "theirs"), [("101", "101.0"), ("101.0", "101"), ("101.00", "101.0")])
@pytest.mark.parametrize("other", ["7", "7.5", "A7"])
def test_a_whole_key_matches_whatever_zeros_follow_its_point(ours, theirs, other):
    script = inline(f"id,y\n{ours},1\n{other},2\n") + inline(f"id,k\n{other},4\n{theirs},3\n", "join")[:-2]
    assert last(f"{script} by=id; print sum(y * k)").info["value"] == 11


def test_keys_that_one_table_tells_apart_stay_apart():
    script = inline("id,y\n3,1\n3.0,2\n") + inline("id,k\n3.0,4\n3,3\n", "join")[:-2]
    assert last(f"{script} by=id; print sum(y * k)").info["value"] == 11


@pytest.mark.parametrize("form", ['format="%d %b %Y"', 'format="%d %B %Y"', ""])
def test_a_month_may_be_named_in_full_or_not(form):
    call = f"as.Date(d{', ' * bool(form)}{form})"
    assert (
        last(inline("d;y\n1 March 2024;1\n3 Mar 2024;2\n") + f"print mean(as.numeric({call}))").info["value"] == 19784
    )


@pytest.mark.parametrize("level", ["CD4-CD8", "CD4+CD8", "CD4 + CD8", "CD4/2"])
def test_a_level_is_never_split_into_others(level):
    means = {"CD4": 1, "CD8": 20, level: 300, "B": 4000}
    rows = "".join(f"{cell},{mean + sign}\n" for cell, mean in means.items() for sign in (-1, 1))
    script = inline(f"cell,y\n{rows}") + "noise normal; fit y ~ cell; means cell contrast="
    assert "backticks" in error_of(f'{script}"{level} - B"').message
    assert last(f'{script}"`{level}` - B"').rows[0]["estimate"] == pytest.approx(-3700)
    assert last(f'{script}"`CD4`-`CD8`"').rows[0]["estimate"] == pytest.approx(-19)


@pytest.mark.parametrize(
    ("name", "noted"),
    [
        ("total", True),
        ("n", True),
        ("Coverage", True),
        ("total_reads", True),
        ("unmeth", False),
        ("small", False),
    ],
)
def test_a_total_in_cbind_is_pointed_out_with_the_right_response(name, noted):
    script = inline(f"g,k,{name}\na,3,10\na,4,9\nb,6,10\nb,7,11\n") + "noise binomial trust=true; fit "
    result = last(f"{script}cbind(k, {name}) ~ g; anova")
    assert any(f"`cbind(k, {name} - k)`" in entry["message"] for entry in result.notes) == noted
    assert "suspect" not in codes(last(f"{script}cbind(k, {name} - k) ~ g"))
