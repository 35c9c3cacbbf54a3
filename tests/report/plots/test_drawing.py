"""Pictures in the terminal and in files."""

import re
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
from pictures import AWKWARD, AWKWARD_PLOT, picture

from lapdsl.report.plots.picture import Axis, Mark, Panel, Picture
from lapdsl.report.plots.scales import cells, extent, shortened, ticks

SIM1 = "data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; "


def one_panel(*marks, **axes):
    return Picture("Title", "", [Panel(axes.get("x", Axis("across")), axes.get("y", Axis("up")), marks)])


def test_the_terminal_puts_a_point_in_the_row_and_column_of_its_ticks():
    points = Mark("points", np.array([0.0, 10, 20]), np.array([3.0, 1, 2]), label="data")
    lines = one_panel(points).text(60, False).split("\n")
    floor = next(line for line in lines if "+--" in line)
    ticked = [at for at, character in enumerate(floor) if character == "+"][1:]
    columns = dict(zip(lines[lines.index(floor) + 1].split(), ticked, strict=True))
    found = {float(line.split()[0]): line.index("o") for line in lines[: lines.index(floor)] if "o" in line}
    assert found == {3: columns["0"], 1: columns["10"], 2: columns["20"]}
    assert lines[-1] == "o data"


def test_a_line_has_no_gaps_but_where_it_has_no_value():
    def covered(y):
        text = one_panel(Mark("line", np.arange(5.0), np.array(y))).text(50, True)
        columns = sorted({found.start() for line in text.split("\n") for found in re.finditer("[⠁-⣿]", line)})
        return int(np.diff(columns).max())

    assert covered([0.0, 9, 1, 2, 3]) == 1
    assert covered([0.0, 9, np.nan, 2, 3]) > 15


@pytest.mark.parametrize(
    "script", [AWKWARD_PLOT, *(SIM1 + f"plot {kind}" for kind in ("residuals", "noise", "profile"))]
)
def test_text_fits_any_width_and_console(script):
    drawn = picture(script, AWKWARD)
    for width in (20, 33, 76, 100):
        for unicode in (True, False):
            text = drawn.text(width, unicode)
            assert max(len(cells(line)) for line in text.split("\n")) <= width
            assert text.isascii() != unicode
            assert "\x1b" not in text


def test_ticks_differ_and_say_where_they_are():
    rng = np.random.default_rng(0)
    for _ in range(500):
        size = 10.0 ** rng.uniform(-100, 100) if rng.random() < 0.3 else 10.0 ** rng.uniform(-7, 10)
        low, high = extent([size * (rng.choice([0, 1, -1e3, 1e9]) + rng.normal(size=2))])
        found = ticks(Axis(""), (low, high), int(rng.integers(2, 10)))
        assert len(set(found.values())) == len(found) >= 2
        assert [float(text) for text in found.values()] == pytest.approx([*found], abs=1e-4 * (high - low), rel=0)
    assert [*ticks(Axis("", log=True), (-0.1, 1.1), 6).values()] == ["1", "2", "5", "10"]


def test_long_names_keep_their_ends():
    assert shortened("sample_from_the_liver_12", 10) == "sample…_12"
    assert all(len(cells(shortened("对照组" * 9, most))) <= most for most in range(1, 20))


def test_users_text_stays_text_in_every_format(tmp_path, caplog):
    pytest.importorskip("matplotlib")
    drawn = picture(AWKWARD_PLOT, AWKWARD)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        for name in ("a.png", "a.pdf"):
            drawn.save(tmp_path / name)
        root = ElementTree.fromstring(drawn.svg())
    texts = {element.text for element in root.iter() if element.tag.endswith("text")}
    assert {"y $a$", "_g", "<b>x</b>", "对照\\x1b[2J", 'a id="b" url(#c)', "_first", "$5 and $\\6"} <= texts
    assert not [record for record in caplog.records if record.levelname == "WARNING" and "cache" not in record.msg]


def test_svgs_can_share_a_page():
    svg = one_panel(Mark("points", np.arange(3.0), np.arange(3.0))).svg()
    assert svg.startswith("<svg ") and not re.search("<style|<script|<!DOCTYPE| id=", svg)


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.PDF", b"%PDF")])
def test_bytes_depend_on_neither_the_clock_nor_the_users_settings(name, start, tmp_path, monkeypatch):
    matplotlib = pytest.importorskip("matplotlib")
    drawn, path = one_panel(Mark("line", np.arange(3.0), np.arange(3.0), label="fit")), tmp_path / name
    drawn.save(path)
    first = path.read_bytes()
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "savefig.bbox": "tight"}):
        drawn.save(path)
        assert matplotlib.rcParams["axes.facecolor"] == "black"
    assert first.startswith(start)
    assert path.read_bytes() == first


def test_a_png_has_each_mark_where_the_svg_has_it_and_nothing_beyond_the_axes(tmp_path):
    image = pytest.importorskip("matplotlib.image")
    marks = (
        Mark("points", np.array([1.0, 3, 4.3]), np.array([3.0, 1, 2])),
        Mark("estimates", np.array([2.0]), np.array([2.0]), np.array([1.0]), np.array([3.0]), colour=1),
    )
    drawn = one_panel(*marks, x=Axis("across", limits=(0, 4)), y=Axis("up", limits=(0, 4)))
    drawn.save(tmp_path / "a.png")
    red, _, blue = image.imread(tmp_path / "a.png").transpose(2, 0, 1)[:3]
    dots, bar = (np.argwhere(tint > 0.3)[:, ::-1] / 2 for tint in (blue - red, red - blue))
    middle = bar.mean(axis=0)
    left, right = dots[dots[:, 0] < middle[0]], dots[dots[:, 0] > middle[0]]
    in_svg = np.array(re.findall(r'd="M(\S+) (\S+?)m\S+ 0a', drawn.svg()), float)
    expected = in_svg[:2] - in_svg[3]
    assert np.array([left.mean(axis=0), right.mean(axis=0)]) - middle == pytest.approx(expected, abs=0.7)
    assert np.ptp(right, axis=0) == pytest.approx([7, 7], abs=1)
    assert np.ptp(bar[:, 1]) == pytest.approx(expected[1, 1] - expected[0, 1] + 2, abs=1.5)


def test_a_crowd_is_thinned_to_the_points_that_show():
    crowd = Mark("points", np.append(np.full(5_000, 10.0), 100), np.append(np.zeros(5_000), 7))
    assert one_panel(crowd, x=Axis("dose", log=True)).svg().count("h.1") == 2
