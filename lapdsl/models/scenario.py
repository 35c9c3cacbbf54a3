"""What `simulate` and `power` share: a true state of affairs, from which responses can be drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl.errors import LapError
from lapdsl.models.caveats import drawing_notes
from lapdsl.noise.law import Law
from lapdsl.noise.location import Distribution, Location
from lapdsl.result import Note
from lapdsl.runtime.options import Option

if TYPE_CHECKING:
    from numpy.random import Generator

    from lapdsl.arrays import Floats
    from lapdsl.inference.fit import Fit
    from lapdsl.runtime.call import Call
    from lapdsl.solvers.design import Design

MEANS = Option("means", "numbers", "each group's true centre; a probability or a rate under binomial or Poisson noise")
MOST_ROWS = 10_000_000


class Noise(NamedTuple):
    """A law at a known scale. One that is no whole distribution takes its errors from a fit's residuals, `pool`."""

    law: Law
    scale: Floats
    description: str
    pool: Floats | None = None
    notes: Sequence[Note] = ()

    def draw(self, rng: Generator, design: Design, linear: Floats, count: int) -> Floats:
        """`count` responses around the linear predictor (n,)."""
        if self.pool is None:
            return self.law.draw(rng, design, linear[None], self.scale, count)
        errors = rng.choice(self.pool, (count, design.n))
        return linear + (errors if design.row_scale is None else errors / design.row_scale)


def fitted_noise(fit: Fit) -> Noise:
    law, description = fit.law, fit.law.describe(fit.dispersion)
    if isinstance(law, Distribution) or not isinstance(law, Location):
        return Noise(law, fit.dispersion.scale, description, notes=drawing_notes(fit))
    pool = np.sort(law.free_residuals(fit.design, fit.solution.residuals)[0])
    return Noise(law, fit.dispersion.scale, f"{description}, with errors drawn from the residuals", pool)


def session_noise(call: Call) -> Noise:
    """The current law. What it leaves open is taken from the current model, if that was fitted under it."""
    law, model = call.law, call.state.current
    scale = law.parameters().get(law.scale_name, 1.0)
    whole = isinstance(law, Distribution) or not isinstance(law, Location)
    if whole and isinstance(scale, float | int):
        return Noise(law, np.array([float(scale)]), law.describe())
    if model and model.law == law:
        noise = fitted_noise(model.fit)
        return noise._replace(description=f"{noise.description}, as in the fit of {model.formula.text}")
    if whole:
        fault = f"`{law.scale_name}` is not known"
        given = f"give it, as in `noise {law.name} {law.scale_name}=2`"
        cure = given if isinstance(law, Location) else f"type plain `noise {law.name}`"
    else:
        fault, cure = (
            f"the {law.name} law does not say what the errors are",
            "choose one that does (`noise laplace p=2`)",
        )
    raise LapError(f"{fault}, so there is nothing to draw from; {cure}, or fit a model to some data first")


def linear_means(call: Call, law: Law) -> Floats:
    """`means=` on the scale of the linear predictor. A link is inverted by bisection, since a law need not know how."""
    means = np.array(call.options["means"], dtype=float)
    if np.abs(means).max() > 1e15:
        raise LapError("these `means` are too large to compute with; choose other units", call.span("means"))
    if isinstance(law, Location):
        return means
    low, high = np.full(len(means), -36.0), np.full(len(means), 36.0)
    least, most = law.mean(low[:1])[0][0], law.mean(high[:1])[0][0]
    if np.any((means <= least) | (means >= most)):
        within = "above 0" if most > 1 else "between 0 and 1"
        raise LapError(f"under the {law.name} law each of `means` must be {within}", call.span("means"))
    for _ in range(60):
        middle = (low + high) / 2
        above = law.mean(middle)[0] > means
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return low


def limit_rows(call: Call, rows: int, most: int = MOST_ROWS) -> None:
    call.limit("rows", rows, call.span("n"))
    if rows > most:
        raise LapError(f"that makes {rows:,} rows, and the limit here is {most:,}; use a smaller `n`", call.span("n"))
