"""What `simulate` and `power` share: a true state of affairs, from which responses can be drawn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Generator, Ints
from lapdsl.errors import LapError
from lapdsl.inference.fit import Fit
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.inference.widths import widths_of
from lapdsl.models.diagnostics import CHECKS, note_of
from lapdsl.models.diagnostics.scale import scale_findings
from lapdsl.models.model import Model
from lapdsl.models.penalised.model import Penalised
from lapdsl.noise.law import Law
from lapdsl.result import Note, note
from lapdsl.solvers.design.matrix import Design


class Noise(NamedTuple):
    """A law at a known scale. One that is no whole distribution takes its errors from a fit's residuals, `pool`."""

    law: Law
    scale: Floats
    description: str
    pool: Floats | None = None
    notes: Sequence[Note] = ()
    widths: Floats | None = None  # what multiplies each row's error, if their spread is unequal

    def with_rows(self, rows: Ints) -> "Noise":
        """Return the noise of a study that is made of these rows."""
        return self if self.widths is None else self._replace(widths=self.widths[rows])

    def draw(self, rng: Generator, design: Design, linear: Floats, count: int) -> Floats:
        """`count` responses around the linear predictor (n,)."""
        if self.widths is not None:
            return linear + self.widths * self._replace(widths=None).draw(rng, design, np.zeros(design.n), count)
        if self.pool is None:
            return self.law.draw(rng, design, linear[None], self.scale, count)
        errors = design.structure.redrawn(rng, self.pool, count, design.n)
        return linear + (errors if design.row_scale is None else errors / design.row_scale)


def fitted_noise(fit: Fit) -> Noise:
    """Return the noise that a fit describes: its law at the fitted scale, or its residuals if it has no density."""
    dispersion = fit.calibration.noise
    law = fit.law.holding(dispersion)
    description = law.describe(fit.dispersion)
    if names := ", ".join(dict.fromkeys(grouping.name for grouping in fit.design.structure.groups)):
        description += f", with new levels of {names} that vary as fitted"
    if law.generative or not fit.design.structure.plain:
        return Noise(law, dispersion.scale, description, notes=_scale_notes(fit))
    pool = np.sort(law.free_residuals(fit.design, fit.solution.residuals)[0])
    return Noise(law, fit.dispersion.scale, f"{description}, with errors drawn from the residuals", pool)


def _scale_notes(fit: Fit) -> list[Note]:
    """Which scale the drawn data have, if the stated one is not that of the residuals."""
    if not (found := scale_findings(fit)):
        return []
    check = CHECKS[found[-1].check]
    if check.threatens is Assumes.CALIBRATION:
        message = "The model's residuals are wider than its law allows, so the data are drawn with their own scale."
    else:
        message = "The data drawn here have the scale that the law was given, which is not that of the residuals."
    return [note(check.code, message)]


def model_noise(model: Model, *further_checks: str) -> Noise:
    """Return a model's noise, with a note on any groups, slopes or spread that its rows have and draws would lack."""
    noise, checks = fitted_noise(model.fit), [*further_checks, "grouped", "renumbered", "slopes"]
    if widths := widths_of(model.fit):
        description = f"{noise.description}, and the residuals' unequal spread"
        noise = fitted_noise(widths.evened)._replace(description=description, widths=widths.fitted)
    else:
        checks.append("spread")
    return noise._replace(notes=[*noise.notes, *map(note_of, model.fails(*checks))])


def _unlike_current(law: Law, model: Model | None) -> list[Note]:
    """A law with a given scale may be the instrument's alone, while the model under it has more variation."""
    if model is None or model.law != law or not model.fit.design.structure.groups:
        return []
    message = (
        "`means` makes independent rows with the law's noise alone, and none of the differences between groups that "
        "the current model has. Leave out `means` to draw from that model."
    )
    return [note("grouped", message)]


def session_noise(law: Law, model: Model | None) -> Noise:
    """Return the current law's noise. What the law leaves open comes from the current model, if that has this law."""
    if law.discrete and not law.has_likelihood(np.zeros(1), None):
        raise LapError(
            f"`means` makes single trials, and the {law.name} law needs several in a row; fit a model to rows with "
            "such trials, and leave out `means`"
        )
    scale = law.parameters().get(law.scale_name, None if law.additive else 1.0)
    unknown = [name for name, value in law.parameters().items() if value is None]
    if law.generative and isinstance(scale, float | int) and not unknown:
        return Noise(law, np.array([float(scale)]), law.describe(), notes=_unlike_current(law, model))
    if model and model.law == law and not isinstance(model, Penalised):
        if not model.fit.design.structure.plain:
            raise LapError(
                "`means` makes independent rows of one spread, unlike the current model's; leave it out to use "
                "that model, or give the law its scale"
            )
        noise = fitted_noise(model.fit)
        return noise._replace(description=f"{noise.description}, as in the fit of {model.formula.text}")
    if law.generative and unknown:
        fault = f"`{unknown[-1]}` is not known"
        shown = law.parameters() if law.own_scales else {law.scale_name: None}
        example = " ".join(f"{name}={value or 2:g}" for name, value in shown.items())
        given = f"give it, as in `noise {law.name} {example}`"
        cure = given if law.additive or law.own_scales else f"type plain `noise {law.name}`"
    else:
        fault = f"the {law.name} law does not say how large the errors are"
        cure = "choose one that does (`noise laplace p=2`)"
    raise LapError(f"{fault}, so there is nothing to draw from; {cure}, or fit a model to some data first")
