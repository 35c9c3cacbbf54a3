"""The plots of a scan."""

import numpy as np
import pytest
from pictures import mark, marks
from scipy import stats

from lapdsl.figures.sites import scan_plot
from lapdsl.result import View, report
from lapdsl.scan.output.results import Sites


def plot_of(p, chromosome=None, position=None, kind="scan"):
    p, known = np.array(p), np.isfinite(p)
    fdr = np.full(len(p), np.nan)
    fdr[known] = stats.false_discovery_control(p[known])
    names = np.array([f"cg{i}" for i in range(len(p))], object)
    place = (np.array(chromosome, object), np.array(position, float)) if chromosome is not None else ()
    sites = Sites(names, np.sin(np.arange(len(p))), p, fdr, *place)
    return scan_plot(report("scan", view=View(subject=sites)), kind, 0.95)


def test_qq_and_volcano():
    plot = plot_of([0.5, 1e-4, np.nan, 0.0, 0.9])
    qq, volcano = plot.picture.panels
    found, band = mark(qq, "points", "FDR ≤ 5%"), mark(qq, "band")
    assert plot.info == {"tested": 4, "significant": 2}
    assert [*found.x, *found.y] == pytest.approx([np.log10(5), np.log10(2.5), 300, 4])
    assert 10 ** -band.high[0] == pytest.approx(1 - 0.975**0.25)
    assert mark(volcano, "points", "FDR ≤ 5%").x == pytest.approx(np.sin([1, 3]))
    assert mark(volcano, "labels").texts == ["cg3", "cg1"]
    assert "1e-300" in plot.caption[0]


def test_manhattan_puts_chromosomes_in_their_order_whatever_their_spelling():
    chromosomes, positions = ["chrX", "10", "chr2", "2", "MT", "", "10"], [5, 7, 900, 100, 1, 3, np.nan]
    plot = plot_of(10.0 ** -np.arange(3, 10), chromosomes, positions, "manhattan")
    (panel,) = plot.picture.panels
    points = mark(panel, "points", "FDR ≤ 5%")
    assert [*panel.x.names.values()] == ["2", "10", "X", "MT"]
    assert points.y[np.argsort(points.x)] == pytest.approx([6, 5, 4, 3, 7])
    assert "leaves out 2" in plot.caption[0]


def test_a_whole_array_is_all_there_in_a_small_file():
    pytest.importorskip("matplotlib")
    rng, n = np.random.default_rng(0), 900_000
    chromosomes = np.array([*map(str, range(1, 23))], object)[rng.integers(22, size=n)]
    picture = plot_of([1e-20, *rng.random(n - 1)], chromosomes, rng.integers(10**8, size=n)).picture
    assert [sum(len(one.x) for one in marks(panel, "points")) for panel in picture.panels] == [n] * 3
    svg = picture.svg()
    assert len(svg) < 400_000
    assert svg.count(">cg0<") == 2
    assert picture.text(100, True).count("cg0") == 2
