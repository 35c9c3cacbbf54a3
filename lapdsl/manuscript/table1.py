"""A paper's table 1: a row for each characteristic, and a column for each group."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from lapdsl.data.table import Numeric
from lapdsl.data.tidying.by_key import Groups
from lapdsl.manuscript.characteristics import Characteristic, figures_of
from lapdsl.report.grid import decimals_for, phrase
from lapdsl.result import Heading, Phrase, Result, View, report
from lapdsl.wording import some

SUMMARIES = {"mean": "mean (SD)", "median": "median [quartiles]", "count": "n (%)"}
TESTS = {
    "welch": "Welch's test",
    "ranks": "Welch's test on ranks",
    "exact": "Fisher's exact test",
    "chisq": "Pearson's χ² test",
}

_KEYS = ("level", "n", "missing", "share", "mean", "sd", "median", "q1", "q3")
_GAPS = "(missing)"


class Table1(NamedTuple):
    """What a table 1 is of. `tests` has an entry for each characteristic, or none."""

    characteristics: Sequence[Characteristic]
    groups: Groups
    names: Sequence[str]  # of the groups; none if the rows are not grouped
    by: Sequence[str]
    tests: Sequence[dict[str, Any]]
    overall: bool
    unit: str | None  # the column whose levels are each counted once
    where: str | None
    left_out: int  # rows that have no group, or no subject

    def tests_in_words(self, cite: bool = False) -> str:
        """Such as "Welch's test for age and mass; and Fisher's exact test for sex"."""
        labels = defaultdict(list)
        for one, test in zip(self.characteristics, self.tests, strict=False):
            if test["test"]:
                drawn = "random tables" if one.summary == "count" else "permutations"
                draws = f" with {test['draws']:,} {drawn}" if "draws" in test else ""
                source = " (Welch, 1951)" if cite and one.summary != "count" else ""
                labels[TESTS[test["test"]] + source + draws].append(one.label)
        return "; and ".join(f"{test} for {some(own, len(own))}" for test, own in labels.items())


def table1(table: Table1, digits: int | None) -> Result:
    """The result has a row for each characteristic, group and level. That of all groups together has no `group`."""
    size = len(table.groups.index)
    partitions: list[tuple[Groups, Sequence[str | None]]] = [(table.groups, table.names)] if table.names else []
    if table.overall or not table.names:
        partitions.append((Groups(np.zeros(size, dtype=np.intp), 1), [None]))
    columns = {name: count for groups, names in partitions for name, count in zip(names, groups.sizes, strict=True)}
    keys = {name: f"group {place}" for place, name in enumerate(columns)}

    rows: list[dict[str, Any]] = []
    layout = [{"variable": "n"} | {keys[name]: phrase("{}", [int(count)], 0) for name, count in columns.items()}]
    for place, one in enumerate(table.characteristics):
        test = table.tests[place] if table.tests else {}
        own = [
            {"variable": one.name, "summary": one.summary, "group": names[group]}
            | {key: figures.get(key) for key in _KEYS}
            | test
            for groups, names in partitions
            for group, figures in figures_of(one, groups)
        ]
        first, *others = _lines(one, own, keys, _decimals(one) if digits is None else digits)
        layout += [
            first | {"variable": f"{one.label}, {SUMMARIES[one.summary]}", "p_value": test.get("p_value")},
            *others,
        ]
        rows += own

    headings = [Heading("variable", "Characteristic", "text")]
    headings += [Heading("level", "", "text")] if any("level" in line for line in layout) else []
    headings += [Heading(key, "Overall" if name is None else name) for name, key in keys.items()]
    headings += [Heading("p_value", "P", "p")] if table.tests else []
    above = [f"Where: {table.where}"] if table.where else []
    above += [f"Each {table.unit} is counted once"] if table.unit else []
    below = [f"P is from {words}."] if (words := table.tests_in_words()) else []
    if untested := [
        one.label for one, test in zip(table.characteristics, table.tests, strict=False) if not test["test"]
    ]:
        below.append(f"There is no P for {some(untested, len(untested))}, for want of values to compare.")
    if any(row["missing"] and row["summary"] == "count" for row in rows):
        below.append("Percentages are of those that have a value.")
    title = f"Characteristics by {some(table.by, len(table.by))}" if table.by else "Characteristics"
    view = View(title, tuple(above), tuple(headings), tuple(below), subject=table, layout=tuple(layout))
    sizes = {name: count for name, count in columns.items() if name is not None}
    info = {"n": size, "by": list(table.by), "groups": sizes, "id": table.unit, "where": table.where}
    return report("table1", rows, info, view=view)


def _lines(
    one: Characteristic, rows: list[dict[str, Any]], keys: dict[str | None, str], decimals: int | None
) -> Iterator[dict[str, Any]]:
    """A characteristic's printed lines: one for each level, or one for its numbers; and one for any gaps."""
    lines: dict[str | None, dict[str, Any]] = defaultdict(dict)
    for row in rows:
        lines[row["level"]][keys[row["group"]]] = _cell(row, decimals)
    for level, cells in lines.items():
        yield cells if level is None else cells | {"level": level}
    if one.column.missing.any():
        yield {"level": _GAPS} | {keys[row["group"]]: phrase("{}", [row["missing"]], 0) for row in rows}


def _cell(row: dict[str, Any], decimals: int | None) -> Phrase | None:
    if row["summary"] == "count":
        if row["share"] is None:
            return None
        percent = 100 * row["share"]
        return Phrase(f"{row['n']} {phrase('({})', [percent], 1).text}", (row["n"], percent))
    if not row["n"]:
        return None
    if row["summary"] == "median":
        return phrase("{} [{}, {}]", [row["median"], row["q1"], row["q3"]], decimals)
    return phrase("{} ({})", [row["mean"], row["sd"] if row["n"] > 1 else None], decimals)


def _decimals(one: Characteristic) -> int | None:
    """Enough for three digits of a typical value and two of a typical distance from it; for whole numbers, 0 or 1."""
    if not isinstance(one.column, Numeric) or one.column.missing.all():
        return 0
    values = one.column.values[~one.column.missing]
    centre = np.mean if one.summary == "mean" else np.median
    distances = np.abs(values - centre(values))
    spread = float(centre(distances) or distances.mean())
    by_size, by_spread = decimals_for(max(abs(float(centre(values))), spread), 3), decimals_for(spread, 2)
    if by_size is None or by_spread is None:
        return None
    return max(by_size, by_spread) if (values % 1).any() else min(max(by_size, by_spread), 1)
