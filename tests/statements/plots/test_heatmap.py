"""`plot heatmap`."""

import numpy as np
import pandas as pd
import pytest
from pictures import mark, picture
from support import codes, error_of, last

from lapdsl.figures import heatmaps
from lapdsl.report.plots.scales import cells

RNG = np.random.default_rng(3)
GROUP = np.array(["b", "a"] * 6)
VALUES = RNG.uniform(0.2, 0.6, (5, 12)).round(3) + 0.3 * (GROUP == "b") * np.array([0, 1, 0, 1, 0])[:, None]
VALUES[2, 4] = np.nan
FRAME = pd.DataFrame(VALUES.T, columns=[f"c{j}" for j in range(5)])
DATA = {"id": [f"s{i}" for i in range(12)], "g": GROUP, "age": RNG.permutation(12), **FRAME.to_dict("list")}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def drawn(figure):
    """The numbers that the key gives the cells, by the names of their rows."""
    (panel,) = figure.panels
    shaded = mark(panel, "cells")
    low, _, high = (float(text.strip("≤≥ ").replace("−", "-")) for text in shaded.texts)
    return {name: low + (high - low) * shaded.shades[int(at)] for at, name in panel.y.names.items()}


def test_z_scores_in_the_order_of_a_column():
    rows = drawn(picture("plot heatmap c0:c4 by=age", DATA))
    expected = ((FRAME - FRAME.mean()) / FRAME.std()).iloc[np.argsort(DATA["age"])]
    assert list(rows) == list(FRAME) and np.array([*rows.values()]) == pytest.approx(expected.T.to_numpy(), nan_ok=True)


def test_groups_keep_their_own_samples():
    figure = picture("where age > 0; plot heatmap c0:c4 by=g show=values", DATA)
    kept, (border,) = DATA["age"] > 0, mark(figure.panels[0], "rules").x
    assert sorted(drawn(figure)["c1"][: int(border)]) == pytest.approx(sorted(VALUES[1, kept & (GROUP == "a")]))
    assert figure.panels[0].x.names == {border / 2: "a", (border + 11) / 2: "b"}


def test_correlations_are_of_the_rows_that_have_both():
    rows = drawn(picture("plot heatmap c0:c4 show=correlation", DATA))
    assert np.array([*rows.values()]) == pytest.approx(FRAME.corr().to_numpy())


def test_many_samples_share_columns_within_their_group():
    y = np.repeat([0.0, 1], [1001, 1000])
    result = last("plot heatmap y, z by=g show=values", {"y": y, "z": np.ones(2001), "g": y.astype(str)})
    assert set(drawn(result._view.figure)["y"]) == {0, 1} and "mean of up to 4" in repr(result)


def test_rows_that_cannot_be_drawn_get_a_note():
    result = last("plot heatmap y by=g", {"y": [1, np.inf, 3, 3], "g": ["a", "a", None, "b"]})
    assert result.info["n"] == 2 and "dropped" in codes(result)


@pytest.mark.parametrize("sites", ["[c0, c1, c2, c3, c4]", '"m.csv"'])
def test_a_scans_best_sites_by_what_was_tested(sites):
    pd.DataFrame(VALUES, index=FRAME.columns, columns=DATA["id"]).rename_axis("site").to_csv("m.csv")
    scan = f"noise normal; scan {sites} ~ age + g drop=g {'id=id' * ('csv' in sites)}; "
    result = last(scan + "plot heatmap top=2 show=values", DATA)
    rows = drawn(result._view.figure)
    ranked = sorted(last(scan, DATA).rows, key=lambda row: row["p_value"])
    assert set(rows) == {row["response"] for row in ranked[:2]} and "no further evidence" in repr(result)
    assert sorted(rows["c3"][6:]) == pytest.approx(sorted(VALUES[3, GROUP == "b"]))
    assert "no further evidence" not in repr(last(scan + "plot heatmap", DATA))


def test_sites_with_one_pattern_stand_together():
    kinds = RNG.permutation(np.repeat(np.arange(3), 5))
    values = np.repeat(np.eye(3), 6, axis=1)[kinds] + RNG.normal(0, 0.1, (15, 18))
    assert np.count_nonzero(np.diff(kinds[heatmaps.alike_together(values)])) == 2


def test_a_grid_of_tests_has_signs_and_dots():
    tests = [("a", "x", 2, 1e-3), ("a", "z", -1, 0.1), ("b", "x", -3, 1e-4), ("b", "z", None, None), ("c", "x", 1, 1)]
    rows = [{"response": r, "exposure": e, "estimate": b, "p_value": p, "fdr": p} for r, e, b, p in tests]
    figure = heatmaps.tests_heatmap(rows, ["exposure"], "Scan").picture
    expected = np.array([[3, -1], [-4, np.nan], [0, np.nan]])
    assert np.array([*drawn(figure).values()]) == pytest.approx(expected, nan_ok=True)
    dots = mark(figure.panels[0], "estimates")
    assert [*dots.x, *dots.y] == [0.5, 0.5, 2, 1] and "largest" not in figure.subtitle
    assert "largest" in heatmaps.tests_heatmap([rows[0] | {"df": 2}], ["exposure"], "Scan").picture.subtitle


def test_each_cell_has_its_place_in_the_terminal_and_in_a_file():
    data = {"top": [0, 0, 1, 1], "bottom": [1, None, 0, 0], "x": [1, 2, 3, 4]}
    figure = picture('plot heatmap top, bottom by=x show=values colors=[blue, red] title=""', data)
    top, bottom = (
        line.partition("+")[2] for line in figure.text(50, False).splitlines() if line[7:8] == "+" and line[5] != " "
    )
    assert (top[0], top[-1], bottom[0], bottom[len(bottom) * 3 // 8], bottom[-1]) == (".", "#", "#", " ", ".")
    assert max(len(cells(line)) for line in figure.text(20, True).splitlines()) <= 20
    image = pytest.importorskip("matplotlib.image")
    last('plot heatmap top, bottom by=x show=values colors=[blue, red] dpi=50 to="a.png"', data)
    pixels = image.imread("a.png")[..., :3]
    down, across = pixels.shape[:2]
    found = [pixels[int(y * down), int(x * across)] for y in (0.2, 0.6) for x in (0.2, 0.4, 0.9)]
    assert np.array(found) == pytest.approx(
        np.array([[0, 0, 1], [0, 0, 1], [1, 0, 0], [1, 0, 0], [0.66] * 3, [0, 0, 1]]), abs=0.01
    )


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("plot heatmap", "name the columns"),
        ("plot heatmap g:c1", "is text"),
        ("plot heatmap c0 show=correlation", "2 to 100"),
        ("plot heatmap c0:c4 show=correlation by=g", "`where`"),
        ("plot heatmap c0:c4 colors=red", "ends of its scale"),
        ("plot heatmap c0:c4 ylim=[0, 1]", "has names"),
        ("let gap = c0 + NA; plot heatmap gap", "none has a value"),
    ],
)
def test_refusals(script, words):
    assert words in error_of(script, DATA).message
