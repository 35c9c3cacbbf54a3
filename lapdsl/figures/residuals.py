"""`plot residuals` and `plot qq`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.figures.laws import bell_shaped
from lapdsl.inference.fit import Fit
from lapdsl.inference.resampling.batches import in_batches
from lapdsl.inference.smoothing.curves import histogram, kernel_density, lowess, normal_density
from lapdsl.models.model import Model
from lapdsl.report.plots.picture import GREY, INK, Axis, Mark, Panel, Picture, Plot, percent, rule

if TYPE_CHECKING:
    from numpy.random import Generator

_SMOOTHED_ROWS = 10_000
_RANKS = 1_000  # order statistics that stand for any more


def residual_plot(model: Model) -> Plot:
    """Two panels: the residuals' histogram beside the law, and the residuals against the fitted values."""
    fit, name = model.fit, _name(model.fit)
    spread, caption = _distribution(fit, name)
    fitted = model.fitted_values
    marks = [rule(y=[0]), Mark("points", fitted, fit.residuals)]
    if np.ptp(fitted) > 1e-10 * np.abs(fitted).max():
        rows = np.argsort(fitted, kind="stable")[_evenly(len(fitted), _SMOOTHED_ROWS)]
        # The residuals of counts are skewed, and playing down the large ones would bend the curve; R does the same.
        x, curve = lowess(fitted[rows], fit.residuals[rows], rounds=3 if fit.law.additive else 0)
        marks.append(Mark("line", x, curve, label="LOWESS", colour=1))
        if len(rows) < len(fitted):
            caption.append(f"LOWESS uses {len(rows):,} of the rows, evenly spread over the fitted values.")
    panels = [spread, Panel(Axis("fitted value"), Axis(name), marks)]
    return Plot(
        Picture(f"Residuals of {model.formula.text}", "; ".join(model.heading), panels), caption, {}, model.caveats()
    )


def _name(fit: Fit) -> str:
    """What the residuals are called; an error if there are none to speak of."""
    if fit.df_residual < 2 or np.ptp(fit.residuals) <= 1e-14 * np.abs(fit.y * _row_scale(fit)).max():
        cause = "leaves fewer than 2 residual degrees of freedom" if fit.df_residual < 2 else "fits every row alike"
        raise LapError(f"the model {cause}, so there are no residuals to draw; bare `plot` shows the fit")
    if not fit.law.additive:
        return "Pearson residual"
    return "residual" if fit.design.row_scale is None else "weighted residual"


def _row_scale(fit: Fit) -> Floats | float:
    return 1.0 if fit.design.row_scale is None else fit.design.row_scale


def _evenly(count: int, most: int) -> Ints:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _distribution(fit: Fit, name: str) -> tuple[Panel, list[str]]:
    law, values, caption = fit.law, fit.residuals, []
    if law.additive and not law.smooth and fit.design.rank:
        free = law.free_residuals(fit.design, fit.solution.residuals)[0]
        if np.ptp(free) > 1e-9 * np.ptp(values):
            values, which = free, "residual" if fit.design.rank == 1 else f"{fit.design.rank:,} residuals"
            caption.append(f"The histogram leaves out the smallest {which}, which such a fit pulls to zero.")
    first, third = np.quantile(values, [0.25, 0.75])
    fence = 8 * (third - first) if third - first > 1e-9 * np.ptp(values) else np.inf
    seen = values[(values >= first - fence) & (values <= third + fence)]
    edges, heights = histogram(values, seen.min(), seen.max())
    if beyond := np.count_nonzero((values < edges[0]) | (values > edges[-1])):
        caption.append(f"The histogram stops short of {beyond:,} far out, which the other panel shows.")
    room = (edges[-1] - edges[0]) / 12
    at = np.linspace(edges[0] - room, edges[-1] + room, 301)
    marks = [
        Mark("bars", edges, heights, label="histogram", colour=GREY),
        Mark("line", at, kernel_density(values, at), label="kernel density", colour=INK, dash="dashed"),
    ]
    top = max(heights.max(), marks[1].y.max())
    if not (law.density and bell_shaped(law.density, fit.scale)):
        normal = normal_density(at, values.mean(), values.std(ddof=1))
        marks.append(Mark("line", at, normal, label="normal", colour=1, dash="dotted"))
        top = max(top, normal.max())
    if law.density:
        near = law.density.tail_point(
            np.geomspace(1e-3, 1, 40), fit.scale
        )  # a law far narrower than the residuals needs these
        z = np.union1d(at, np.clip([*near, *-near, 0.0], at[0], at[-1]))
        density = np.exp(law.density.log_density(z, fit.scale))
        marks.append(Mark("line", z, density, label=f"{law.name} law"))
        if density.max() > 2.5 * top:
            caption.append(f"The law's peak, at {density.max():.3g}, is off the top.")
        top = np.clip(density.max(), top, 2.5 * top)
    else:
        how = "" if fit.design.structure.plain else "With groups or `spread`, "
        caption.append(f"{how}{'the' if how else 'The'} {law.name} law gives its residuals no density to draw.")
    return Panel(Axis(name, limits=(at[0], at[-1])), Axis("density", limits=(0.0, 1.06 * top)), marks), caption


def fewest_draws(level: float) -> int:
    """The draws whose least and greatest enclose a further one with this probability."""
    return math.ceil(2 / (1 - level) - 1 - 1e-6)


def qq_plot(model: Model, level: float, draws: int, rng: Generator) -> Plot:
    """Atkinson's envelope: the sorted residuals of refits to data drawn from the fitted law."""
    fit, law, name = model.fit, model.law, _name(model.fit)
    n = fit.design.n
    ends = np.geomspace(1, n, _RANKS // 3).astype(int)
    ranks = np.arange(n) if n <= _RANKS else np.unique([*(ends - 1), *(n - ends), *_evenly(n, _RANKS // 3)])
    drawn = in_batches(
        lambda own, count: _refits(fit, own, count)[:, ranks], rng, draws, n * max(fit.design.rank, 1), "refits"
    )
    drawn = drawn[np.isfinite(drawn).all(axis=1)]
    if len(drawn) < fewest_draws(level):
        raise LapError(f"only {len(drawn):,} of {draws:,} simulated data sets could be fitted; raise `draws`")
    low, expected, high = np.quantile(drawn, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="weibull")
    observed = np.sort(fit.residuals)[ranks]
    slack = 1e-9 * np.abs(observed).max()
    out = (observed < low - slack) | (observed > high + slack)
    marks = [
        Mark("band", expected, low=low, high=high, label=f"{percent(level)} envelope", colour=GREY),
        Mark("line", expected[[0, -1]], expected[[0, -1]], label="expected", colour=GREY),
        Mark("points", expected[~out], observed[~out], label="" if out.all() else "inside"),
        Mark("points", expected[out], observed[out], label="outside" if out.any() else "", colour=1),
    ]
    outside = int(out.sum())
    caption = [
        f"{outside:,} of {len(ranks):,} points {'lies' if outside == 1 else 'lie'} outside the envelope of "
        f"{len(drawn):,} refits. It holds for each point alone, and neighbours stray together; `check` gives a verdict."
    ]
    if len(ranks) < n:
        caption.append(f"The points are a choice of the {n:,} sorted residuals, with all the most extreme.")
    if not law.generative:
        caption.append(f"The {law.name} law assumes no density: the envelope is that of the noise which suits it best.")
    elif fit.calibration.measured:
        caption.append("Standard errors and tests are measured from the residuals, and do not rest on this shape.")
    panel = Panel(Axis(f"expected under the {law.name} law"), Axis(name), marks)
    picture = Picture(f"QQ plot of {model.formula.text}", "; ".join(model.heading), [panel])
    return Plot(picture, caption, {"level": level, "draws": len(drawn), "outside": outside}, model.caveats())


def _refits(fit: Fit, rng: Generator, count: int) -> Floats:
    """Sorted residuals. An estimated scale follows the data, so each refit is then stretched to the observed size."""
    scale = fit.dispersion.scale
    y = fit.law.draw(rng, fit.design, fit.linear[None], scale, count)
    solution = fit.law.solve(fit.design, y, np.repeat(scale, count), central=not fit.unique)
    residuals = np.where(np.isfinite(solution.deviance)[:, None], np.sort(solution.residuals, axis=1), np.nan)
    if fit.dispersion.df is None:
        return residuals
    sizes = np.abs(residuals).mean(axis=1, keepdims=True)
    return residuals * (np.abs(fit.residuals).mean() / np.where(sizes > 0, sizes, np.nan))
