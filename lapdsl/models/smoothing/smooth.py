"""Curves and densities that assume no form."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.inference.smoothing.bandwidths import KernelCurve, Scale, curve_bandwidth, density_bandwidth
from lapdsl.inference.smoothing.curves import Bounds, density_at, lowess, lowess_errors
from lapdsl.models.smoothing.sample import Sample
from lapdsl.noise.reference import critical_value
from lapdsl.result import Heading, Note, Result, View, note, report

METHODS = {"linear": "Local linear fit", "constant": "Local constant fit", "lowess": "LOWESS"}

_POINTS = 11  # of a table, unless others are asked for


class Smooth(NamedTuple):
    """`evaluate` gives estimates, standard errors and df (3, points), and `unbiased` those of a rougher curve that does
    not flatten bends. A density's `x` is the sample itself.
    """

    sample: Sample
    title: str
    x_name: str
    x: Floats
    evaluate: Callable[[Floats], Floats]
    level: float
    info: dict[str, Any]
    how: str
    notes: list[Note]
    unbiased: Callable[[Floats], Floats] | None = None

    @property
    def is_density(self) -> bool:
        return self.info["method"] == "density"

    def band(self, at: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Estimate, standard error, and the pointwise interval, which takes in that of the unbiased curve."""
        estimate, se, df = np.stack([curve(at) for curve in (self.evaluate, self.unbiased) if curve], axis=1)
        margin = critical_value(self.level, df) * se
        lower, upper = (estimate - margin).min(axis=0), (estimate + margin).max(axis=0)
        return estimate[0], se[0], np.maximum(lower, 0) if self.is_density else lower, upper

    def table(self, points: Sequence[float] | None) -> Result:
        low, high = float(self.x.min()), float(self.x.max())
        at = np.array(points, float) if points else np.linspace(low, high, _POINTS)
        inside = np.full(len(at), True) if self.is_density else (at >= low) & (at <= high)
        cells = np.full((4, len(at)), np.nan)
        cells[:, inside] = self.band(at[inside])
        keys = ("estimate", "se", "lower", "upper")
        key = f"{self.x_name}.at" if self.x_name in keys else self.x_name
        rows = [dict(zip((key, *keys), values, strict=True)) for values in zip(at, *cells, strict=True)]
        notes = [*self.sample.notes, *self.notes]
        if not inside.all():
            message = f"The data have `{self.x_name}` from {low:g} to {high:g}, and the curve says nothing beyond."
            notes.append(note("extrapolation", message))
        if np.isnan(cells[1, inside]).any():
            message = "The curve passes through too many rows to leave scatter for every interval. Smooth it more."
            notes.append(note("small-sample", message))
        share = f"{100 * self.level:g}%"
        labels = (self.x_name, "Density" if self.is_density else "Estimate", "Std. Error")
        headings = tuple(map(Heading, (key, *keys), (*labels, f"Lower {share}", f"Upper {share}")))
        bias = "allows for" if self.unbiased else "leaves out"
        below = f"Each interval is for one point, and {bias} the bias of smoothing. `plot` draws the curve."
        view = View(self.title, (self.how, *self.sample.setting.heading), headings, (below,), subject=self)
        return report("smooth", rows, self.info | {"n": len(self.x), "level": self.level}, notes, view)


def covariate_of(sample: Sample) -> tuple[str, Floats]:
    matrix = sample.matrix
    if matrix.factors or len(matrix.formula.terms) != 1 or np.count_nonzero(matrix.assign) != 1:
        raise LapError("a curve takes one numeric covariate, as in `smooth y ~ x`; `where` chooses a group")
    x = matrix.x[:, -1]
    if np.ptp(x) <= max(1e-12 * np.abs(x).max(), 1e-100) or np.abs(x).max() > 1e100:
        raise LapError(f"`{matrix.names[-1]}` is the same in every row, or too large to compute with")
    return matrix.names[-1].strip("`"), x


def kernel_smooth(sample: Sample, method: str, bandwidth: float | None, level: float) -> Smooth:
    (name, x), y, linear = covariate_of(sample), sample.y, method == "linear"
    scale, h = (Scale(), bandwidth) if bandwidth and _usable(bandwidth, x) else curve_bandwidth(x, y, linear)
    curve, along = KernelCurve(scale(x), y, h, linear), _scale_words(scale, sample.matrix.names[-1], x)
    return Smooth(
        sample,
        f"{METHODS[method]} of {sample.matrix.formula.text}",
        name,
        x,
        lambda at: curve.evaluate(scale(at)),
        level,
        {"method": method, "bandwidth": h, "along": along, "cross_validated": bandwidth is None},
        f"{_bandwidth_words(h, bandwidth)} along {along}; the curve is worth {curve.parameters:.1f} coefficients",
        sample.dependence_notes(curve.residuals),
        lambda at: curve.evaluate(scale(at), bending=True),
    )


def _scale_words(scale: Scale, name: str, x: Floats) -> str:
    """The expression that the curve is smoothed along."""
    if scale.origin is None:
        return name
    if scale.origin > x[0]:
        return f"log({scale.origin:.15g} - {name})"
    return (
        f"log({name} {'-' if scale.origin > 0 else '+'} {abs(scale.origin):.15g})" if scale.origin else f"log({name})"
    )


def lowess_smooth(sample: Sample, span: float, level: float) -> Smooth:
    (name, x), y = covariate_of(sample), sample.y
    ordered, curve = lowess(x, y, span)
    residuals = y - np.interp(x, ordered, curve)
    in_order = residuals[np.argsort(x, kind="stable")]
    return Smooth(
        sample,
        f"{METHODS['lowess']} of {sample.matrix.formula.text}",
        name,
        x,
        lambda at: np.vstack([np.interp(at, ordered, curve), lowess_errors(ordered, in_order, span, at)]),
        level,
        {"method": "lowess", "bandwidth": None, "span": span},
        f"Each point rests on the nearest {100 * span:.3g}% of the rows, and outliers count for less",
        sample.dependence_notes(residuals),
    )


def density_smooth(sample: Sample, bandwidth: float | None, given: Bounds | None, level: float) -> Smooth:
    y = sample.y
    bounds = given or _natural_bounds(y)
    if y.min() < bounds[0] or y.max() > bounds[1]:
        raise LapError(f"`{sample.name}` runs from {y.min():g} to {y.max():g}, which is beyond these `bounds`")
    h = _usable(bandwidth, y) or density_bandwidth(y, bounds)
    how = _bandwidth_words(h, bandwidth)
    if near := [f"{bound:g}" for bound in bounds if np.abs(y - bound).min() < 6 * h]:
        how += f"; reflected at {' and '.join(near)}"
        how += "" if given else ", which `bounds=[-inf, inf]` turns off"
    return Smooth(
        sample,
        f"Kernel density of {sample.name}",
        sample.name.strip("`"),
        y,
        lambda at: np.vstack([*density_at(y, np.clip(at, -1e100, 1e100), h, bounds), np.full(len(at), len(y) - 1)]),
        level,
        {"method": "density", "bandwidth": h, "cross_validated": bandwidth is None, "bounds": bounds},
        how,
        sample.dependence_notes(y),
    )


def _natural_bounds(y: Floats) -> Bounds:
    """Those of proportions, of percentages that reach 100, or of amounts."""
    if y.min() < 0:
        return -math.inf, math.inf
    if y.max() <= 1:
        return 0.0, 1.0
    return 0.0, 100.0 if y.max() == 100 else math.inf


def _usable(bandwidth: float | None, x: Floats) -> float | None:
    width = float(np.ptp(x))
    if bandwidth and not width / 1e6 <= bandwidth <= 10 * width:
        raise LapError(f"the values span {width:.3g}, so give a `bandwidth` from {width / 1e6:.2g} to {10 * width:.2g}")
    return bandwidth


def _bandwidth_words(h: float, given: float | None) -> str:
    return f"Bandwidth {h:.4g} ({'given' if given else 'by cross-validation'})"
