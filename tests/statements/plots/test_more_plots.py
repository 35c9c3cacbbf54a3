"""The plots of the data alone, of influence and of intervals; and the options that every plot takes."""

import re
import struct

import numpy as np
import pytest
from support import codes, column, error_of, last, oracle

import lapdsl
from lapdsl.report.plots import svg

R = oracle("diagnostics")
DATA = R["data"] | {"visit": [1, 2, 3, 4, 5] * 12, "arm": ["p"] * 30 + ["q"] * 30}
MIXED = "noise normal; fit y ~ arm + visit + (1 | id); "


def picture(script, data=DATA):
    return last(script, data)._view.figure


def marks(script, kind, data=DATA):
    return [mark for mark in picture(script, data).panels[0].marks if mark.kind == kind]


def test_a_scatter_needs_no_fit_and_keeps_to_where():
    (points,) = marks("where w > 2; plot log(y) ~ x", "points")
    kept = np.array(DATA["w"]) > 2
    assert points.x == pytest.approx(np.array(DATA["x"])[kept])
    assert points.y == pytest.approx(np.log(DATA["y"])[kept])


@pytest.mark.parametrize("formula", ["x + g", "g * x", "x | g", "x by=g"])
def test_the_covariate_goes_along_the_axis(formula):
    (row,) = last(f"plot y ~ {formula}", DATA).rows
    assert (row["x"], row["series"]) == ("x", ["a", "b", "c"])


def test_groups_get_the_quartiles_that_describe_gives():
    (beside,), described = marks("plot y ~ g", "estimates"), last("describe y by=g", DATA)
    for drawn, key in ((beside.low, "q1"), (beside.y, "median"), (beside.high, "q3")):
        assert drawn == pytest.approx(column(described, key))


def test_a_histogram_counts_every_row():
    assert marks("plot y ~ 1", "bars")[0].y.sum() == pytest.approx(60)


def test_points_that_cannot_be_drawn_get_a_note():
    result = last("plot log(y) ~ x", {"y": [1, 0, None, 4], "x": [1, 2, 3, 4]})
    assert result.info["n"] == 2 and "dropped" in codes(result)


@pytest.mark.parametrize("script", [MIXED + "plot pairs", "plot y ~ visit+arm id=id", "plot y ~ visit*arm + (1|id)"])
def test_each_subject_has_a_line_of_its_own(script):
    first, second = marks(script, "line")
    assert np.append(first.y, np.nan).reshape(6, 6)[:, :5].ravel() == pytest.approx(DATA["y"][:30])
    assert np.isnan(second.y).sum() == 5


def test_pairs_fitted_as_a_factor_and_duplicates():
    script = "let late = visit > 2; fit y ~ id + late; plot pairs"
    assert marks(script, "points")[0].y[:2] == pytest.approx([np.mean(DATA["y"][:2]), np.mean(DATA["y"][2:5])])
    assert "averaged" in str(last(script, DATA))


@pytest.mark.parametrize(
    "script",
    [
        "plot sites x:z by=arm",
        "plot [x, z] ~ arm",
        "scan [z, x] ~ arm; plot sites by=arm",
        "stack x:z names=cpg values=meth; noise normal; fit meth ~ arm * cpg + (1 | id); plot sites",
    ],
)
def test_sites_by_group_wide_or_stacked(script):
    medians = [mark.y for mark in marks(script, "estimates")]
    assert pytest.approx(np.median(np.reshape([DATA["x"], DATA["z"]], (2, 2, 30)), axis=2)) == np.array(medians).T


def test_influence_draws_rs_distances():
    script = "noise normal; fit y ~ g + x + z"
    cook = R["models"][script]["cook"]
    assert marks(f"{script}; plot influence", "points")[0].y == pytest.approx(cook)
    assert last(f"{script}; plot influence", DATA).info["largest"][0]["unit"] == str(np.argmax(cook) + 1)
    assert last(f"{MIXED}plot influence", DATA).info["unit"] == "id"


def ends(rows):
    return np.array([[row[key] for key in ("estimate", "lower", "upper")] for row in rows])


@pytest.mark.parametrize("table", ["confint", "confint level=0.8", "means g", "means g pairs=true", "predict x=5 g=a"])
def test_a_forest_draws_the_table_before_it(table):
    *_, before, _, plot = lapdsl.run(f"noise normal; fit y ~ g + x; {table}; plot residuals; plot forest", DATA)
    rows = [row for row in before.rows if row.get("term") != "(Intercept)"]
    assert rows and ends(plot.info["estimates"]) == pytest.approx(ends(rows))


@pytest.mark.parametrize("se", ["model", "sandwich"])
def test_a_forest_of_counts_has_ratios_and_the_summarys_errors(se):
    *_, summary, plot = lapdsl.run(f"noise poisson trust=true; fit k ~ x; summary se={se}; plot forest", DATA)
    slope = summary.rows[1]
    expected = np.exp(slope["estimate"] + slope["se"] * np.array([0, -1.959964, 1.959964]))
    assert ends(plot.info["estimates"])[0] == pytest.approx(expected)
    assert plot.rows[0]["x"] == "ratio"


@pytest.mark.parametrize("count", [2, 7, 8, 40])
def test_the_terminal_names_every_estimate(count):
    data = {"g": [f"v{i:02}" for i in range(count + 1)] * 3, "y": np.sin(np.arange(3 * count + 3))}
    text = picture("noise normal; fit y ~ g; plot forest", data).text(80, True)
    assert len(re.findall(r"gv\d\d ┤.*■", text)) == count


def test_labels_and_sizes(tmp_path):
    options = 'xlab="Dose" ylab="Mass" width=4 height=3'
    (row,) = last(f"plot y ~ x {options}", DATA).rows
    assert (row["x"], row["y"]) == ("Dose", "Mass")
    drawn = picture(f"fit y ~ x; plot {options}")
    size = re.search(r'width="(\d+)" height="(\d+)"', svg.draw(drawn)).groups()
    assert list(map(int, size)) == pytest.approx([4 * svg.INCH, 3 * svg.INCH], abs=2)
    assert max(map(len, drawn.text(100, False).splitlines())) <= 48
    pytest.importorskip("matplotlib")
    last(f'plot y ~ x {options} to="{(tmp_path / "a.png").as_posix()}"', DATA)
    assert struct.unpack(">II", (tmp_path / "a.png").read_bytes()[16:24]) == (800, 600)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("plot g ~ x", "print table"),
        ("plot ~ x", "no response"),
        ("plot y ~ x + z", "group its values with `cut`"),
        ("plot y ~ x + g + w + arm", "three columns"),
        ("plot y ~ x level=0.9", "`plot y ~ x` takes"),
        ("plot y ~ arm id=id", "no lines"),
        ("plot y ~ x width=600", "below 30"),
        ("let gap = x + NA; plot y ~ gap", "every one lacks `gap`"),
        ("plot pairs", "id=subject"),
        ("fit y ~ x; plot pairs", "`id=`"),
        ("noise normal; fit y ~ arm + (1 | id); plot pairs", "`x=`"),
        ("plot sites", "CpG1:CpG9"),
        ("plot sites g:x", "is text"),
        ("fit y ~ x; confint; plot forest level=0.9", "give `level=` there"),
        ("fit y ~ 0; plot influence", "no coefficients"),
        ("fit y ~ 0; plot forest", "no estimates"),
    ],
)
def test_errors(script, words):
    assert words in error_of(script, DATA).message


@pytest.mark.parametrize(("option", "line"), [("", []), ("null=1", [1])])
def test_a_forest_marks_only_the_value_that_was_tested(option, line):
    script = f'noise normal; fit y ~ x + z; estimate coef("z") / coef("x") {option}; plot forest'
    assert marks(script, "rules")[0].x.tolist() == line
