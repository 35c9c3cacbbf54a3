"""`plot heatmap`: sites by samples, sites by sites, or a scan's responses by what each was tested against."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_factor, drop_unused
from lapdsl.data.table import Dates, Numeric
from lapdsl.errors import LapError
from lapdsl.figures.observed import Shown
from lapdsl.report.plots.colours import DIVERGING, RISING
from lapdsl.report.plots.picture import INK, Axis, Mark, Panel, Picture, Plot, percent
from lapdsl.report.plots.scales import extent, round_step
from lapdsl.result import note
from lapdsl.scan.records import FDR
from lapdsl.wording import counted

MOST_SITES = 500
_MOST_NAMED = 60  # rows
_MOST_CELLS, _MOST_ACROSS = 60_000, 600  # beyond which neighbouring samples share a column
_MOST_SQUARE = 100  # rows or columns of a grid that has names on both sides
_MOST_GROUPS = 12  # with more different numbers, `by` is a covariate
_Z = 2  # the SDs at which the colours end
_STRONGEST = 10  # the −log10 P at which they do


def sample_heatmap(names: Sequence[str], values: Floats, by: Shown | None, scaled: bool, subtitle: list[str]) -> Plot:
    """`values` has a row for each site and a column for each sample. If `scaled`, their z scores are drawn."""
    values = np.where(np.isfinite(values), values, np.nan)
    measured = ~np.isnan(values).all(axis=0)
    kept = np.flatnonzero(measured & ~by.column.missing if by else measured)
    if not len(kept):
        raise LapError("there are no rows to draw: none has a value" + (f" and `{by.name}`" if by else ""))
    notes, caption = [], []
    if lacking := measured.size - len(kept):
        cause = f"any value, or of `{by.name}`" if by else "any value"
        notes.append(note("dropped", f"{lacking:,} of {measured.size:,} rows are not drawn, for want of {cause}."))
    values, scores = values[:, kept], _z_scores(values[:, kept])
    order, across, borders = _arranged(scores, by and Shown(by.name, by.column.take(kept)))
    step = math.ceil(len(kept) / min(_MOST_ACROSS, _MOST_CELLS // len(names)))
    edges = np.unique([*range(0, len(kept), step), *borders, len(kept)])
    if step > 1:
        caption.append(f"Each column is the mean of up to {step:,} neighbouring samples.")
    shown = _means((scores if scaled else values)[:, order], edges)
    if scaled:
        cells = _cells(shown, edges, (-_Z, _Z), "SDs from the site's mean", open_ended=True)
    else:
        cells = _cells(shown, edges, _round_limits(values), "value")
    marks = [cells, Mark("rules", np.array(borders, float), colour=INK)]
    panel = Panel(across, _down(names), marks, colours=DIVERGING if scaled else RISING)
    title = counted(len(names), "site") + (f" by {by.name}" if by else "")
    facts = [*subtitle, f"{counted(len(kept), 'sample')}, with similar ones side by side", *_about_gaps(shown)]
    return Plot(Picture(title, "; ".join(facts), [panel]), caption, {"n": len(kept), "sites": list(names)}, notes)


def correlation_heatmap(names: Sequence[str], values: Floats, subtitle: list[str]) -> Plot:
    """Pearson's correlation of each two sites, over the samples that have both."""
    if not 1 < len(names) <= _MOST_SQUARE:
        raise LapError(f"correlations are drawn for 2 to {_MOST_SQUARE} columns, and this has {len(names):,}")
    known = np.isfinite(values).astype(float)
    scores = np.nan_to_num(_z_scores(np.where(known, values, np.nan)))
    n, sums = known @ known.T, scores @ known.T
    with np.errstate(all="ignore"):
        squares = scores**2 @ known.T - sums**2 / n
        squares[squares < 1e-9] = np.nan  # no spread among those samples
        r = (scores @ scores.T - sums * sums.T / n) / np.sqrt(squares * squares.T)
    panel = _grid(names, names, _cells(r, np.arange(len(names) + 1), (-1, 1), "correlation"))
    facts = [*subtitle, "Pearson's, over the rows that have both", *_about_gaps(r)]
    return Plot(Picture(f"Correlations of {len(names)} sites", "; ".join(facts), [panel]), info={"sites": list(names)})


def tests_heatmap(rows: Sequence[Mapping[str, Any]], keys: Sequence[str], title: str) -> Plot:
    """A cell for each row of a scan's table: its response one way, and its `keys`, such as the exposure, the other."""
    pairs = [(str(row["response"]), ": ".join(str(row[key]) for key in keys if row[key] is not None)) for row in rows]
    if len({pair[0] for pair in pairs}) < len({pair[1] for pair in pairs}):  # the longer list goes down
        pairs = [(second, first) for first, second in pairs]
    down, along = ({name: at for at, name in enumerate(dict.fromkeys(side))} for side in zip(*pairs, strict=True))
    if len(down) > MOST_SITES or len(along) > _MOST_SQUARE:
        raise LapError(
            f"{len(down):,} × {len(along):,} tests are too many to tell apart; `plot volcano` shows them all"
        )
    i, j = np.array([(down[first], along[second]) for first, second in pairs]).T
    estimate, p, fdr = (np.array([row[key] for row in rows], float) for key in ("estimate", "p_value", "fdr"))
    strength = np.full((len(down), len(along)), np.nan)
    strength[i, j] = np.where(estimate < 0, 1, -1) * np.log10(np.maximum(p, 1e-300))
    end = math.ceil(np.clip(np.nan_to_num(np.abs(strength)).max(), 2, _STRONGEST))
    label, found = "−log10 P, with the estimate's sign", fdr <= FDR
    cells = _cells(strength, np.arange(len(along) + 1), (-end, end), label, open_ended=end == _STRONGEST)
    dots = Mark("estimates", j[found] + 0.5, len(down) - 1.0 - i[found], colour=INK)
    facts = [f"dots mark the {found.sum():,} of {len(rows):,} tests at FDR ≤ {percent(FDR)}", *_about_gaps(strength)]
    if any((row.get("df") or 0) > 1 for row in rows):
        facts.append("a test of several coefficients has the sign of the largest")
    picture = Picture(title, "; ".join(facts), [_grid([*down], [*along], cells, dots)])
    return Plot(picture, info={"tested": int(np.isfinite(p).sum()), "significant": int(found.sum())})


def alike_together(values: Floats) -> Ints:
    """An order of the rows that keeps those with one pattern together: by their angle in two principal components."""
    filled = np.nan_to_num(_z_scores(np.where(np.isfinite(values), values, np.nan)))
    squares, loadings = np.linalg.eigh(filled @ filled.T)
    leading = (loadings * np.sqrt(np.abs(squares)) * np.copysign(1, loadings[0]))[:, -2:]
    angles = np.arctan2(leading[:, 0], leading[:, -1])
    order = np.argsort(angles, kind="stable")
    widest_gap = np.argmax(np.diff(angles[order], append=angles[order[0]] + 2 * np.pi))
    return np.roll(order, -1 - widest_gap)


def _means(values: Floats, edges: Ints) -> Floats:
    """Of the known values in each run of columns between two edges."""
    counts = np.add.reduceat(~np.isnan(values), edges[:-1], axis=1, dtype=int)
    return np.add.reduceat(np.nan_to_num(values), edges[:-1], axis=1) / np.where(counts, counts, np.nan)


def _z_scores(values: Floats) -> Floats:
    """Each row less its mean, over its SD. A row that does not vary is 0."""
    whole, n = np.array([0, values.shape[1]]), np.sum(~np.isnan(values), axis=1, keepdims=True)
    mean = _means(values, whole)
    sd = np.sqrt(_means((values - mean) ** 2, whole) * n / np.maximum(n - 1, 1))
    return (values - mean) / np.where(sd > 1e-12 * np.abs(mean), sd, np.inf)


def _arranged(scores: Floats, by: Shown | None) -> tuple[Ints, Axis, list[int]]:
    """The samples' order, their axis, and the borders between groups. Ties go by the first principal component."""
    filled, n = np.nan_to_num(scores), scores.shape[1]
    loadings = np.linalg.eigh(filled @ filled.T)[1][:, -1]
    component = math.copysign(1, loadings.sum()) * loadings @ filled
    if by is None:
        return np.argsort(component, kind="stable"), Axis("samples", {}, (0, n)), []
    groups = drop_unused(as_factor(by.column))
    order = np.lexsort((component, groups.codes))
    if isinstance(by.column, Numeric) and len(groups.levels) > _MOST_GROUPS:
        places = np.linspace(0, n - 1, 5).round().astype(int).tolist()
        is_date, values = isinstance(by.column, Dates), by.column.values[order]
        names = {at + 0.5: groups.levels[groups.codes[order[at]]] if is_date else f"{values[at]:.4g}" for at in places}
        return order, Axis(f"samples in order of {by.name}", names, (0, n)), []
    ends = np.cumsum(groups.counts)
    middles = dict(zip((ends - groups.counts / 2).tolist(), groups.levels, strict=True))
    return order, Axis(by.name, middles, (0, n)), ends[:-1].tolist() if len(ends) <= _MOST_NAMED else []


def _round_limits(values: Floats) -> tuple[float, float]:
    low, high = extent([values.ravel()], 0.0)
    step = round_step((low, high), 10)
    return step * math.floor(low / step + 1e-9), step * math.ceil(high / step - 1e-9)


def _cells(values: Floats, edges: Ints, limits: tuple[float, float], label: str, open_ended: bool = False) -> Mark:
    """The first row of `values` goes at the top. With `open_ended`, the key says that values may pass the limits."""
    low, middle, high = (f"{value:z.6g}".replace("-", "−") for value in np.linspace(*limits, 3))
    key = (f"≤ {low}", middle, f"≥ {high}") if open_ended else (low, middle, high)
    shades = (values[::-1] - limits[0]) / (limits[1] - limits[0])
    return Mark("cells", edges.astype(float), np.arange(len(values) + 1) - 0.5, label=label, texts=key, shades=shades)


def _down(names: Sequence[str]) -> Axis:
    limits = -0.5, len(names) - 0.5
    if len(names) > _MOST_NAMED:
        return Axis(f"{len(names):,} sites", {}, limits)
    return Axis("", {len(names) - 1.0 - place: name for place, name in enumerate(names)}, limits)


def _grid(down: Sequence[str], along: Sequence[str], *marks: Mark) -> Panel:
    across = Axis("", {place + 0.5: name for place, name in enumerate(along)}, (0, len(along)))
    return Panel(across, _down(down), marks, wide=len(along) > 24, colours=DIVERGING)


def _about_gaps(values: Floats) -> list[str]:
    return ["grey cells have no value"] if np.isnan(values).any() else []
