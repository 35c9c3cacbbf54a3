"""A scan as a result: the top sites, the facts about all of them, and the notes."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from lapdsl.errors import LapError
from lapdsl.formula.terms import Formula, Term
from lapdsl.inference.fdr import inflation
from lapdsl.inference.moderation.form import Form
from lapdsl.inference.moderation.learned import LearnedForm
from lapdsl.inference.moderation.prior import Prior
from lapdsl.inference.tests.pooled import COUNTED
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.caveats import Caveat, shown_with
from lapdsl.models.setting import Setting
from lapdsl.report.grid import SCREEN_ROWS
from lapdsl.result import Heading, Note, Result, View, distinct, note, report
from lapdsl.scan.columns import columns_of, key_of, rows_of
from lapdsl.scan.findings import EXAMPLES, Findings, Status
from lapdsl.scan.question import Question
from lapdsl.scan.reading.annotation import Annotation
from lapdsl.scan.results import Sites
from lapdsl.scan.run import Scanned
from lapdsl.scan.sources import Found
from lapdsl.scan.values import EDGE, MOVED
from lapdsl.scan.work import Plan
from lapdsl.wording import counted, listing, shown, some

TOP = 10
FDR = 0.05

_MANY = 100  # sites, below which the inflation factor is mostly noise and is not printed
_ALARMS = 0.012  # the most that the scale check fails by chance
_VERBS = {Status.UNREADABLE: " has", Status.FAILED: ":"}  # between a site and its reason
_MEANINGS = {
    Status.EMPTY: "no value",
    Status.CONSTANT: "one value in every sample",
    Status.SPARSE: "no more values than coefficients",
    Status.ALIASED: "nothing to test in the samples that have a value",
    Status.PERFECT: "a perfect fit, which leaves no noise to estimate",
    Status.INFEASIBLE: "no fit with every residual within the law's bound; rescale, or give `B=inf`",
    Status.UNREADABLE: "a cell that is no number; correct it, or give `na=` or `decimal=`",
    Status.INVALID: "a value out of range",
    Status.FAILED: "the fit or its test gave no answer",
}


class Description(NamedTuple):
    """What was asked for."""

    setting: Setting
    formula: Formula
    dropped: tuple[Term, ...]
    question: Question
    sites: Found
    top: int | None
    to: str | None
    strata: str | None
    test_given: bool
    rank: int  # of the larger model, before any latent factors


def summarise(asked: Description, scanned: Scanned, annotation: Annotation | None, notes: list[Note]) -> Result:
    plan, found = scanned.plan, scanned.found
    columns = columns_of(scanned, annotation, asked.question.coefficients)
    records, tested, total = found.records, found.standing, len(found.names)
    if not len(tested) and asked.sites.logs and (faults := _status_notes(found, Status.UNREADABLE, Status.INVALID)):
        raise LapError(f"no site of {asked.sites.name} can be tested. {faults[0]['message'].removesuffix('.')}")
    # Equal P values, as at a Monte Carlo test's floor, go by their statistic.
    order = np.lexsort((-records["statistic"].round(9), records["p_value"]))
    if asked.top is not None:
        order = order[: asked.top]
    elif not asked.sites.logs:
        order = np.arange(total)
    elif total > SCREEN_ROWS:
        order = order[:TOP]

    law, complete = plan.models.law, plan.models.complete
    checked = law.density and law.parameters()[law.scale_name] is not None and len(tested) > 0
    checked = checked and not plan.moderated and plan.models.structure.plain
    info = {
        "test": plan.test.name,
        "tested": len(tested),
        "inflation": inflation(records["p_value"]),
        "sites": total,
        "n": complete.large.n,
        "significant": np.count_nonzero(scanned.fdr <= FDR),
        "scale_failed": records["misfit"][tested].mean() if checked else None,
    }
    if plan.form:
        info |= _learned(plan.form, scanned.prior)
    elif plan.draws:
        info["draws"] = len(scanned.null.draws) if scanned.null else plan.draws.number
    if plan.latent:
        info["latent"] = complete.large.rank - asked.rank
    if asked.strata:
        info["strata"] = asked.strata
    below = _below(asked, plan, info, len(order))
    place = (annotation.chromosome, annotation.position) if annotation else (None, None)
    detail = Sites(columns["response"], columns["estimate"], columns["p_value"], scanned.fdr, *place, found=asked.sites)
    headings = _headings(asked, plan, annotation, bool(records["status"][order].any()))
    view = View(f"Scan of {counted(total, 'site')}", _above(asked, plan, info), headings, below, subject=detail)
    notes = [
        *notes,
        *_site_notes(found, complete.large.n),
        *(annotation.notes if annotation else ()),
        *shown_with(_caveats(plan, found, info), plan.test, law),
        *_test_notes(plan, scanned, info),
    ]
    return report("scan", rows_of(columns, order), info, notes, view)


def _learned(form: Form, prior: Prior | None) -> dict[str, Any]:
    info: dict[str, Any] = {"shape": form.shape}
    if prior:
        info |= {"prior_df": prior.df, "prior_variance": np.median(prior.variances), "trend": prior.trended}
    if isinstance(form, LearnedForm) and form.null:
        info["draws"] = len(form.null.scores)
    return info


def _noise(plan: Plan, info: dict[str, Any]) -> str:
    law = plan.models.law
    if not plan.moderated:
        return law.describe()
    shape = info["shape"] if law.additive else f"{law.name}, {law.link.name} link"
    if "draws" in info:
        shape += ", learned from the sites"
    elif law.additive and not law.least_squares:
        few = plan.models.structure.plain
        shape += " (the study is too small to learn a shape from)" if few else " (as always with groups or spread)"
    borrowed = f"; each {'scale' if law.additive else 'dispersion'} is moderated"
    if "prior_df" not in info:
        return shape + borrowed
    return f"{shape}{borrowed} by a prior of {info['prior_df']:.3g} df" + (
        " that follows the mean" if info["trend"] else ""
    )


def _above(asked: Description, plan: Plan, info: dict[str, Any]) -> tuple[str, ...]:
    setting, formula, dropped, question, sites = asked[:5]
    names, strata = question.coefficients, asked.strata
    how = f" ({'; '.join(sites.logs[0].how)})" if sites.logs and sites.logs[0].how else ""
    lines = [f"Data: {sites.name}{how}, {counted(info['n'], 'sample')}" + (", as M values" if plan.anchors else "")]
    lines += [f"Noise: {_noise(plan, info)}", *setting.heading]
    draws = f", {info['draws']:,} draws{' in all' if plan.test.pools else ' at each site'}" if "draws" in info else ""
    test = f"{plan.test.name} within {strata}" if strata else plan.test.name
    tested = listing(names if question.contrasts else [term.label for term in dropped])
    latent = f", with {counted(info['latent'], 'latent factor')}" if plan.latent else ""
    lines.append(f"Test: {test}{draws}; of {tested} in `{formula.text}`{latent}")
    if names:
        lines.append(f"Estimate: {'the largest in size of ' * (len(names) > 1)}{listing(names, most=6)}")
    return tuple(lines)


def _headings(asked: Description, plan: Plan, annotation: Annotation | None, with_status: bool) -> tuple[Heading, ...]:
    law = plan.models.law
    name = plan.test.heading(law, law.parameters().get(law.scale_name) is None)
    if plan.form:
        name = "Chisq" if isinstance(plan.form, LearnedForm) else "F"
    return (
        Heading("response", "Site", "text"),
        *(Heading(key_of(key), key, "text") for key in (annotation.shown if annotation else ())),
        Heading("n", "n", "count"),
        *([Heading("term", "Term", "text")] if len(asked.question.coefficients) > 1 else []),
        Heading("estimate", "Estimate"),
        Heading("se", "SE"),
        *([Heading("delta", "Delta")] if plan.anchors else []),
        Heading("df", "Df", "count"),
        Heading("statistic", name),
        Heading("p_value", "P", "p"),
        Heading("fdr", "FDR", "p"),
        *(Heading("status", "Status", "text"),) * with_status,
    )


def _below(asked: Description, plan: Plan, info: dict[str, Any], rows: int) -> tuple[str, ...]:
    law, tested = plan.models.law, info["tested"]
    lines = [f"{info['significant']:,} of {counted(tested, 'site')} tested found at 5 % FDR (Benjamini-Hochberg)."]
    if tested >= _MANY:
        lines.append(f"Inflation factor: {info['inflation']:.2f}")
    if info["scale_failed"] is not None:
        lines.append(f"Scale check: {100 * info['scale_failed']:.3g} % of sites fail it")
    elif law.density and tested and not plan.moderated and plan.models.structure.plain:
        lines.append(f"Scale check: no site can fail it, as each has its own estimate of {law.scale_name}")
    if asked.to:
        lines.append(f'Every site is in "{asked.to}".')
    elif rows < info["sites"]:
        lines.append(f'These are the top {rows:,}; `to="sites.csv"` writes every site.')
    return tuple(lines)


def _status_notes(found: Findings, *statuses: Status) -> list[Note]:
    notes = []
    for status in statuses:
        if not (sites := np.flatnonzero(found.records["status"] == status)).size:
            continue
        reasons = found.reasons.get(status, {})
        names = some([shown(found.names[site]) for site in sites[:EXAMPLES]], len(sites))
        message = f"Status `{status.name.lower()}` ({_MEANINGS[status]}): {names}."
        if reasons:
            site, reason = min(reasons.items())
            message += f" {shown(found.names[site])}{_VERBS.get(status, '')} {reason}."
        notes.append(note("stray" if status == Status.UNREADABLE else "status", message))
    return notes


def _site_notes(found: Findings, samples: int) -> list[Note]:
    notes = distinct(found.notes)
    if len(notes) > 2 * EXAMPLES:
        notes[2 * EXAMPLES :] = [note("skipped", f"The matrix has {len(notes) - 2 * EXAMPLES:,} more such faults.")]
    notes += _status_notes(found, *_MEANINGS)
    if gapped := int(np.count_nonzero(found.records["n"][found.standing] < samples)):
        message = f"Values are missing at {counted(gapped, 'site')}; each was tested on the `n` samples that it has."
        notes.append(note("dropped", message))
    if len(set(found.names)) < len(found.names):
        repeated = [name for name, count in Counter(found.names).items() if count > 1]
        names = some([shown(name) for name in repeated[:EXAMPLES]], len(repeated))
        notes.append(note("suspect", f"Some sites share a name, and each was tested: {names}."))
    if moved := found.tallies[MOVED]:
        message = (
            f"0 and 1 have no M value, so {counted(moved, 'such value')} moved inwards by {EDGE:g}, or half-way to the "
            "site's next value if that is less. To leave them out instead, give `na=[0, 1]`."
        )
        notes.append(note("transform", message))
    return notes


def _caveats(plan: Plan, found: Findings, info: dict[str, Any]) -> list[Caveat]:
    """Those that `compare` would have at some sites, and those about the law at all of them."""
    caveats, tested = [], info["tested"]
    for kind, (name, caveat) in found.caveats.items():
        where = f"At {counted(found.tallies[kind], 'site')}, such as {shown(name)}"
        caveats.append(caveat._replace(message=f"{where}: {caveat.message}"))
    if (share := info["scale_failed"]) and share > _ALARMS + 3 * np.sqrt(_ALARMS / tested):
        fact = f"At {100 * share:.3g} % of sites the residuals are far wider or narrower than the law allows"
        caveats.append(Caveat("scale", f"{fact}, so their P values are wrong. Use `test=pooled`.", Assumes.SCALE, fact))
    elif plan.models.law.second_opinion and tested >= _MANY and info["significant"]:
        message = (
            f"The FDR of `test={plan.test.name}` rests on the law's far tail at every site. On real arrays the least P "
            "values are too small, even where the inflation factor is near 1. Use `test=pooled`."
        )
        caveats.append(Caveat("law-dependent", message, Assumes.SHAPE))
    return caveats


def _test_notes(plan: Plan, scanned: Scanned, info: dict[str, Any]) -> list[Note]:
    notes, tested = [], info["tested"]
    if tested >= 10 * _MANY and info["inflation"] > 1.2:
        on_law = Assumes.SHAPE in plan.test.assumes(plan.models.law)
        cause = "the noise law may be wrong (`test=pooled` does not rest on it); or " if on_law else ""
        message = (
            f"The inflation factor is {info['inflation']:.2f}, so P values run small all over: {cause}the effect is "
            "widespread, or the model lacks a term such as batch or cell type."
        )
        notes.append(note("inflation", message))
    if scanned.null and tested:
        draws = scanned.null.draws
        if (top := np.mean(draws >= draws[-1] * (1 - 1e-7))) > COUNTED / 10:
            message = f"So few shuffles differ that the largest statistic comes up in {100 * top:.2g} % of them"
            notes.append(note("small-sample", f"{message}. Smaller P values than that are not to be relied on."))
    elif plan.draws_each and tested / (plan.draws_each + 1) > FDR:
        message = (
            f"No P value can be below 1/{plan.draws_each + 1:,}, and that is too large for one site alone among "
            f"{tested:,} to be found at 5 % FDR. Raise `draws`, or use `test=pooled`."
        )
        notes.append(note("resolution", message))
    return notes
