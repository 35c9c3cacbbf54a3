"""The check of a matrix as a result: a row for each sample, and what to do about those that stand out."""

import json
from typing import Any, NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Ints
from lapdsl.data.table import Factor, Table
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.scan.quality.samples import COMPONENTS, FEWEST_SAMPLES, FEWEST_SITES, Quality
from lapdsl.scan.sources import Origin, exclusion_notes
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import counted, listing, shown, some

_FOLLOWS = 0.01  # the P value, allowing for the number of columns tried, at which a component follows one
_MOST_COLUMNS = 200
_NAMED = 6
_FAULTS = {
    "missing": "many missing values",
    "coverage": "low coverage",
    "distance": "far from all others",
    "level": "unusual level",
    "spread": "unusual spread",
}
_HEADINGS = (
    Heading("sample", "Sample", "text"),
    Heading("coverage", "Coverage"),
    Heading("missing", "Missing"),
    Heading("level", "Level"),
    Heading("spread", "Spread"),
    Heading("pc1", "PC1"),
    Heading("pc2", "PC2"),
    Heading("finding", "Finding", "text"),
)


class CheckedSamples(NamedTuple):
    """What the plots draw. The samples are the `rows` of `table`."""

    quality: Quality
    names: list[str]
    table: Table
    rows: Ints
    follows: list[str | None]  # for each component, the column that explains it best
    origin: Origin  # which holds the rows of any sequenced samples, so that a scan need not read their files again


def quality_table(quality: Quality, sites: Origin, table: Table, id_name: str | None) -> Result:
    """`id_name` is the column of the data that holds the samples' names, unless there is no data."""
    names = list(sites.ids)
    totals, rows = quality.totals, [_row(quality, names, i) for i in range(len(names))]
    explained = [_best_column(scores, table, sites.rows) for scores in quality.scores.T]
    below = [
        f"PC{number}: {100 * share:.0f} % of the variance" + (f"; follows `{column}` (R² {r2:.2f})" if column else "")
        for number, (share, (column, r2)) in enumerate(zip(quality.shares, explained, strict=True), 1)
    ]
    if len(quality.pilot) < totals.sites:
        below.append(f"Components and distances are from {counted(len(quality.pilot), 'site')}.")
    advice = _advice(quality, rows, id_name, table)
    if "level" not in quality.faults:
        needed = f"{FEWEST_SAMPLES} samples, with {FEWEST_SITES} sites in common,"
        below.append(f"It takes {needed} to tell outliers and likely repeats.")
    elif not advice:
        below.append("No sample stands out, and none looks like a repeat of another.")
    notes = [*sites.notes, *(entry for log in sites.logs for entry in log.notes), *totals.notes[:_NAMED]]
    notes += exclusion_notes(sites, totals.excluded)
    if totals.unusable:
        notes.append(note("stray", f"Left out {counted(len(totals.unusable), 'site')}; {totals.unusable[0]}."))
    follows = [column for column, _ in explained]
    info = {
        "n": len(names),
        "sites": totals.sites,
        "passed": not advice,
        "variance_shares": quality.shares,
        "follows": follows,
    }
    how = f" ({'; '.join(sites.logs[0].how)})" if sites.logs[0].how else ""
    size = f"{counted(totals.sites, 'site')}, {counted(len(names), 'sample')}{', as M values' if sites.mvalues else ''}"
    headings = tuple(heading for heading in _HEADINGS if any(row.get(heading.key) not in (None, "") for row in rows))
    subject = CheckedSamples(quality, names, table, sites.rows, follows, sites)
    above = (f"Data: {sites.name}{how}, {size}",)
    view = View(f"Check of {sites.name}", above, headings, tuple(below), subject=subject)
    return report("check", rows, info, notes + advice, view)


def _row(quality: Quality, names: list[str], i: int) -> dict[str, Any]:
    faults = [_FAULTS[kind] for kind, found in quality.faults.items() if found[i]]
    earlier = [names[j] for j in np.flatnonzero(quality.repeats[i, :i])]
    others = [names[j] for j in np.flatnonzero(quality.repeats[i])]
    scores = [*quality.scores[i], *[None] * COMPONENTS][:COMPONENTS]
    return {
        "sample": names[i],
        **({} if quality.coverage is None else {"coverage": quality.coverage[i]}),
        "missing": quality.missing[i],
        "level": quality.level[i],
        "spread": quality.spread[i],
        **{f"pc{number}": score for number, score in enumerate(scores, 1)},
        "nearest": names[quality.nearest[i]] if np.isfinite(quality.distance[i]) else None,
        "distance": quality.distance[i],
        "outlier": bool(faults),
        "repeat_of": earlier[0] if earlier else None,
        "finding": "; ".join([*faults, *(f"like {other}" for other in others[:1])]),
    }


def _advice(quality: Quality, rows: list[dict[str, Any]], id_name: str | None, table: Table) -> list[Note]:
    def leave_out(samples: list[str]) -> str:
        if id_name is None or len(samples) > 3 * _NAMED:
            return "leave them out with `where`"
        is_text = isinstance(table.columns[id_name], Factor)
        typed = ", ".join(json.dumps(sample, ensure_ascii=False) if is_text else sample for sample in samples)
        return f"add `!({quote_name(id_name)} %in% c({typed}))` to `where`"

    notes = []
    if odd := [row for row in rows if row["outlier"]]:
        named = some([f"{shown(row['sample'])} ({row['finding']})" for row in odd[:_NAMED]], len(odd))
        cure = leave_out([row["sample"] for row in odd])
        message = f"Some samples stand out: {named}. See `plot`; if they failed or were mixed up, {cure}."
        notes.append(note("outliers", message))
    if twins := [row for row in rows if row["repeat_of"]]:
        pairs = some([listing([row["repeat_of"], row["sample"]], "with") for row in twins[:_NAMED]], len(twins))
        message = (
            f"Some samples are so alike that they are probably repeats: {pairs}. A scan would count each as separate "
            f"evidence. Give it `(1 | subject)`, or {leave_out([row['sample'] for row in twins])}."
        )
        notes.append(note("grouped", message))
    return notes


def _best_column(scores: Floats, table: Table, rows: Ints) -> tuple[str | None, float]:
    """The column of the data with the least P in an F test of these scores, and its R²; if that is beyond chance."""
    names, found = list(table.columns)[:_MOST_COLUMNS], []
    for name in names:
        column = table.columns[name].take(rows)
        known = ~column.missing
        if known.sum() < FEWEST_SAMPLES:
            continue
        y = scores[known] - scores[known].mean()
        if isinstance(column, Factor):
            codes = np.unique(column.codes[known], return_inverse=True)[1]
            df, explained = codes.max(), np.sum(np.bincount(codes, y) ** 2 / np.bincount(codes))
        elif np.isfinite(x := column.values[known]).all() and np.ptp(x) > 0:
            x = (x - x.mean()) / np.ptp(x)
            df, explained = 1, (x @ y) ** 2 / (x @ x)
        else:
            continue
        if 0 < df <= len(y) / 2 and y @ y > 0:
            r2, rest = min(explained / (y @ y), 1 - 1e-12), len(y) - 1 - df
            found.append((float(special.fdtrc(df, rest, r2 / (1 - r2) * rest / df)), -r2, name))
    if not found or min(found)[0] * len(found) > _FOLLOWS:
        return None, 0.0
    return min(found)[2], -min(found)[1]
