"""The moderated test in a scan: which of its forms suits the study, and what that form learns from a pilot."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.inference.tests.asymptotic import lr
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.noise.law import Law
from lapdsl.result import note
from lapdsl.scan.designs import Models
from lapdsl.scan.engine import FOR_NOTES, Account, Load, Passes, Request, Scanned, ScanTest
from lapdsl.scan.linear import MEASURES
from lapdsl.scan.moderated import learned
from lapdsl.scan.moderated.allowances import Allowances
from lapdsl.scan.moderated.components import ComponentsForm, Layout
from lapdsl.scan.moderated.counts import CountsForm
from lapdsl.scan.moderated.form import Form
from lapdsl.scan.moderated.latent import FEWEST_SITES
from lapdsl.scan.moderated.learned import LearnedForm
from lapdsl.scan.moderated.normal import NormalForm
from lapdsl.scan.moderated.prior import Prior
from lapdsl.scan.moderated.skewed import SkewedForm, estimates_are_skewed
from lapdsl.scan.null import shuffled_columns
from lapdsl.scan.pilot import SITES, Pilot
from lapdsl.scan.records import Records, Status
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.least_squares.gapped import batches, kernel_wanted
from lapdsl.watch import tick

WORTH_KERNEL = 3e8  # sites × fits × samples × columns

# A scan of measurements under a small model is mostly reading and writing, so more threads would only cost memory.
_LIGHT_THREADS, _LIGHT_COLUMNS = 4, 10
_FITS_OF_COUNTS = 20
_FEWEST_DRAWS, _DRAWS, _MOST_DRAWS = 10_000, 300_000, 1_000_000
_DRAWS_A_SITE, _DRAWN_CELLS = 200, 50_000_000
_COMPARED_SITES = 4_000
_UNLIKE = 0.06  # Kolmogorov's distance between two pilots, beyond which what one teaches may not suit the other


def _scan(passes: Passes, request: Request) -> Scanned:
    """A form learns from a pilot before it can measure, and a fair pilot takes a pass over all the sites.

    But for independent measurements of one spread, what is learned bears only on the power. So it is taken from the
    first sites, and the pass that measures also draws the fair pilot. Only if the two differ is that pass made again.
    """
    models = passes.plan.models
    size = FOR_NOTES if models.law.least_squares and models.structure.plain and not request.latent else SITES
    hasty = models.law.additive and models.structure.plain and not request.latent
    pilot = passes.pilot(size, head=hasty)
    allowed = Allowances.of(models, pilot, request)
    if hasty and not allowed.models.structure.plain and len(pilot.keys) >= min(size, FOR_NOTES):
        hasty, pilot = False, passes.pilot()
        allowed = Allowances.of(models, pilot, request)
    form, first_sites = _learned(allowed.models, pilot, passes), len(pilot.keys)
    first_traits = _traits(models, pilot) if hasty and _can_shuffle(models) else None
    del pilot  # the next pass needs the memory

    passes = passes._replace(plan=passes.plan._replace(models=allowed.adjusted))
    records, pilot = passes.examine(partial(_measure, form), size)
    if hasty and len(records.standing) > first_sites:
        allowed = Allowances.of(models, pilot, request)
        unlike = first_traits is not None and not _alike(first_traits, _traits(models, pilot))
        if unlike or not allowed.models.structure.plain:
            del records
            form = _learned(allowed.models, pilot, passes)
            records, pilot = passes.examine(partial(_measure, form), size)

    form = _with_null(form, pilot, passes, request)
    prior = _conclude(form, records) if len(records.measures) else None
    return Scanned(MODERATED, passes.plan, records, pilot, _account(form, prior, allowed, request, records))


def _can_shuffle(models: Models) -> bool:
    """Whether the study is one whose shape is learned, and whose P values come from shuffles."""
    return models.law.additive and not models.law.least_squares and has_shuffles(models)


def has_shuffles(models: Models) -> bool:
    """Whether the samples are exchangeable, and so many that enough of their shuffles are unlike the true order."""
    small, large = models.complete.small, models.complete.large
    if not models.structure.plain or large.n - large.rank < learned.FEWEST_DF:
        return False
    if large.constant is not None and small.constant is None:
        return False
    return len(shuffled_columns(models.linear, np.random.default_rng(0))) >= learned.FEWEST_SHUFFLES


def _learned(models: Models, pilot: Pilot, passes: Passes) -> Form:
    law, linear = models.law, models.linear
    if not len(pilot.keys):
        return NormalForm(linear)  # which will have nothing to measure
    if not law.additive:
        return CountsForm.learn(law, linear, pilot.values, pilot.weights, kernel_wanted(passes.work > WORTH_KERNEL / 3))
    if not models.structure.plain:
        return ComponentsForm.learn(linear, pilot.values, may_trend=not law.least_squares)
    if law.least_squares:
        return NormalForm(linear, compiled=passes.work > 2 * WORTH_KERNEL)
    form = (
        learned.learn(linear, pilot.values, passes.work > WORTH_KERNEL, passes.share) if _can_shuffle(models) else None
    )
    return form or NormalForm(linear, may_trend=True)


def _with_null(form: Form, pilot: Pilot, passes: Passes, request: Request) -> Form:
    """The form with its reference, if that is made by shuffling or resampling at the pilot's sites."""
    assert request.draws is not None
    seed = int(request.draws.rng.integers(2**63))
    if isinstance(form, LearnedForm):
        draws, (sites, samples) = request.draws.number, pilot.values.shape
        if request.more_draws:  # for many sites of few samples they cost little, and steady the number of findings
            draws = max(draws, min(_DRAWS_A_SITE * sites, _DRAWN_CELLS // samples, _MOST_DRAWS))
        return form.with_null(pilot.values, seed, draws, passes.share)
    if isinstance(form, ComponentsForm) and estimates_are_skewed(form, pilot.values):
        return SkewedForm.resampled(form, pilot.values, seed, passes.share)
    return form


def _traits(models: Models, pilot: Pilot) -> Floats:
    """(3, sites): the levels, the spreads and the tails' weights of a pilot's sites, each in order."""
    linear, parts = models.linear, [np.empty((3, 0))]
    for _, basis, values in batches(linear.q, linear.working(pilot.values[:_COMPARED_SITES])):
        measures, _, residuals = linear.least_squares(basis, values)
        size = np.abs(residuals).sum(axis=1) / basis.rows
        parts.append(np.array([measures["mean"], size, np.nan_to_num(measures["variance"]) / (size**2 + 1e-300)]))
    return np.sort(np.concatenate(parts, axis=1))


def _alike(first: Floats, second: Floats) -> bool:
    """Whether two pilots have much the same `_traits`."""
    return all(
        np.abs(np.searchsorted(a, a, "right") / len(a) - np.searchsorted(b, a, "right") / len(b)).max() < _UNLIKE
        for a, b in zip(first, second, strict=True)
    )


def _measure(form: Form, y: Floats, weights: Floats | None, records: Records) -> None:
    tick()
    if len(sites := records.standing) < len(y):
        y, weights = y[sites], None if weights is None else weights[sites]
    with np.errstate(invalid="ignore", divide="ignore"):
        records.measures = form.measure(y, weights)
    for key, measure in (("df", "tested"), ("term", "term"), ("estimate", "estimate")):
        records[key][sites] = records.measures[measure]
    if isinstance(form, CountsForm):  # which needs no other site for it, so that a genome's measures are never kept
        _conclude(form, records)


def _conclude(form: Form, records: Records) -> Prior | None:
    """Fill in the records of the sites that were measured. Even one with nothing to test informs the prior."""
    sites, measures = records.standing, records.measures
    records.measures = np.empty(0, MEASURES)  # so that they are freed
    with np.errstate(invalid="ignore", divide="ignore"):
        conclusion = form.conclude(measures)
    for key in ("statistic", "p_value", "se", "margin"):
        records[key][sites] = getattr(conclusion, key)
    no_answer = np.isnan(conclusion.p_value)
    records.rule_out(sites[measures["tested"] == 0], Status.ALIASED)
    records.rule_out(sites[no_answer & (measures["df"] == 0)], Status.SPARSE)
    records.rule_out(sites[no_answer & (measures["variance"] == 0)], Status.PERFECT)
    records.rule_out(sites[no_answer], Status.FAILED)
    records.blank_untested()
    return conclusion.prior


def _account(form: Form, prior: Prior | None, allowed: Allowances, request: Request, records: Records) -> Account:
    law, info, notes = allowed.models.law, dict[str, Any](shape=form.shape), []
    noise, statistic = form.shape, "Chisq" if isinstance(form, LearnedForm | CountsForm) else "F"
    if isinstance(form, CountsForm):
        noise += f", {law.link.name} link; each dispersion is averaged over a prior that is learned from the sites"
    elif isinstance(form, LearnedForm) and form.null:
        noise, info["draws"] = f"{noise}, learned from the sites", len(form.null.scores)
    elif isinstance(form, SkewedForm):
        noise, info["draws"] = f"{noise}, so means are compared against resampled residuals", form.draws
    elif not law.least_squares:
        few = allowed.models.structure.plain
        noise += " (the study is too small to learn a shape from)" if few else " (as always with groups or spread)"
    noise += "; each scale is moderated" * law.additive
    if prior:
        info |= {"prior_df": prior.df, "prior_variance": np.median(prior.variances), "trend": prior.trended}
        noise += f" by a prior of {prior.df:.3g} df" + " that follows the mean" * prior.trended
    if request.latent:
        info["latent"] = allowed.latent
        if (
            len(records.standing)
            and not allowed.latent
            and (len(records.standing) < FEWEST_SITES or request.latent != "auto")
        ):
            message = f"Latent factors show only across {FEWEST_SITES} sites or more, so none was adjusted for."
            notes.append(note("small-sample", message))
    info |= {key: value for key, value in (("spread", allowed.spread), ("slopes", allowed.slopes)) if value}
    lines, searched = tuple(allowed.lines), not law.trusted
    return Account(noise, statistic, info, "in all", lines, tuple(notes), searched, bool(allowed.slopes))


def _load(models: Models, sites: int, request: Request) -> Load:
    if not models.law.additive:
        return Load(_FITS_OF_COUNTS * sites)
    fits = 2 * sites + max(sites, request.draws.number if request.draws else 0)
    return Load(fits, _LIGHT_THREADS if models.x_large.shape[1] <= _LIGHT_COLUMNS else None)


def _check(models: Models, request: Request) -> None:
    if request.draws_given and not _can_shuffle(models):
        raise LapError("`draws` does nothing here, as this study's P values do not come from shuffles; leave it out")
    if models.law.additive and not models.structure.plain:
        Layout.of(models.linear).require_estimable()


def _objection(law: Law, structure: Structure) -> str | None:
    if law.quantile not in (None, 0.5):
        return "it compares the centres of the errors, and no other quantile"
    if not (law.additive or law.discrete):
        return "it takes counts, or measurements such as the M values of proportions"
    if structure.matched is not None:
        return "it takes matched sets as `strata=pair`, and not as `strata(pair)` in the formula"
    if structure.groups and not law.additive:
        return "it takes the subjects of counts only as `strata=subject`, for what varies within them"
    if len(structure.groups) > 1 or not all(grouping.intercept_only for grouping in structure.groups):
        return "it allows for one term such as `(1 | subject)`, with no slope"
    return None


MODERATED = ScanTest(
    "moderated",
    "Moderated",
    lr,
    lambda law: Assumes.EXCHANGEABLE,
    objection=_objection,
    structured=True,
    random=True,
    shuffles=True,
    scan=_scan,
    load=_load,
    usual_draws=_DRAWS,
    fewest_draws=_FEWEST_DRAWS,
    strata_as_terms=True,
    takes_latent=True,
    check=_check,
)
