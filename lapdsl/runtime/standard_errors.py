"""The `se=` option and the resampling options, which `summary`, `confint` and `estimate` share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lapdsl.errors import LapError, located
from lapdsl.noise.location import Location
from lapdsl.result import Note, note
from lapdsl.runtime.options import DRAWS, SEED, Option
from lapdsl.wording import listing

if TYPE_CHECKING:
    from lapdsl.arrays import Floats
    from lapdsl.inference.bootstrap import Replicates
    from lapdsl.models.model import Model
    from lapdsl.runtime.call import Call

_FOR_EVERY_LAW = ("model", "sandwich", "jackknife", "boot")
_DEFAULT_DRAWS = 1_999
_RESAMPLED = {
    "pairs": "resamples of the rows",
    "residuals": "resamples of the residuals",
    "parametric": "draws from the law",
}

SE = Option(
    "se",
    "choice",
    "the kind of standard error; `iid` and `nid` are for `noise quantile`",
    "model",
    (*_FOR_EVERY_LAW, "iid", "nid"),
)
RESAMPLING = (
    Option("resample", "choice", "what the bootstrap draws: rows, residuals or the law", "pairs", tuple(_RESAMPLED)),
    DRAWS._replace(help=f"the number of resamples; {_DEFAULT_DRAWS:,} if left out", low=2),
    SEED,
)


class Basis(NamedTuple):
    """What a table's standard errors or intervals rest on, as its result tells it."""

    info: dict[str, Any]
    text: str  # empty for the model's own standard errors
    notes: list[Note]


def chosen_se(call: Call, model: Model) -> str:
    se: str = call.options["se"]
    law = model.law
    if se not in (*_FOR_EVERY_LAW, *law.standard_errors):
        own = [kind for kind in (*_FOR_EVERY_LAW, *law.standard_errors) if law.smooth or kind != "jackknife"]
        raise LapError(f"the {law.name} law has no `{se}` standard errors; use {listing(own, 'or')}", call.span("se"))
    return se


def refuse_resampling(call: Call, cure: str) -> None:
    for option in ("resample", "draws"):
        if call.given(option):
            raise LapError(f"`{option}` does nothing here, as nothing is resampled; add {cure}", call.span(option))


def resampling(call: Call, model: Model) -> tuple[Any, int, str]:
    """The random stream, the number of draws and what to draw."""
    resample = call.options["resample"]
    if resample == "residuals" and not isinstance(model.law, Location):
        message = "one row's residual, added to another's mean, makes no count; use `resample=pairs` or `parametric`"
        raise LapError(message, call.span("resample"))
    if model.fit.df_residual == 0 and resample != "parametric":
        raise LapError("the model has as many coefficients as rows, so there is nothing to resample")
    return call.rng(), call.draws(_DEFAULT_DRAWS), resample


def chosen_covariance(call: Call, model: Model, cure: str = "`se=boot`") -> tuple[Floats, Basis]:
    """The covariance of coef that `se=` asks for. `cure` names the options that would make use of `draws`."""
    fit, se = model.fit, chosen_se(call, model)
    if se != "boot":
        refuse_resampling(call, cure)
    if se == "model":
        return fit.covariance, Basis({"se": se}, "", model.caveats)
    from lapdsl.inference import bootstrap, covariances

    with located(call.span("se")):
        if se == "boot":
            covariance, drawn = bootstrap.bootstrap_covariance(fit, *resampling(call, model))
            basis = resampled_basis(call, model, drawn)
            return covariance, Basis({"se": se, **basis.info}, f"bootstrap, {basis.text}", basis.notes)
        if se == "jackknife":
            covariance = covariances.jackknife(fit)
        else:
            covariance = covariances.covariances(fit.law, fit.design, fit.y, fit.solution, fit.dispersion, se)[0]
        if fit.df_residual == 0 or not np.isfinite(covariance).all():
            raise LapError(f"too few residuals lie near the fit, and differ, for {se} standard errors; use `se=model`")
    notes = model.caveats if se in fit.law.standard_errors else [*fit.notes, *_lone_rows(model)]
    return covariance, Basis({"se": se}, se, notes)


def resampled_basis(call: Call, model: Model, drawn: Replicates) -> Basis:
    resample, fit = call.options["resample"], model.fit
    if resample == "pairs":
        notes = [*fit.notes, *_lone_rows(model)]
    else:  # resampled residuals take nothing from the law, but do take all rows to have the same noise
        notes = [n for n in model.caveats if resample == "parametric" or n["code"] not in ("scale", "shape")]
    causes = {
        "missed every row that some coefficient rests on (`resample=residuals` keeps every row)": drawn.lost_rank,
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
    return Basis(info, f"{drawn.draws:,} {_RESAMPLED[resample]}", notes)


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
