"""The `plot` statement: what it draws when, where the picture goes, and what it refuses."""

import subprocess
import sys

import pytest
from pictures import mark, picture
from support import codes, column, error_of, last

import lapdsl

SIM1 = "data sim1; m <- fit y ~ treatment; "
POWER = "noise normal sd=1; power n=[10, 5] means=[0, 1] draws=100"
SCAN = "data h19; fit CpG9 ~ parity; scan [CpG9, CpG13] ~ parity test=lr; "


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "law", ["laplace", "gauss q=0.01 B=50", "normal", "huber", "quantile tau=0.7", "poisson", "binomial"]
)
def test_every_plot_of_a_model_works_under_every_law(law):
    response = "cbind(stack.loss, 50 - stack.loss)" if law == "binomial" else "stack.loss"
    plots = "plot; plot residuals; plot qq draws=39; plot noise; plot profile"
    results = lapdsl.run(f"data stackloss; noise {law}; fit {response} ~ Air.Flow; {plots}")[-5:]
    assert [result.info["plot"] for result in results] == ["data", "residuals", "qq", "noise", "profile"]
    for result in results:
        assert all(row["x"] in repr(result) and row["y"] in repr(result) for row in result.rows)
        assert repr(result).count("┤") >= 2


def test_the_result_says_what_was_drawn_and_where(tmp_path):
    shown = last(SIM1 + "plot")
    assert shown.rows == [{"panel": 1, "title": None, "x": "treatment", "y": "y", "series": ["data", "fit"]}]
    assert (shown.kind, shown.info["path"], shown.info["n"]) == ("plot", None, 40)
    saved = last(SIM1 + 'plot to="a.svg" title="Figure 1"')
    assert (saved.info["path"], saved.info["format"]) == ("a.svg", "svg")
    assert ">Figure 1<" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert repr(saved).startswith('Saved the plot to "a.svg".')
    assert "┤" not in repr(saved)
    assert "<figure><svg" in saved._repr_html_()


def test_save_writes_what_to_does(tmp_path):
    pytest.importorskip("matplotlib")
    lapdsl.run(SIM1 + 'plot; save "a.png"; plot to="b.png"')
    assert (tmp_path / "a.png").read_bytes() == (tmp_path / "b.png").read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.png", "b.png"]


def test_a_character_that_no_font_has_gets_a_note():
    pytest.importorskip("matplotlib")
    assert "font" in codes(last('noise huber; plot noise to="a.pdf" title="\U0002fffd ν é"'))


def test_model_picks_a_named_model():
    assert last(SIM1 + "fit y ~ 1; plot residuals model=m").info["formula"] == "y ~ treatment"


def test_power_is_drawn_as_often_as_asked():
    rows = [row for row in last(POWER).rows if row["test"] == "F"]
    (panel,) = picture(POWER + "; plot power; plot noise; plot").panels
    curve = mark(panel, "estimates", "F")
    assert [*curve.x, *curve.y] == [5, 10, rows[1]["power"], rows[0]["power"]]
    assert curve.high[0] == pytest.approx(rows[1]["power"] + 2 * rows[1]["se"])
    (panel,) = picture(SIM1 + "power draws=50; plot power").panels
    assert [*panel.x.names.values()] == ["lr", "F"]


def test_plots_after_a_scan_are_of_the_scan_unless_they_name_a_model():
    results = lapdsl.run(SCAN + "plot; plot volcano; plot qq; plot data; plot; plot x=parity")[-6:]
    titles = [column(result, "title") for result in results]
    both = ["QQ plot", "Volcano plot"]
    assert titles == [both, both[1:], both[:1], [None], both, [None]]
    assert last(SIM1 + SCAN + "plot qq model=m draws=39").info["draws"] == 39
    assert last(SCAN + "plot; fit CpG13 ~ 1; plot").info["plot"] == "data"


def test_an_annotated_scan_has_a_manhattan_plot(tmp_path):
    (tmp_path / "places.csv").write_text("site,chr,pos\nCpG9,chr11,2000\nCpG13,chr2,500\n")
    drawn = picture('data h19; scan [CpG9, CpG13] ~ parity test=lr annotate="places.csv"; plot')
    assert [*drawn.panels[2].x.names.values()] == ["2", "11"]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("plot", "no model yet"),
        (SIM1 + "plot residual", "did you mean `residuals`"),
        (SIM1 + "plot m", "`plot model=m`"),
        (SIM1 + "plot treatment", "`plot x=treatment`"),
        (SIM1 + 'plot "a.png"', '`plot to="a.png"`'),
        (SIM1 + 'plot to="a.jpg"', "`.png`, `.tiff`, `.tif`, `.svg` or `.pdf`"),
        (SIM1 + 'plot to="nowhere/a.png"', "no folder"),
        (SIM1 + "plot power", "the last result is that of `fit`"),
        ("plot volcano", "result of `scan`"),
        (SCAN + "plot manhattan", "annotate="),
        (SCAN + "plot qq draws=99", "`plot qq` of a scan"),
        (SIM1 + "plot term=treatment", "`term` is for `plot profile`"),
        (SIM1 + "plot profile term=tretmentL", "did you mean `treatmentL`"),
        (SIM1 + "plot x=tretment", "did you mean `treatment`"),
        (SIM1 + "plot x=treatment by=treatment", "different columns"),
        (SIM1 + "plot qq draws=38", "at least 39"),
        (SIM1 + "plot qq level=0.9999999", "too many refits"),
        (SIM1 + "fit y ~ 0; plot profile", "no coefficient"),
        ("data engel; fit foodexp ~ income; plot by=income", "is a covariate"),
        ("data stackloss; fit stack.loss ~ factor(Water.Temp); plot by=Water.Temp", "has 9 levels"),
        ("data engel; let z = 2 * income; fit foodexp ~ income + z; plot profile term=z", "aliased"),
        ("data engel; noise normal sd=1; let z = 2 * income; fit z ~ income; plot residuals", "no residuals"),
    ],
)
def test_refusals(script, words, tmp_path):
    assert words in error_of(script).message
    assert not list(tmp_path.iterdir())


def test_safe_mode_draws_but_writes_nothing():
    session = lapdsl.Session(safe=True)
    assert "┤" in repr(session.run(SIM1 + "plot")[-1])
    for script in ('plot to="a.png"', "plot qq draws=50000"):
        with pytest.raises(lapdsl.LapError, match="safe mode"):
            session.run(script)


def test_without_matplotlib_there_is_only_svg(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    for script in ('plot to="a.png"', 'plot; save "a.pdf"'):
        assert 'pip install ".[plot]"' in error_of(SIM1 + script).message
    assert not list(tmp_path.iterdir())
    assert "<svg " in last(SIM1 + 'plot to="a.svg"')._repr_html_()
    assert ">treatment</text>" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_the_terminal_and_pages_load_no_matplotlib_and_files_no_pyplot():
    pytest.importorskip("matplotlib")
    code = (
        f"import sys, lapdsl; result = lapdsl.run({SIM1 + 'plot'!r})[-1]; repr(result); "
        "print('matplotlib' in sys.modules); result._repr_html_(); "
        "print('matplotlib' in sys.modules); lapdsl.run('noise huber; plot noise to=\"a.png\"'); "
        "print('matplotlib' in sys.modules, 'matplotlib.pyplot' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "False", "True", "False"]


def test_a_note_is_not_repeated_under_later_plots():
    script = "data penguins; fit body_mass_g ~ sex; summary; plot; plot residuals; plot year ~ sex; plot year ~ sex"
    fitted, _, *plots = lapdsl.run(script)[1:]
    assert "dropped" in codes(fitted) and [len(plot.notes) for plot in plots] == [0, 0, 1, 0]
