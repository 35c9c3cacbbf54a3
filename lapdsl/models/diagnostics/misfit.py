"""What to say when the residuals' scale, shape or spread is not what a law assumes."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.table import Factor
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.inference.diagnostics import residuals
from lapdsl.inference.fit import Fit
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics.advice import spread_obstacle
from lapdsl.models.diagnostics.caveats import Caveat
from lapdsl.models.structures import splits
from lapdsl.noise.calibration import GATE
from lapdsl.noise.law import Law
from lapdsl.result import Note, note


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
        large = counts[counts >= residuals.SMALLEST_CELL]
        if len(large) > 1 and 2 * large.sum() >= len(matrix.rows):
            return cells
        del factors[max(factors, key=lambda name: (len(factors[name].levels), name))]
    return None


def overlooked(fit: Fit, found: residuals.SpreadCheck, cells: Cells) -> bool:
    """Whether the cells differ in spread, and `spread=` does not already give each a scale of its own."""
    return bool(found.failed[0]) and not splits(fit.design.structure.spread, cells.codes)


def misfit_caveats(fit: Fit, matrix: ModelMatrix, assumed: Assumes) -> list[Caveat]:
    """Test the residuals' scale, shape and equality of spread, as far as a result assumes those. Return one caveat for
    each test that fails. A wrong scale or unequal spread also distorts the residuals' shape, so `shape` is only
    reported when neither was found.
    """
    caveats = [*scale_caveats(fit), *(spread_caveats(fit, matrix) if Assumes.EQUAL_SPREAD in assumed else [])]
    if caveats or Assumes.SHAPE not in assumed or fit.law.density is None:
        return caveats
    found = residuals.shape(fit.law.density, fit.design, fit.solution.residuals, fit.dispersion)
    return [shape_caveat(fit, found)] if found and found.failed[0] else []


def spread_caveats(fit: Fit, matrix: ModelMatrix) -> list[Caveat]:
    """One caveat if the cells of the model's factors differ in spread, and `spread=` does not allow for that."""
    cells = None if fit.law.discrete else cells_of(matrix)
    found = cells and residuals.spread(fit.design, fit.solution.residuals, cells.codes)
    return [spread_caveat(fit, found, cells)] if cells and found and overlooked(fit, found, cells) else []


def scale_caveats(fit: Fit) -> list[Caveat]:
    """What was done about a stated scale that the residuals refute; and a warning for results that still rest on it."""
    law, calibration = fit.law, fit.calibration
    found = law.density and residuals.scale(law.density, fit.design, fit.solution.residuals, fit.dispersion)
    caveats = [scale_caveat(fit, found)] if found and found.failed[0] else []
    if calibration.refuted is None or calibration.widening is None or not calibration.refuted[0]:
        return caveats
    if not law.additive:
        code, done = "overdispersion", "so the dispersion was measured, as in a quasi-likelihood fit"
        fact = f"The rows vary {calibration.widening[0]:.3g} times as much as the {law.name} law allows"
    elif (found and found.p_value[0] / 2 >= GATE) or (found and found.ratio[0] < 1):
        code, fact, done = "scale", "The residuals have a flatter peak than the law", "so ζ was measured from them"
    else:
        code, done = "scale", "so their own scale was measured"
        fact = _width_fact(fit, found) if found else "The residuals are wider than the law allows"
    message = f"{fact}, {done}. Standard errors, intervals and starred P values allow for that."
    return [*(caveat for caveat in caveats if caveat.threatens), Caveat(code, message, Assumes.CALIBRATION)]


def drawing_notes(fit: Fit) -> list[Note]:
    """The same check, for data that are drawn from a fit's law. They have the measured scale, if there is one."""
    caveats = scale_caveats(fit)
    if not caveats:
        return []
    if caveats[-1].threatens is Assumes.CALIBRATION:
        message = "The model's residuals are wider than its law allows, so the data are drawn with their own scale."
    else:
        message = "The data drawn here have the scale that the law was given, which is not that of the residuals."
    return [note(caveats[-1].code, message)]


def instead(law: Law) -> str:
    """What to type for a result that does not take a law at its word."""
    return "Leave out `trust=true`" if law.trusted else "Leave out `test=`"


def width_words(ratio: float) -> str:
    if ratio >= 1:
        return f"{ratio:.3g} times wider"
    return f"{1 / ratio:.3g} times narrower" if ratio > 1e-6 else "all but zero, far narrower"


def _width_fact(fit: Fit, found: residuals.ScaleCheck) -> str:
    ratio, name = float(found.ratio[0]), fit.law.scale_name
    suggests = f" (they suggest {name} = {found.suggested[0]:.3g}, not {fit.scale:g})" if ratio > 1e-6 else ""
    return f"The residuals are {width_words(ratio)} than the law allows{suggests}"


def scale_caveat(fit: Fit, found: residuals.ScaleCheck) -> Caveat:
    """A scale that is too wide is still believed, since only the user knows whether the residuals are typical."""
    if found.ratio[0] < 1:
        cure = f"If `{fit.law.scale_name}` is in doubt, leave it out of the `noise` line"
        return Caveat("scale", f"{_width_fact(fit, found)}, so P values that rest on it are cautious. {cure}.")
    message = f"{_width_fact(fit, found)}, so what rests on the law looks too certain. {instead(fit.law)}."
    return Caveat("scale", message, Assumes.SCALE)


def shape_caveat(fit: Fit, found: residuals.ShapeCheck | None) -> Caveat:
    """`found` says in what way the shape is off, if the quick check can tell."""
    skew, tails = (found.skew[0], found.tails[0]) if found else (0.0, 0.0)
    if max(abs(skew), abs(tails)) < 1.5:
        fault = "do not have the law's shape"
    elif abs(skew) > abs(tails):
        fault = f"are skewed to the {'right' if skew > 0 else 'left'} and the law is not"
    else:
        fault = f"have a {'sharper peak and heavier' if tails > 0 else 'flatter peak and lighter'} tails than the law"
    cure = instead(fit.law) if fit.law.any_shape else "Tests under `noise auto` assume no shape"
    return Caveat("shape", f"The residuals {fault}, as `plot qq` shows. {cure}.", Assumes.SHAPE)


def spread_caveat(fit: Fit, found: residuals.SpreadCheck, cells: Cells) -> Caveat:
    ratio, wide, narrow = found.ratio[0], cells.label(found.widest[0]), cells.label(found.narrowest[0])
    size = f"{ratio:.2g} times" if ratio < 100 else "far"
    allowed = "gives all one spread" if fit.design.structure.spread is None else "does not allow for that"
    message = (
        f"The residuals are {size} wider where {wide} than where {narrow}, but the model {allowed}. Whatever rests "
        f"on that can look far too certain. {_spread_cure(fit, cells)}."
    )
    return Caveat("spread", message, Assumes.EQUAL_SPREAD)


def _spread_cure(fit: Fit, cells: Cells) -> str:
    if not cells.term or spread_obstacle(fit):
        return "The default test of `noise auto` allows for that"
    if not splits(cells.codes, fit.design.structure.spread):  # which `spread=` must go on telling apart
        return f"Fit again with `:{cells.term}` added to `spread`"
    return f"Fit again with `spread={cells.term}`"
