"""A scan as a result: the top rows, the facts about all of them, and the notes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.inference.fdr import inflation
from lapdsl.report.grid import SCREEN_ROWS
from lapdsl.result import Note, Result, View, note, report
from lapdsl.scan.output import heading
from lapdsl.scan.output.answer import Answer
from lapdsl.scan.output.columns import completed, rows_of
from lapdsl.scan.output.files import Columns
from lapdsl.scan.output.results import Sites
from lapdsl.scan.reading.annotation import Annotation
from lapdsl.scan.records import FDR

TOP = 10

_NO_TERM = {"term": None}
_MOST_LISTED = 100_000  # rows of a list's result, which takes far more memory than its columns


def summarise(answer: Answer, annotation: Annotation | None, notes: list[Note]) -> tuple[Result, Columns]:
    """Return the result, and the columns of every row for a file. The annotation has an entry for each site."""
    asked = answer.study.asked
    hypotheses = asked.panel.hypotheses if asked.panel else ()
    if annotation and hypotheses[1:]:
        annotation = _repeated(annotation, len(hypotheses))
    columns = completed(answer.columns, annotation, asked.adjust)
    total = len(columns["p_value"])
    if asked.top is not None:
        order = _best(columns, asked.top)
    elif not asked.sites.logs and total <= _MOST_LISTED:
        order = np.arange(total)
    else:
        order = _best(columns, TOP if total > SCREEN_ROWS else total)

    info = answer.info | {"significant": np.count_nonzero(columns["fdr"] <= FDR)}
    if asked.panel:
        info["inflation"] = inflation(columns["p_value"])
    if asked.adjust:
        info |= {"adjust": asked.adjust, "adjusted_significant": np.count_nonzero(columns["adjusted_p_value"] <= FDR)}
    chromosome, position = (annotation.chromosome, annotation.position) if annotation else (None, None)
    origin = asked.panel.sites if asked.panel else asked.sites
    numbers = columns["estimate"], columns["p_value"][:], columns["fdr"]
    detail = Sites(columns["response"], *numbers, chromosome, position, origin, answer.study, hypotheses)
    rows = rows_of(columns, order)
    view = View(
        heading.title(asked, info),
        (*heading.of_data(asked, info), *answer.lines),
        heading.headings(asked, rows, annotation, answer.statistic),
        heading.below(asked, info, len(order), total),
        subject=detail,
        cells=tuple({} if heading.has_own_term(row) else _NO_TERM for row in rows) if asked.panel else (),
    )
    notes = [*notes, *answer.notes, *(annotation.notes if annotation else ()), *_floor_notes(info, asked.panel is None)]
    return report("scan", rows, info, notes, view), columns


def _repeated(annotation: Annotation, count: int) -> Annotation:
    """For a table in which each site has so many rows."""
    places = annotation.chromosome, annotation.position
    chromosome, position = (None if values is None else np.repeat(values, count) for values in places)
    columns = {name: np.repeat(values, count) for name, values in annotation.columns.items()}
    return annotation._replace(columns=columns, chromosome=chromosome, position=position)


def _best(columns: Columns, count: int) -> Ints:
    """The rows with the least P. Equal ones, as at a Monte Carlo test's floor, go by their statistic."""
    p = columns["p_value"][:]
    last = min(count, len(p) - 1)
    rows = np.flatnonzero(~(p > np.partition(p, last)[last]))
    return rows[np.lexsort((-columns["statistic"][rows].round(9), p[rows]))][:count]


def _floor_notes(info: Mapping[str, Any], by_site: bool) -> Iterator[Note]:
    """The tests that pool their draws extrapolate, and so have no floor."""
    draws, tested = info.get("draws"), info["tested"]
    if draws and info["test"] not in ("moderated", "pooled") and tested / (draws + 1) > FDR:
        message = (
            f"No P value can be below 1/{draws + 1:,}, which is too large for one {'site' if by_site else 'test'} "
            f"alone among {tested:,} to be found at 5 % FDR."
        )
        yield note("resolution", message)
