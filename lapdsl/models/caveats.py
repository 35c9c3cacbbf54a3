"""The notes that say when a law does not describe the residuals."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl.inference import checks
from lapdsl.inference.fit import Fit
from lapdsl.noise.location import Distribution, Location
from lapdsl.result import Note, note

if TYPE_CHECKING:
    from lapdsl.arrays import Ints
    from lapdsl.data.table import Factor
    from lapdsl.models.model import Model

LAW_FREE = ("rank", "permutation")


class Cells(NamedTuple):
    """Each fitted row's group, as a number from 0, and what a message calls a group."""

    codes: Ints
    label: Callable[[int], str]


def crossed(factors: Mapping[str, Factor], n: int) -> Cells:
    """The cells that factors make together."""
    codes = np.zeros(n, dtype=np.intp)
    for factor in factors.values():
        codes = codes * len(factor.levels) + factor.codes
        codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]

    def label(cell: int) -> str:
        row = np.argmax(codes == cell)
        return ", ".join(f"{name} = {factor.levels[factor.codes[row]]}" for name, factor in factors.items())

    return Cells(codes.astype(np.min_scalar_type(codes.max())), label)  # narrow integers sort in one pass


def cells_of(model: Model) -> Cells | None:
    """The cells in which to compare spread. While most rows are in tiny ones, the finest factor is left out."""
    factors = dict(model.matrix.factors)
    while factors:
        cells = crossed(factors, len(model.rows))
        counts = np.bincount(cells.codes)
        large = counts[counts >= checks.SMALLEST_CELL]
        if len(large) > 1 and 2 * large.sum() >= len(model.rows):
            return cells
        del factors[max(factors, key=lambda name: (len(factors[name].levels), name))]
    return None


def law_notes(model: Model, test: str) -> list[Note]:
    """What the quick checks find, for a table of this test whose largest model this is."""
    fit = model.fit
    if not isinstance(fit.law, Location):
        return []
    cells = cells_of(model)
    found = checks.alarms(fit.law, fit.design, fit.solution.residuals, fit.dispersion, cells and cells.codes)
    notes = []
    if found.scale and found.scale.failed[0]:
        notes.append(scale_note(fit, found.scale, test))
    if found.shape and found.shape.failed[0] and test not in (*LAW_FREE, "bootstrap"):
        notes.append(shape_note(fit, found.shape))
    if cells and found.spread and found.spread.failed[0]:
        notes.append(spread_note(found.spread, cells))
    return notes


def _wrong_scale(fit: Fit) -> checks.Scale | None:
    law = fit.law
    found = isinstance(law, Distribution) and checks.scale(law, fit.design, fit.solution.residuals, fit.dispersion)
    return found if found and found.failed[0] else None


def scale_notes(fit: Fit) -> list[Note]:
    """The one check that bears on every standard error of a fit."""
    return [scale_note(fit, found)] if (found := _wrong_scale(fit)) else []


def drawing_notes(fit: Fit) -> list[Note]:
    """The same check, for data that are drawn from a fit's law."""
    if not (found := _wrong_scale(fit)):
        return []
    ratio = float(found.ratio[0])
    message = (
        f"The model's residuals are {width_words(ratio)} than its law allows, so the data drawn here are "
        f"{'cleaner' if ratio > 1 else 'noisier'} than yours. {_estimating(fit)}."
    )
    return [note("scale", message)]


def _estimating(fit: Fit) -> str:
    name = fit.law.scale_name
    return f"Type `noise {'laplace' if name == 'p' else fit.law.name}` and fit again to estimate {name}"


def width_words(ratio: float) -> str:
    if ratio >= 1:
        return f"{ratio:.3g} times wider"
    return f"{1 / ratio:.3g} times narrower" if ratio > 1e-6 else "all but zero, far narrower"


def scale_note(fit: Fit, found: checks.Scale, test: str | None = None) -> Note:
    ratio, name = float(found.ratio[0]), fit.law.scale_name
    suggests = f" (they suggest {name} = {found.suggested[0]:.3g}, not {fit.scale:g})" if ratio > 1e-6 else ""
    message = f"The residuals are {width_words(ratio)} than the law allows{suggests}"
    if test in LAW_FREE:
        return note("scale", f"{message}. The {test} test's P value does not depend on that.")
    cure = f"{_estimating(fit)}, or compare with `test=permutation`."
    return note(
        "scale", f"{message}, so standard errors and P values are too {'small' if ratio > 1 else 'large'}. {cure}"
    )


def shape_note(fit: Fit, found: checks.Shape | None) -> Note:
    """`found` says in what way the shape is off, if the quick check can tell."""
    skew, tails = (found.skew[0], found.tails[0]) if found else (0.0, 0.0)
    effect, cure = "may be off", "Type `plot qq` to see how"
    if max(abs(skew), abs(tails)) < 1.5:
        fault = "do not have the law's shape"
    elif abs(skew) > abs(tails):
        fault = f"are skewed to the {'right' if skew > 0 else 'left'} and the law is not"
        cure = "Transform the response (`log`, or `logit` for proportions)"
    elif tails > 0:
        fault = "have a sharper peak and heavier tails than the law"
        cure = f"Type `noise {'laplace' if fit.law.smooth else 'quantile'}` and fit again"
    else:
        fault = "have a flatter peak and lighter tails than the law"
        if not fit.law.smooth:
            effect, cure = "tend to be too small", "Type `noise normal` or `noise huber` and fit again"
    return note("shape", f"The residuals {fault}, so P values {effect}. {cure}, or compare with `test=permutation`.")


def spread_note(found: checks.Spread, cells: Cells) -> Note:
    ratio, wide, narrow = found.ratio[0], cells.label(found.widest[0]), cells.label(found.narrowest[0])
    message = (
        f"The residuals are {f'{ratio:.2g} times' if ratio < 100 else 'far'} wider where {wide} than where {narrow}, "
        "and every test assumes one spread. Transform the response (`log`) or fit with `weights=`; "
        "`confint method=bca resample=pairs` allows for it."
    )
    return note("spread", message)
