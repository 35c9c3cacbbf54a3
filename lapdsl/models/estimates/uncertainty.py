"""What a table's standard errors rest on: the covariance that was chosen, and the notes about it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lapdsl.arrays import Generator
from lapdsl.errors import LapError
from lapdsl.inference.covariance import Covariance
from lapdsl.inference.tests.protocol import Assumes, assumed_by
from lapdsl.models.diagnostics.protocol import Shown
from lapdsl.models.model import Model
from lapdsl.result import Note, note

if TYPE_CHECKING:
    from lapdsl.inference.resampling.bootstrap import Replicates

FOR_EVERY_LAW = ("model", "sandwich", "jackknife", "boot")
_ENOUGH_SUBJECTS = 30  # a bootstrap variance is (g - 1)/g of the truth, and its quantiles are z's and not t's
_ENOUGH_FOR_SANDWICH = 15  # rows for each coefficient; with 8, a 5 % test of three rejects a tenth of true nulls
RESAMPLED = {
    "pairs": "resamples of the rows",
    "residuals": "resamples of the residuals",
    "parametric": "draws from the law",
}
_BY_ROWS = ~(Assumes.LAW | Assumes.EQUAL_SPREAD | Assumes.CALIBRATION)  # methods that read the noise off each row
_RESAMPLES_ASSUME = {
    "pairs": _BY_ROWS,
    "residuals": _BY_ROWS | Assumes.EQUAL_SPREAD,
    "parametric": ~Assumes.CALIBRATION,
}


class Resampling(NamedTuple):
    """How a bootstrap is to draw: from which random stream, how many times, and what."""

    rng: Generator
    draws: int
    kind: str  # of RESAMPLED


class Uncertainty(NamedTuple):
    """What a table's standard errors or intervals rest on, and what the table says about that."""

    covariance: Covariance  # the model's own, where intervals come from a profile or straight from resamples
    info: dict[str, Any]
    text: str  # empty for the model's own standard errors
    notes: list[Note]
    assumes: Assumes = ~Assumes(0)

    @property
    def heading(self) -> tuple[str, ...]:
        """The line above a table that names its standard errors, unless they are the model's own."""
        return (f"Standard errors: {self.text}",) if self.text else ()


def uncertainty_of(model: Model, se: str = "model", resampling: Resampling | None = None) -> Uncertainty:
    """Find the covariance that `se=` names, with the notes on what threatens it. `resampling` goes with `boot`."""
    fit = model.fit
    if se == "model":
        assumes = assumed_by(fit.law)
        return Uncertainty(fit.covariance, {"se": se}, "", model.caveats(assumes, Shown.WITH_ERRORS), assumes)
    from lapdsl.inference.resampling import bootstrap, refits

    if resampling:
        covariance, drawn = bootstrap.bootstrap_covariance(fit, *resampling)
        found = of_resamples(model, resampling.kind, drawn)
        return found._replace(covariance=covariance, info={"se": se} | found.info, text=f"bootstrap, {found.text}")
    covariance = refits.jackknife(fit) if se == "jackknife" else fit.covariance_by(se)
    if fit.df_residual == 0 or not np.isfinite(covariance.matrix).all():
        raise LapError(f"too few residuals lie near the fit, and differ, for {se} standard errors; use `se=model`")
    if se in fit.law.standard_errors:
        assumes = ~Assumes.CALIBRATION
        return Uncertainty(covariance, {"se": se}, se, model.caveats(assumes, Shown.WITH_ERRORS), assumes)
    notes = [*model.caveats(_BY_ROWS), *_lone_rows(model)]
    if se == "sandwich" and fit.law.smooth and fit.design.n < _ENOUGH_FOR_SANDWICH * fit.design.rank:
        message = (
            f"With fewer than {_ENOUGH_FOR_SANDWICH} rows for each coefficient, sandwich standard errors run small, "
            "and so do their P values. The default ones under `noise auto` allow for the same, and hold their level."
        )
        notes.append(note("small-sample", message))
    return Uncertainty(covariance, {"se": se}, se, notes, _BY_ROWS)


def of_resamples(model: Model, resample: str, drawn: Replicates) -> Uncertainty:
    """Describe a bootstrap that has been run, with notes on the resamples that failed and on what it assumes."""
    from lapdsl.inference.resampling.bootstrap import keeping_every_row

    assumes = _RESAMPLES_ASSUME[resample]
    notes = model.caveats(assumes, Shown.WITH_ERRORS)
    if resample == "pairs":
        notes += _lone_rows(model)
    causes = {
        f"missed every row that some coefficient rests on ({keeping_every_row(model.fit)})": drawn.lost_rank,
        "had no fit": drawn.failed,
    }
    if lost := " and ".join(f"{count:,} {cause}" for cause, count in causes.items() if count):
        message = f"Of {drawn.draws:,} resamples, {lost}. The results rest on the other {len(drawn.values):,}."
        notes.append(note("resamples", message))
    if drawn.runaway:
        message = (
            f"In {drawn.runaway:,} of {drawn.draws:,} resamples some coefficient has no finite estimate. They count as "
            "extreme values, so the standard errors, and any end that they reach, mean nothing; use `confint "
            "method=profile`."
        )
        notes.append(note("separation", message))
    info = {"resample": resample, "draws": drawn.draws, "failed": drawn.lost_rank + drawn.failed}
    subjects = model.fit.design.structure.subjects if resample == "pairs" else None
    if subjects and len(subjects) < _ENOUGH_SUBJECTS:
        message = (
            f"Resampling only {len(subjects)} subjects makes intervals too short; plain `confint` allows for that."
        )
        notes.append(note("small-sample", message))
    what = "resamples of whole subjects" if subjects else RESAMPLED[resample]
    return Uncertainty(model.fit.covariance, info, f"{drawn.draws:,} {what}", notes, assumes)


def _lone_rows(model: Model) -> list[Note]:
    """A row that settles a coefficient alone has no residual, so methods that read the noise off each row miss it."""
    lone = np.flatnonzero(model.fit.design.leverage > 1 - 1e-9)
    if not len(lone):
        return []
    message = (
        f"The fit must pass through {model.setting.table.place(model.rows[lone[0]])}, as with a group of one, so this "
        "method cannot see that row's noise, and what rests on it may look too precise. Compare with plain `confint`."
    )
    return [note("small-sample", message)]
