"""The plots of a scan: QQ, volcano and Manhattan."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats
from lapdsl.errors import LapError
from lapdsl.report.plots.picture import GREY, Axis, Mark, Panel, Picture, Plot, percent, rule
from lapdsl.report.plots.scales import extent
from lapdsl.result import Result, subject_of
from lapdsl.scan.output.results import Sites
from lapdsl.scan.reading.positions import chromosome_order, without_prefix
from lapdsl.scan.records import FDR
from lapdsl.wording import listing, shown

_NAMED = 8  # sites, of those found
_MOST_PANELS = 6  # a scan with more hypotheses has them all in one
_MOST_DRAWN = 1_000_000  # sites. Of more, those with the least P are drawn, and evenly spaced ones of the rest
_UNITS = (("Mb", 1e6), ("kb", 1e3), ("bp", 1.0))
_FOUND = f"FDR ≤ {percent(FDR)}"


def scan_plot(scan: Result, kind: str, level: float, chromosome: str | None = None) -> Plot:
    """`kind` is one plot's name, or "scan" for all that can be drawn. Manhattan may keep to one `chromosome`."""
    sites = subject_of(scan, Sites)
    assert sites is not None
    tested = np.isfinite(sites.p_value)
    if not tested.any():
        raise LapError("the scan could test no site, so there is nothing to draw; its `status` column says why")
    placed = tested & _has_place(sites)
    if (kind == "manhattan" or chromosome) and not placed.any():
        raise LapError(
            'no site has a known place; scan with `annotate="manifest.csv"`, holding chromosome and position'
        )
    unplaced = int(tested.sum() - placed.sum())
    if chromosome is not None:
        placed = _on_chromosome(sites, placed, chromosome)
    makers: dict[str, Callable[[Sites, slice], Panel]] = {
        "qq": lambda own, part: _qq(own, tested[part], level),
        "volcano": lambda own, part: _volcano(*_thinned(own, tested[part])),
        **({"manhattan": lambda own, part: _manhattan(*_thinned(own, placed[part]))} if placed.any() else {}),
    }
    if kind != "scan" and 1 < len(sites.hypotheses) <= min(_MOST_PANELS, len(tested) // 2):
        panels = [
            makers[kind](own, part)._replace(title=name)
            for name, own, part in sites.by_hypothesis()
            if (placed if kind == "manhattan" else tested)[part].any()
        ]
    else:
        panels = [make(sites, np.s_[:]) for name, make in makers.items() if kind in (name, "scan")]
    count, found, caption = int(tested.sum()), int(np.count_nonzero(sites.fdr <= FDR)), []
    facts = [line.replace("`", "") for line in scan._view.above if line.startswith("Test:")]
    facts.append(f"{found:,} of {count:,} at {_FOUND}")
    facts += [f"inflation {scan.info['inflation']:.2f}"] if scan.info.get("inflation") is not None else []
    if panels[-1].wide and unplaced:
        caption.append(f"The Manhattan plot leaves out {unplaced:,} without a known place.")
    if len({each.exposure for each in sites.hypotheses}) > 1 and kind in ("scan", "volcano"):
        caption.append("Each estimate is in the units of its own exposure.")
    if (placed if kind == "manhattan" else tested).sum() > _MOST_DRAWN:
        caption.append(f"Beyond the {_MOST_DRAWN // 2:,} sites with the least P, only evenly spaced ones are drawn.")
    if np.any(sites.p_value < 1e-300):
        caption.append("P values below 1e-300 are drawn there.")
    picture = Picture(scan._view.title or "Scan", "; ".join(facts), panels)
    return Plot(picture, caption, {"tested": count, "significant": found}, scan.notes)


def _thinned(sites: Sites, wanted: Bools) -> tuple[Sites, Bools]:
    """Fewer sites and which of them are `wanted`, if there are too many to draw."""
    if (count := int(wanted.sum())) <= _MOST_DRAWN:
        return sites, wanted
    p, half = sites.p_value[wanted], _MOST_DRAWN // 2
    p.partition(half)
    drawn = sites.p_value < p[half]
    drawn[:: count // half] = True
    size = len(sites.hypotheses) or 1  # a site's entries stay together
    kept = np.flatnonzero(np.repeat((drawn & wanted).reshape(-1, size).any(axis=1), size))
    columns: list[Any] = [None if column is None else column[kept] for column in sites[:6]]
    return Sites(*columns)._replace(hypotheses=sites.hypotheses), wanted[kept]


def _has_place(sites: Sites) -> Bools:
    if sites.chromosome is None or sites.position is None:
        return np.zeros(len(sites.p_value), bool)
    return np.isfinite(sites.position) & (sites.chromosome != "")


def _on_chromosome(sites: Sites, placed: Bools, wanted: str) -> Bools:
    assert sites.chromosome is not None
    labels = sites.chromosome[placed]
    spellings = set(labels[np.append(True, labels[1:] != labels[:-1])].tolist())
    own = [text for text in spellings if without_prefix(text).upper() == without_prefix(wanted).upper()]
    if not own:
        names = sorted(set(map(without_prefix, spellings)), key=chromosome_order)
        raise LapError(f"no tested site is on chromosome {shown(wanted)}; there are {listing(names, most=30)}")
    return placed & np.isin(sites.chromosome, own)


def _height(p: Floats) -> Floats:
    return -np.log10(np.maximum(p, 1e-300))


def _up(marks: Sequence[Mark]) -> Axis:
    heights = [np.arange(2.0), *(part for mark in marks for part in (mark.y, mark.high))]
    return Axis("−log10 P", limits=(0.0, extent(heights, 0.06)[1]))


def _qq(sites: Sites, tested: Bools, level: float) -> Panel:
    """The i-th least of n independent null P values has the law Beta(i, n + 1 - i)."""
    p = sites.p_value[tested]
    p.sort()
    n, half = len(p), _MOST_DRAWN // 2
    ranks = np.arange(n) if n <= _MOST_DRAWN else np.append(np.arange(half), np.arange(half, n, n // half))
    found = ranks < np.count_nonzero(sites.fdr <= FDR)
    expected, observed = _height((ranks + 1) / (n + 1)), _height(p[ranks])
    i = np.unique(np.geomspace(1, n, 100).round())
    at = _height(i / (n + 1))
    low, high = (_height(special.betaincinv(i, n + 1 - i, share)) for share in ((1 + level) / 2, (1 - level) / 2))
    marks = [
        Mark("band", at, low=low, high=high, label=f"{percent(level)} band if no effect", colour=GREY),
        Mark("line", at[[0, -1]], at[[0, -1]], colour=GREY),
        Mark("points", expected[~found], observed[~found]),
        Mark("points", expected[found], observed[found], label=_FOUND if found.any() else "", colour=1),
    ]
    return Panel(Axis("expected −log10 P"), _up(marks), marks, "QQ plot")


def _volcano(sites: Sites, tested: Bools) -> Panel:
    rest = tested & ~(sites.fdr <= FDR)
    marks = [Mark("points", sites.estimate[rest], _height(sites.p_value[rest])), *_found(sites, sites.estimate)]
    return Panel(Axis("estimate"), _up(marks), marks, "Volcano plot")


def _found(sites: Sites, x: Floats) -> list[Mark]:
    """The sites found, the line that they are above, and the names of the best."""
    found = np.flatnonzero(sites.fdr <= FDR)
    if not len(found):
        return []
    line = rule(y=[float(_height(sites.p_value[found]).min())])
    found = found[np.isfinite(x[found])]
    top = found[np.argsort(sites.p_value[found], kind="stable")[:_NAMED]]
    return [
        line,
        Mark("points", x[found], _height(sites.p_value[found]), label=_FOUND, colour=1),
        Mark("labels", x[top], _height(sites.p_value[top]), texts=[sites.label(entry) for entry in top]),
    ]


def _manhattan(sites: Sites, placed: Bools) -> Panel:
    assert sites.chromosome is not None and sites.position is not None
    spellings = sites.chromosome[placed].tolist()
    plain = {text: without_prefix(text) for text in set(spellings)}
    names = sorted(set(plain.values()), key=chromosome_order)
    if len(names) == 1:
        return _one_chromosome(sites, placed, names[0])
    number = dict(zip(names, range(len(names)), strict=True))
    number = {text: number[name] for text, name in plain.items()}
    codes, position = np.fromiter(map(number.__getitem__, spellings), int, len(spellings)), sites.position[placed]
    first, last = np.full(len(names), np.inf), np.full(len(names), -np.inf)
    np.minimum.at(first, codes, position)
    np.maximum.at(last, codes, position)
    gap = max((last - first).sum() / 200, 1.0)
    starts = np.cumsum(last - first + gap) - (last - first + gap)
    x, odd = np.full(len(placed), np.nan), np.zeros(len(placed), bool)
    x[placed], odd[placed] = starts[codes] + position - first[codes], codes % 2 == 1
    rest, height = placed & ~(sites.fdr <= FDR), _height(sites.p_value)
    marks = [
        Mark("points", x[rest & own], height[rest & own], colour=colour) for own, colour in ((~odd, 0), (odd, GREY))
    ]
    marks += _found(sites, x)
    middles = dict(zip((starts + (last - first) / 2).tolist(), names, strict=True))
    across = Axis("chromosome", middles, (-2 * gap, float(np.nanmax(x)) + 2 * gap))
    return Panel(across, _up(marks), marks, "Manhattan plot", wide=True)


def _one_chromosome(sites: Sites, placed: Bools, name: str) -> Panel:
    assert sites.position is not None
    unit, size = next((pair for pair in _UNITS if np.ptp(sites.position[placed]) >= 2 * pair[1]), _UNITS[-1])
    x, rest = np.where(placed, sites.position / size, np.nan), placed & ~(sites.fdr <= FDR)
    marks = [Mark("points", x[rest], _height(sites.p_value[rest])), *_found(sites, x)]
    return Panel(Axis(f"position on chromosome {name} ({unit})"), _up(marks), marks, "Manhattan plot", wide=True)
