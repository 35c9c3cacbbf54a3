"""Wide to long, long to wide, and one row for each group."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lapdsl import watch
from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_labels, concatenate, drop_unused
from lapdsl.data.days import moved_dates
from lapdsl.data.lineage import Trace, cite, rebuilt, traces_of, with_gap
from lapdsl.data.selection import check_new_name
from lapdsl.data.table import MAX_CELLS, Column, Dates, Factor, Numeric, Table
from lapdsl.data.tidying.by_key import GroupedValues, Groups, key_text, keys_in, label_at
from lapdsl.errors import LapError
from lapdsl.result import Note, note
from lapdsl.wording import counted, listing, shown

CENTRES: dict[str, Callable[[GroupedValues], Floats]] = {"mean": GroupedValues.mean, "median": GroupedValues.median}


class Reshaped(NamedTuple):
    """The old row `old[i]` went into the new row `new[i]`."""

    table: Table
    old: Ints
    new: Ints
    facts: dict[str, Any]
    notes: list[Note]


def stack(table: Table, stacked: Sequence[str], names: str, values: str) -> Reshaped:
    """Each row becomes one row for each stacked column, in succession. Missing values keep their rows."""
    rows, times, gone = len(table), len(stacked), set(stacked)
    _check_size(rows * times, len(table.columns) - times + 2)
    old, which = np.repeat(np.arange(rows), times), np.tile(np.arange(times, dtype=np.int32), rows)
    end_to_end = _concatenated({name: table.column(name) for name in stacked})
    long = end_to_end.take(which * np.int64(rows) + old)
    columns: dict[str, Column] = {}
    for name, column in table.columns.items():
        watch.tick()
        if name not in gone:
            columns[name] = column.take(old)
        elif name == stacked[0]:
            columns |= {names: Factor(which, tuple(stacked)), values: long}
    new = np.arange(len(old))
    traces = [trace.repeated(times) for trace in traces_of(table)]
    traces.insert(1, Trace(new, which, headers=tuple(stacked)))
    facts = {"stacked": list(stacked), "names": names, "values": values, "missing": int(long.missing.sum())}
    return Reshaped(rebuilt(table, columns, traces, old), old, new, facts, [])


def _concatenated(columns: Mapping[str, Column]) -> Column:
    """The columns end to end. An empty one goes with either kind."""
    filled = {name: column for name, column in columns.items() if not column.missing.all()}
    numbers = [name for name, column in filled.items() if isinstance(column, Numeric)]
    factors = [name for name, column in filled.items() if isinstance(column, Factor)]
    if numbers and factors:
        raise LapError(
            f"`{numbers[0]}` is numbers and `{factors[0]}` is text, so they cannot share a column; stack "
            "only one kind, or first make labels of the numbers with `factor`"
        )
    kind = Dates if numbers and all(isinstance(filled[name], Dates) for name in numbers) else Numeric
    gap = kind(np.full(len(next(iter(columns.values()))), np.nan))
    return concatenate([filled.get(name, gap) for name in columns])


def unstack(
    table: Table, values: Sequence[str], names: str, by: Sequence[str], prefix: str, most_columns: int | None = None
) -> Reshaped:
    """One row for each group, and for each of `values` one column for each label of `names`."""
    keys = keys_in(table, [*by, names])
    cells, notes = _grouped(table, keys)
    _require_one_row_each(table, keys, cells)
    placed = cells.index >= 0
    rows_or_gap = np.where(placed, np.arange(len(table)), -1)
    in_place = {name: with_gap(key).take(rows_or_gap) for name, key in keys.items()}
    labels = drop_unused(as_labels(in_place.pop(names)))
    groups = Groups.of(list(in_place.values()), len(table)).in_order_of_appearance()
    width = len(labels.levels) * len(values)
    if most_columns and width > most_columns:
        raise LapError(f"safe mode allows at most {most_columns:,} new columns, and this needs {width:,}")
    _check_size(groups.count, width)

    source = np.full((len(labels.levels), groups.count), -1)
    source[labels.codes[placed], groups.index[placed]] = np.flatnonzero(placed)
    spread: dict[str, dict[str, Column]] = {names: {}}
    for value in values:
        start = prefix if len(values) == 1 else f"{prefix}{value}."
        column = with_gap(table.column(value))
        spread[value] = {start + label: column.take(rows) for label, rows in zip(labels.levels, source, strict=True)}
    made = [name for columns in spread.values() for name in columns]
    empty = np.argwhere(source.T < 0)
    if len(empty):
        group, level = empty[0]
        first = f"{key_text(in_place, groups.first[group])} has no row for `{labels.levels[level]}`"
        message = f"With no row to fill them, {len(empty):,} of {source.size:,} new cells are missing: {first}."
        notes.append(note("unmatched", message))
    facts = {"values": list(values), "names": names, "by": list(by), "made": made, "empty": len(empty)}
    return _collapsed(table, groups, by, spread, facts, notes, 'give the new ones a prefix, as in `prefix="m."`')


def _require_one_row_each(table: Table, keys: Mapping[str, Column], cells: Groups) -> None:
    crowded = np.flatnonzero(cells.sizes > 1)
    if len(crowded):
        rows = cells.rows_of(crowded[cells.first[crowded].argmin()])
        raise LapError(
            f"{key_text(keys, rows[0])} has {len(rows):,} rows ({cite(table, rows)}), and only one value fits in a "
            f"cell. Add the column that tells them apart to `by`, or first `average` them by {listing(keys)}"
        )


def average(table: Table, values: Mapping[str, Floats], by: Sequence[str], centre: str, count: str | None) -> Reshaped:
    """One row for each group, with the mean or median of the values that it has. `count` names a column of how many."""
    keys = keys_in(table, by)
    groups, notes = _grouped(table, keys)
    groups = groups.in_order_of_appearance()
    averaged: dict[str, dict[str, Column]] = {}
    gaps = {}
    for name, numbers in values.items():
        watch.tick()
        within = GroupedValues(numbers, groups)
        kind = moved_dates if isinstance(table.columns[name], Dates) else Numeric
        averaged[name] = {name: kind(CENTRES[centre](within))}
        if count:
            averaged[name][count if len(values) == 1 else f"{count}.{name}"] = Numeric(within.n.astype(float))
        if len(rows := np.flatnonzero(np.isnan(numbers) & (groups.index >= 0))):
            gaps[name] = (rows, int((within.n == 0).sum()))
        if len(rows := np.flatnonzero(np.isinf(numbers) & (groups.index >= 0))):
            found = f"`{name}` is infinite in {counted(len(rows), 'row')} ({cite(table, rows)})"
            notes.append(note("infinite", f"{found}; to average the rest, first type `where is.finite({name})`."))
    if gaps:
        notes.append(_gap_note(table, gaps, centre))
    sizes = {"fewest": int(groups.sizes.min()), "most": int(groups.sizes.max())}
    facts = {"values": list(values), "by": list(by), "using": centre, **sizes}
    return _collapsed(table, groups, by, averaged, facts, notes, "choose another name with `count=`")


def _gap_note(table: Table, gaps: Mapping[str, tuple[Ints, int]], centre: str) -> Note:
    """`gaps` gives, for each column with any, the rows that lack a value and the number of groups with none."""
    missing, empty = sum(len(rows) for rows, _ in gaps.values()), sum(empty for _, empty in gaps.values())
    first = cite(table, next(iter(gaps.values()))[0][:1])
    found = f"{counted(missing, 'missing value')} of {listing(gaps, most=4)} (first in {first})"
    nothing_left = f" That leaves {counted(empty, centre)} missing, with no value to go on." if empty else ""
    return note("dropped", f"Each {centre} is of the values that are there, without {found}.{nothing_left}")


def _grouped(table: Table, keys: Mapping[str, Column]) -> tuple[Groups, list[Note]]:
    groups = Groups.of(list(keys.values()), len(table))
    lost = np.flatnonzero(groups.index < 0)
    if not len(lost):
        return groups, []
    lacking = listing((name for name, key in keys.items() if key.missing.any()), "or")
    if not groups.count:
        raise LapError(f"every row lacks {lacking}, so there are no groups")
    message = f"{len(lost):,} of {len(table):,} rows were left out for want of {lacking}: {cite(table, lost)}."
    return groups, [note("dropped", message)]


def _collapsed(
    table: Table,
    groups: Groups,
    by: Sequence[str],
    replacements: Mapping[str, Mapping[str, Column]],
    facts: dict[str, Any],
    notes: list[Note],
    cure: str,
) -> Reshaped:
    """One row for each group. Some columns give way to their `replacements`; the others come along if constant.

    `cure` is the advice for a new column whose name is taken.
    """
    columns: dict[str, Column] = {}
    varying: dict[str, int] = {}  # a row that shows it
    for name, column in table.columns.items():
        watch.tick()
        if name in replacements:
            successors = replacements[name]
        elif name not in by and (departures := groups.departures(column)).any():
            varying[name], successors = int(departures.argmax()), {}
        else:
            successors = {name: column.take(groups.first)}
        for successor, made in successors.items():
            if successor in columns:
                raise LapError(f"there would be two columns called `{successor}`; {cure}")
            if successor != name:
                try:
                    check_new_name(successor, None)
                except LapError:
                    raise LapError(f"{successor!r} cannot be a column's name; rename it, or {cure}") from None
            columns[successor] = made
    if varying:
        notes = [*notes, _varying_note(table, groups, varying)]
    traces = [trace.moved(groups.index) for trace in traces_of(table)]
    old = np.flatnonzero(groups.index >= 0)
    facts = {**facts, "left_out": len(table) - len(old), "varying": list(varying)}
    return Reshaped(rebuilt(table, columns, traces, groups.first), old, groups.index[old], facts, notes)


def _varying_note(table: Table, groups: Groups, varying: Mapping[str, int]) -> Note:
    name, row = next(iter(varying.items()))
    pair = [int(groups.first[groups.index[row]]), row]
    both = " and ".join(shown(label_at(table.columns[name], each)) for each in pair)
    message = (
        f"Columns that vary within a group were left out: {listing(varying)}. For example, `{name}` is both "
        f"{both} in one ({cite(table, pair)}). To keep such a column, add it to `by` or list it with the values."
    )
    return note("varying", message)


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        size = f"{rows:,} rows × {columns:,} columns"
        raise LapError(f"this would make {size}, and the limit is {MAX_CELLS:,} cells; keep fewer rows with `where`")
