"""A scan as a result: the top sites, the facts about all of them, and the notes."""

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.errors import LapError
from lapdsl.inference.fdr import inflation
from lapdsl.report.grid import SCREEN_ROWS
from lapdsl.result import Note, Result, View, report
from lapdsl.scan.engine import Scanned
from lapdsl.scan.output import heading
from lapdsl.scan.output.columns import rows_of
from lapdsl.scan.output.exchangeability import sample_notes
from lapdsl.scan.output.files import Columns
from lapdsl.scan.output.heading import Description
from lapdsl.scan.output.results import Sites, Study
from lapdsl.scan.output.site_notes import inflation_notes, law_notes, site_notes, status_notes
from lapdsl.scan.reading.annotation import Annotation
from lapdsl.scan.records import FDR, Records, Status
from lapdsl.scan.sources import exclusion_notes
from lapdsl.scan.values import EXCLUDED
from lapdsl.wording import counted

TOP = 10


def summarise(
    asked: Description, scanned: Scanned, columns: Columns, annotation: Annotation | None, notes: list[Note]
) -> Result:
    plan, records = scanned.plan, scanned.records
    tested, total = records.standing, len(records)
    if not len(tested) and asked.sites.logs and (faults := status_notes(records, Status.UNREADABLE, Status.INVALID)):
        raise LapError(f"no site of {asked.sites.name} can be tested. {faults[0]['message'].removesuffix('.')}")
    if asked.top is not None:
        order = _best(records, asked.top)
    elif not asked.sites.logs:
        order = np.arange(total)
    else:
        order = _best(records, TOP if total > SCREEN_ROWS else total)

    samples = plan.models.complete.large.n
    info = {
        "test": scanned.test.name,
        "tested": len(tested),
        "inflation": inflation(records["p_value"]),
        "sites": total,
        "n": samples,
        "significant": np.count_nonzero(columns["fdr"] <= FDR),
        "scale_failed": None,
        **scanned.account.info,
        **({"strata": asked.strata} if asked.strata else {}),
    }
    above, below = heading.above(asked, scanned, info), heading.below(asked, info, len(order))
    place = (annotation.chromosome, annotation.position) if annotation else (None, None)
    study = Study(asked, plan, scanned.pilot, columns["delta" if plan.has_delta else "estimate"])
    detail = Sites(
        columns["response"], columns["estimate"], columns["p_value"], columns["fdr"], *place, asked.sites, study
    )
    headings = heading.headings(asked, scanned, annotation, bool(records["status"][order].any()))
    view = View(f"Scan of {counted(total, asked.unit)}", above, headings, below, subject=detail)
    notes = [
        *notes,
        *exclusion_notes(asked.sites, records.tallies[EXCLUDED]),
        *site_notes(records, samples, asked.unit),
        *(annotation.notes if annotation else ()),
        *law_notes(records, scanned.test.assumes(plan.models.law)),
        *sample_notes(asked, scanned),
        *inflation_notes(plan.models, info),
        *scanned.account.notes,
    ]
    return report("scan", rows_of(columns, order), info, notes, view)


def _best(records: Records, count: int) -> Ints:
    """The sites with the least P. Equal ones, as at a Monte Carlo test's floor, go by their statistic."""
    p, last = records["p_value"], min(count, len(records) - 1)
    sites = np.flatnonzero(~(p > np.partition(p, last)[last]))
    return sites[np.lexsort((-records["statistic"][sites].round(9), p[sites]))][:count]
