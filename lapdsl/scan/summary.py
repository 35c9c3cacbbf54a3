"""A scan as a result: the top sites, the facts about all of them, and the notes."""

from typing import Any

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.inference.fdr import inflation
from lapdsl.inference.moderation.form import Form
from lapdsl.inference.moderation.learned import LearnedForm
from lapdsl.inference.moderation.prior import Prior
from lapdsl.models.caveats import shown_with
from lapdsl.report.grid import SCREEN_ROWS
from lapdsl.result import Note, Result, View, report
from lapdsl.scan import heading
from lapdsl.scan.columns import columns_of, rows_of
from lapdsl.scan.doubts import sample_caveats
from lapdsl.scan.findings import FDR, Status
from lapdsl.scan.heading import Description
from lapdsl.scan.notes import law_caveats, pointer_notes, site_notes, status_notes, test_notes
from lapdsl.scan.reading.annotation import Annotation
from lapdsl.scan.resolution import resolution_notes
from lapdsl.scan.results import Sites
from lapdsl.scan.run import Scanned
from lapdsl.scan.sources import exclusion_notes
from lapdsl.scan.values import EXCLUDED
from lapdsl.wording import counted

TOP = 10


def summarise(asked: Description, scanned: Scanned, annotation: Annotation | None, notes: list[Note]) -> Result:
    plan, found = scanned.plan, scanned.found
    columns = columns_of(scanned, annotation, asked.question.coefficients)
    records, tested, total = found.records, found.standing, len(found.names)
    if not len(tested) and asked.sites.logs and (faults := status_notes(found, Status.UNREADABLE, Status.INVALID)):
        raise LapError(f"no site of {asked.sites.name} can be tested. {faults[0]['message'].removesuffix('.')}")
    if asked.top is not None:
        order = _best(records, asked.top)
    elif not asked.sites.logs:
        order = np.arange(total)
    else:
        order = _best(records, TOP if total > SCREEN_ROWS else total)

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
    above, below = heading.above(asked, plan, info), heading.below(asked, plan, info, len(order))
    place = (annotation.chromosome, annotation.position) if annotation else (None, None)
    detail = Sites(
        columns["response"], columns["estimate"], columns["p_value"], scanned.fdr, *place, origin=asked.sites
    )
    headings = heading.headings(asked, plan, annotation, bool(records["status"][order].any()))
    view = View(f"Scan of {counted(total, asked.unit)}", above, headings, below, subject=detail)
    doubts = sample_caveats(asked, scanned)
    notes = [
        *notes,
        *exclusion_notes(asked.sites, found.tallies[EXCLUDED]),
        *site_notes(found, complete.large.n, asked.unit),
        *(annotation.notes if annotation else ()),
        *shown_with([*law_caveats(plan, found, info), *doubts], plan.test, law),
        *test_notes(plan, scanned, info),
        *resolution_notes(scanned),
    ]
    notes += [] if asked.test_given else pointer_notes(plan, len(tested), from_file=bool(asked.sites.logs))
    return report("scan", rows_of(columns, order), info, notes, view)


def _best(records: Floats, count: int) -> Ints:
    """The sites with the least P. Equal ones, as at a Monte Carlo test's floor, go by their statistic."""
    p, last = records["p_value"], min(count, len(records) - 1)
    sites = np.flatnonzero(~(p > np.partition(p, last)[last]))
    return sites[np.lexsort((-records["statistic"][sites].round(9), p[sites]))][:count]


def _learned(form: Form, prior: Prior | None) -> dict[str, Any]:
    info: dict[str, Any] = {"shape": form.shape}
    if prior:
        info |= {"prior_df": prior.df, "prior_variance": np.median(prior.variances), "trend": prior.trended}
    if isinstance(form, LearnedForm) and form.null:
        info["draws"] = len(form.null.scores)
    return info
