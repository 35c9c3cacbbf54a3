"""What journals ask of a figure: its size, resolution, limits, colours and panels."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from pictures import marks, picture
from support import column, error_of, last

import lapdsl
from lapdsl.figures.genes import gene_and_site

GENES = {"H19": 12, "IGF2": 6, "AHRR": 4, "NR3C1": 9, "HLA-A": 4}
NAMES = [f"{gene}_CpG{j + 1}" for gene, count in GENES.items() for j in range(count)]
VALUES = np.random.default_rng(0).normal(size=(35, 30)) + np.repeat(10 * np.arange(5), list(GENES.values()))[:, None]
GROUPS = {"g": ["a", "b", "c"] * 10, "sex": ["f"] * 15 + ["m"] * 15, "age": np.arange(30.0)}
NAMED = GROUPS | dict(zip(NAMES, VALUES, strict=True))
NUMBERED = GROUPS | {f"CpG{j + 1}": values for j, values in enumerate(VALUES)}
ALL = "H19_CpG1:`HLA-A_CpG4`"
FIT = "noise normal; fit CpG1 ~ age + g + sex; "


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iter() if element.tag.endswith("text")]


@pytest.mark.parametrize(
    ("script", "data"),
    [
        (f"plot sites {ALL} by=g", NAMED),
        (f"plot [{ALL}] ~ g panels=gene", NAMED),
        (f"stack {ALL} names=cpg values=y; plot y ~ cpg + g", NAMED),
        (f"stack {ALL} names=cpg values=y; noise normal; fit y ~ cpg + g; plot sites", NAMED),
        (
            "plot sites CpG1:CpG12, CpG13:CpG18, CpG19:CpG22, CpG23:CpG31, CpG32:CpG35 by=g "
            'panels=[H19, IGF2, AHRR, NR3C1, "HLA-A"]',
            NUMBERED,
        ),
        ('noise normal; scan [CpG1:CpG35] ~ g annotate="genes.csv"; plot sites by=g panels=gene', NUMBERED),
    ],
)
def test_each_gene_has_a_panel_with_its_own_sites_and_scale(script, data, tmp_path):
    listed = "".join(f"CpG{j + 1},{name.partition('_')[0]}\n" for j, name in enumerate(NAMES))
    (tmp_path / "genes.csv").write_text("site,gene\n" + listed)
    panels = picture(script.replace("[CpG1:CpG35]", f"[{', '.join(list(NUMBERED)[3:])}]"), data).panels
    assert {panel.title: len(panel.x.names) for panel in panels} == GENES
    assert all(np.ptp(panel.y.limits) < 9 and panel.x.label == "CpG" for panel in panels)
    for group in range(3):
        drawn = [marks(panel, "estimates")[group] for panel in panels]
        for key, share in (("low", 0.25), ("y", 0.5), ("high", 0.75)):
            expected = np.quantile(VALUES[:, group::3], share, axis=1)
            assert np.concatenate([getattr(mark, key) for mark in drawn]) == pytest.approx(expected)


@pytest.mark.parametrize("width", [3.35, 5, 7.2])
def test_every_site_is_named_at_any_width(width):
    shown = texts(picture(f"plot sites CpG1:CpG35 by=g ylim=[1000, 2000] width={width}", NUMBERED).svg())
    assert [int(text) for text in shown if text.isdecimal() and len(text) < 3] == list(range(1, 36))


@pytest.mark.parametrize(
    ("name", "gene"),
    [
        ("H19_CpG_3.4", "H19"),
        ("LINE-1 pos 2", "LINE-1"),
        ("AHRR_cg05575921", "AHRR"),
        ("H19CpG1", "H19"),
        ("CpG1_H19", "H19"),
        ("IGF2.3", "IGF2"),
        ("CpG12", ""),
        ("CpG_3.4", ""),
        ("cg05575921", ""),
    ],
)
def test_the_gene_in_a_name(name, gene):
    assert gene_and_site(name)[0] == gene


@pytest.mark.parametrize(
    "script",
    [
        "plot CpG1 ~ age panels=sex",
        "plot CpG1 ~ sex + g + age panels=sex",
        "plot sites CpG1:CpG9 by=g panels=sex",
        FIT + "plot panels=sex",
        "noise normal; fit CpG1 ~ age + sex; plot panels=sex",
    ],
)
def test_a_panel_for_each_level(script):
    panels = picture(script, NUMBERED).panels
    assert [panel.title for panel in panels] == ["sex = f", "sex = m"]
    assert panels[0].y.limits == panels[1].y.limits
    drawn = np.concatenate([mark.y for mark in marks(panels[1], "points")])
    assert set(VALUES[0, 15:].round(9)) <= set(drawn.round(9)) and not set(VALUES[0, :15].round(9)) & set(
        drawn.round(9)
    )


def test_a_file_has_no_subtitle_but_the_users(tmp_path):
    *_, shown, _, saved, own = lapdsl.run(
        FIT + 'plot; save "a.svg"; plot to="b.svg"; plot to="c.svg" subtitle="n = 30"', NUMBERED
    )
    a, b, c = ((tmp_path / f"{name}.svg").read_text(encoding="utf-8") for name in "abc")
    assert a == b and "confidence intervals" not in a + c and "n = 30" in texts(c)
    assert "95% confidence" in repr(shown) and "For its caption" in repr(saved) and "caption" not in repr(own)


@pytest.mark.parametrize(
    ("script", "name", "dpi"),
    [
        ('to="a.tiff"', "a.tiff", 300),
        ('dpi=100; save "a.tif"', "a.tif", 100),
        ('; save "a.tiff" dpi=80', "a.tiff", 80),
        ('dpi=120 to="a.png"', "a.png", 120),
    ],
)
def test_pixels_to_the_inch(script, name, dpi):
    image = pytest.importorskip("PIL.Image")
    lapdsl.run(f"plot CpG1 ~ age width=3.5 height=2 colors=red {script}", NUMBERED)
    with image.open(name) as saved:
        assert saved.size == (3.5 * dpi, 2 * dpi) and saved.info["dpi"] == pytest.approx((dpi, dpi), abs=0.1)
        assert saved.format == "PNG" or (saved.mode, saved.info["compression"]) == ("RGB", "tiff_lzw")
        red, _, blue = np.array(saved, float).T[:3]
    assert (red - blue).max() > 150


def test_limits_say_how_many_points_they_hide():
    result = last("plot CpG1 ~ age xlim=[4.5, inf] ylim=[-9, 9]", NUMBERED)
    (panel,) = result._view.figure.panels
    assert panel.x.limits == pytest.approx((4.5, 29 * 1.04)) and panel.y.limits == (-9, 9)
    assert "hide 5 points" in repr(result)
    assert "hide" not in repr(last(FIT + "plot ylim=[-9, 9]", NUMBERED))


def test_colours_go_to_the_series_in_order():
    svg = picture('plot CpG1 ~ age + g colors=[navy, "#A50", gray40]', NUMBERED).svg()
    assert re.findall(r'<g fill="(#\w+)" fill-opacity', svg) == ["#000080", "#aa5500", "#666666"] * 2  # and the legend
    greys = set(re.findall(r'<g fill="#(\w+)" fill-op', picture("plot CpG1 ~ age + g colors=grey", NUMBERED).svg()))
    assert len(greys) == 3 and all(grey == grey[:2] * 3 for grey in greys)


def test_panels_are_lettered_and_counted_across():
    script = "plot CpG1 ~ age panels=g letters=true ncol="
    assert [title.split()[0] for title in column(last(script + "1", NUMBERED), "title")] == ["A", "B", "C"]
    heights = [int(ElementTree.fromstring(picture(script + n, NUMBERED).svg()).get("height")) for n in "123"]
    assert heights[0] > 1.3 * heights[1] > 1.3**2 * heights[2]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("plot CpG1 ~ age xlim=5", "two numbers"),
        ("plot CpG1 ~ age ylim=[2, 1]", "the lesser first"),
        ("plot CpG1 ~ age xlim=[100, inf]", "give both its ends"),
        ("plot CpG1 ~ g xlim=[0, 1]", "has names"),
        ("noise normal; fit CpG1 ~ log(age + 1); plot ylim=[0, 1] colors=nvy", "did you mean `navy`"),
        ("let dose = age + 1; noise normal; fit CpG1 ~ log(dose); plot xlim=[0, 9]", "above 0"),
        ("plot CpG1 ~ age + g colors=[red, blue]", "needs 3 colours, for `a`, `b` and `c`"),
        ('plot CpG1 ~ age colors="#12345<"', "no colour"),
        ("plot CpG1 ~ age width=85", "85 mm is 3.35"),
        ('plot CpG1 ~ age width=20 height=20 dpi=2000 to="a.tiff"', "too many"),
        ("plot CpG1 ~ age panels=2", "`ncol=2`"),
        ("plot CpG1 ~ 1 panels=g", "one panel"),
        ("plot sites CpG1:CpG35 panels=gene", "does not say its gene"),
        ("plot sites CpG1:CpG35 panels=[A, B]", "2 titles for 1 range"),
        ("plot sites CpG1:CpG35 panels=sx", "did you mean `sex`"),
        (FIT + "plot panels=age", "is a covariate"),
        (FIT + "plot by=g panels=g", "different columns"),
        (FIT + "plot residuals panels=g", "`panels` is for"),
    ],
)
def test_refusals(script, words, tmp_path):
    assert words in error_of(script, NUMBERED).message
    assert not list(tmp_path.iterdir())
