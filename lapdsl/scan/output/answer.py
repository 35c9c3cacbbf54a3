"""What a scan found out about one hypothesis: a row for each site, some facts, and what to say of them."""

from typing import Any, NamedTuple

from lapdsl.errors import LapError
from lapdsl.inference.fdr import benjamini_hochberg, inflation
from lapdsl.result import Note
from lapdsl.scan.engine import Scanned
from lapdsl.scan.output import heading
from lapdsl.scan.output.columns import columns_of
from lapdsl.scan.output.exchangeability import sample_notes
from lapdsl.scan.output.files import Columns
from lapdsl.scan.output.heading import Description
from lapdsl.scan.output.results import Study
from lapdsl.scan.output.site_notes import inflation_notes, law_notes, site_notes, status_notes
from lapdsl.scan.records import FDR, Status
from lapdsl.scan.sources import exclusion_notes
from lapdsl.scan.values import EXCLUDED


class Answer(NamedTuple):
    """A panel's hypotheses have one each, and those are then merged into one."""

    columns: Columns  # without the P values' corrections, or any annotation
    info: dict[str, Any]
    lines: tuple[str, ...]  # for the heading
    notes: list[Note]
    statistic: str  # the heading of that column
    study: Study  # of a panel, its first hypothesis that was scanned


def answer_of(asked: Description, scanned: Scanned, first: bool = True) -> Answer:
    """The samples are searched for what the model leaves out, which is slow. So after the `first` hypothesis of a
    panel, that is done only for those that have a finding to cast doubt on.
    """
    plan, records, account = scanned.plan, scanned.records, scanned.account
    tested, samples = len(records.standing), plan.models.complete.large.n
    if not tested and asked.sites.logs and (faults := status_notes(records, Status.UNREADABLE, Status.INVALID)):
        raise LapError(f"no site of {asked.sites.name} can be tested. {faults[0]['message'].removesuffix('.')}")
    info = {
        "test": scanned.test.name,
        "tested": tested,
        "inflation": inflation(records["p_value"]),
        "sites": len(records),
        "n": samples,
        "scale_failed": None,
        **account.info,
        **({"strata": asked.strata} if asked.strata else {}),
    }
    searched = first or (benjamini_hochberg(records["p_value"]) <= FDR).any()
    notes = [
        *asked.question.notes,
        *exclusion_notes(asked.sites, records.tallies[EXCLUDED]),
        *site_notes(records, samples, asked.unit),
        *law_notes(records, scanned.test.assumes(plan.models.law)),
        *(sample_notes(asked, scanned, subjects=first) if searched else ()),
        *inflation_notes(plan.models, info),
        *account.notes,
    ]
    columns = columns_of(scanned, asked.question.coefficients)
    study = Study(asked, plan, scanned.pilot, columns["delta" if plan.has_delta else "estimate"])
    return Answer(columns, info, heading.of_test(asked, scanned, info), notes, account.statistic, study)
