"""The caveats that say when a law does not describe the residuals."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.table import Factor
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.inference import checks
from lapdsl.inference.fit import Fit
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.advice import free_errors, groups_obstacle, spread_obstacle
from lapdsl.models.caveats import Caveat
from lapdsl.models.structures import splits
from lapdsl.result import Note, note
from lapdsl.solvers.groups import Grouping


class Cells(NamedTuple):
    """Each fitted row's group, as a number from 0, and what a message calls a group."""

    codes: Ints
    label: Callable[[int], str]
    term: str | None = None  # as `spread=` would name them


def crossed(factors: Mapping[str, Factor], n: int) -> Cells:
    """The cells that factors make together."""
    codes = np.zeros(n, dtype=np.intp)
    for factor in factors.values():
        codes = codes * len(factor.levels) + factor.codes
        codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]

    def label(cell: int) -> str:
        row = np.argmax(codes == cell)
        return ", ".join(f"{name} = {factor.levels[factor.codes[row]]}" for name, factor in factors.items())

    return Cells(
        codes.astype(np.min_scalar_type(codes.max())), label, ":".join(factors)
    )  # narrow integers sort in one pass


def cells_of(matrix: ModelMatrix) -> Cells | None:
    """The cells in which to compare spread. While most rows are in tiny ones, the finest factor is left out."""
    factors = dict(matrix.factors)
    while factors:
        cells = crossed(factors, len(matrix.rows))
        counts = np.bincount(cells.codes)
        large = counts[counts >= checks.SMALLEST_CELL]
        if len(large) > 1 and 2 * large.sum() >= len(matrix.rows):
            return cells
        del factors[max(factors, key=lambda name: (len(factors[name].levels), name))]
    return None


def overlooked(fit: Fit, found: checks.SpreadCheck, cells: Cells) -> bool:
    """Whether the cells differ in spread, and `spread=` does not already give each a scale of its own."""
    return bool(found.failed[0]) and not splits(fit.design.structure.spread, cells.codes)


def misfit_caveats(fit: Fit, matrix: ModelMatrix) -> list[Caveat]:
    """What the quick checks find, for a table whose largest model this is."""
    if fit.law.discrete:
        return []
    cells = cells_of(matrix)
    found = checks.alarms(fit.law, fit.design, fit.solution.residuals, fit.dispersion, cells and cells.codes)
    caveats = []
    if found.scale and found.scale.failed[0]:
        caveats.append(scale_caveat(fit, found.scale))
    if found.shape and found.shape.failed[0]:
        caveats.append(shape_caveat(fit, found.shape))
    if cells and found.spread and overlooked(fit, found.spread, cells):
        caveats.append(spread_caveat(fit, found.spread, cells))
    return caveats


def spread_caveats(fit: Fit, matrix: ModelMatrix) -> list[Caveat]:
    """The one check that bears on a finding even if the robust test shares it."""
    cells = None if fit.law.discrete else cells_of(matrix)
    found = cells and checks.spread(fit.design, fit.solution.residuals, cells.codes)
    return [spread_caveat(fit, found, cells)] if cells and found and overlooked(fit, found, cells) else []


def _wrong_scale(fit: Fit) -> checks.ScaleCheck | None:
    found = fit.law.density and checks.scale(fit.law.density, fit.design, fit.solution.residuals, fit.dispersion)
    return found if found and found.failed[0] else None


def scale_caveats(fit: Fit) -> list[Caveat]:
    """The one check that bears on every standard error of a fit."""
    return [scale_caveat(fit, found)] if (found := _wrong_scale(fit)) else []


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


def scale_caveat(fit: Fit, found: checks.ScaleCheck) -> Caveat:
    ratio, name = float(found.ratio[0]), fit.law.scale_name
    suggests = f" (they suggest {name} = {found.suggested[0]:.3g}, not {fit.scale:g})" if ratio > 1e-6 else ""
    fact = f"The residuals are {width_words(ratio)} than the law allows{suggests}"
    effect = f"so standard errors and P values are too {'small' if ratio > 1 else 'large'}"
    cure = f"{_estimating(fit)}, or compare with `test=robust`"
    if ratio > 1 and not groups_obstacle(fit, Grouping.of("row", np.arange(fit.design.n))):
        cure += ". If the law is the instrument's, add `+ (1 | row)` for the differences between subjects"
    return Caveat("scale", f"{fact}, {effect}. {cure}.", Assumes.SCALE, fact)


def shape_caveat(fit: Fit, found: checks.ShapeCheck | None) -> Caveat:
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
    message = f"The residuals {fault}, so P values {effect}. {cure}, or compare with `test=robust`."
    return Caveat("shape", message, Assumes.SHAPE)


def spread_caveat(fit: Fit, found: checks.SpreadCheck, cells: Cells) -> Caveat:
    ratio, wide, narrow = found.ratio[0], cells.label(found.widest[0]), cells.label(found.narrowest[0])
    size = f"{ratio:.2g} times" if ratio < 100 else "far"
    allowed = "gives all one spread" if fit.design.structure.spread is None else "does not allow for that"
    message = (
        f"The residuals are {size} wider where {wide} than where {narrow}, but the model {allowed}, so P values can "
        f"be far too small. {_spread_cure(fit, cells)}."
    )
    return Caveat("spread", message, Assumes.EQUAL_SPREAD)


def _spread_cure(fit: Fit, cells: Cells) -> str:
    transform = "if the spread grows with the level, transform the response (`log`)"
    if cells.term and not spread_obstacle(fit):
        if not splits(cells.codes, fit.design.structure.spread):  # which `spread=` must go on telling apart
            return f"Fit again with `:{cells.term}` added to `spread`; or, {transform}"
        return f"Fit again with `spread={cells.term}`; or, {transform}"
    errors = free_errors(fit)
    if not fit.law.additive:
        return f"Use `summary se={errors}`"
    return f"Use `summary se={errors}`; or, {transform}" if errors else transform.capitalize()
