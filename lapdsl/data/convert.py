"""Conversions between numbers, conditions and factors, by R's rules."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.data.days import ISO, as_dates, days_of, look_like_dates
from lapdsl.data.levels import label_value, sort_levels
from lapdsl.data.remarks import remark
from lapdsl.data.spelling import Spellings, Typed, end_to_end, plain_text, plainly
from lapdsl.data.table import Column, Dates, Factor, Numeric
from lapdsl.errors import LapError, Span
from lapdsl.wording import listing, number_label, shown, suggest

MAX_LEVELS = 100_000


def logical(true: Bools, missing: Bools | None = None) -> Factor:
    """A condition's value: TRUE where `true` is set, FALSE elsewhere, and NA where `missing` is."""
    codes = true.astype(np.int32)
    return Factor(codes if missing is None else np.where(missing, -1, codes), ("FALSE", "TRUE"), logical=True)


def is_text(column: Column) -> bool:
    """Whether a column holds labels, and not numbers or TRUE and FALSE."""
    return isinstance(column, Factor) and not column.logical


def as_numbers(column: Column, span: Span) -> Floats:
    """The values for arithmetic, where a condition is 0 or 1. `span` is the expression that gave the column."""
    if isinstance(column, Numeric):
        return column.values
    if not column.logical:
        fault = f"`{span.text}` is text ({listing(column.levels, most=4)}), and numbers are needed here"
        cure = f"; to count in days, write `as.Date({span.text})`" if look_like_dates(column.levels) else ""
        raise LapError(fault + cure, span)
    return per_level(column, [0.0, 1.0])


def per_level(factor: Factor, values: Sequence[float] | Floats) -> Floats:
    """Each row's entry of `values`, which has one for each level; NaN where the row is missing."""
    return np.append(np.asarray(values, dtype=float), np.nan)[factor.codes]


def iso_dates(text: Factor, span: Span | None = None) -> Dates:
    """Text that stands where dates are wanted. Only the year-first form is taken, since it alone is unambiguous."""
    by_level = days_of(text.levels, ISO)
    if np.isnan(by_level).any():
        label = shown(text.levels[int(np.isnan(by_level).argmax())])
        raise LapError(f'{label} is not a date such as "2024-01-31"; write it so, or use `as.Date`', span)
    return as_dates(per_level(text, by_level))


def as_factor(column: Column) -> Factor:
    """Numbers become levels in order of value, named as R names them: `0.50` is the level `0.5`.

    Where that would merge cells that were typed differently, as `3.1` and `3.10`, or drop the letter of an ID such as
    `1L`, all levels are named as typed. Computed numbers that agree to 15 digits share a level.
    """
    if isinstance(column, Factor):
        return column
    present = ~column.missing
    values, inverse = np.unique(column.values[present], return_inverse=True)
    if len(values) > MAX_LEVELS:
        limit = f"the limit is {MAX_LEVELS:,}"
        raise LapError(f"these numbers would make {len(values):,} levels, and {limit}; is it an ID?")
    point_out_twins(column)
    if text_matters(column):
        return as_labels(column)
    codes = np.full(len(column), -1, dtype=np.int32)
    codes[present] = inverse
    names = list(map(_level_name, values.tolist()))
    return replace(_merged(codes, names), typed=_respellings(column, values.tolist(), names))


def _respellings(column: Numeric, values: list[float], names: list[str]) -> dict[str, str]:
    """What was typed for each of a column's `values` whose name is something else."""
    if column.typed is None:
        return {name: plain_text(x) for x, name in zip(values, names, strict=True) if "e" in name}
    _, texts, numbers = column.typed.spellings
    text_of = dict(zip(numbers, texts, strict=True))
    return {name: text_of[x] for x, name in zip(values, names, strict=True) if text_of.get(x, name) != name}


def as_keys(column: Column) -> Factor:
    """The labels by which another file knows the rows: as they were typed, even after `factor` has renamed them."""
    if isinstance(column, Factor) and column.typed:
        return _merged(column.codes, [column.typed.get(level, level) for level in column.levels])
    return as_labels(column)


def as_labels(column: Column) -> Factor:
    """Each cell just as it was typed, in order of value. A factor keeps its levels."""
    if isinstance(column, Factor):
        return column
    codes, texts, _ = _typed(column).spellings
    return drop_unused(_merged(codes, texts))


def spelled_twice(column: Numeric) -> tuple[str, str] | None:
    """Two cells of the column, as it was loaded, that are one number in different spellings."""
    if column.typed is None:
        return None
    _, texts, values = column.typed.spellings
    repeats = (i for i in range(1, len(texts)) if values[i - 1] == values[i])
    return next(((texts[i - 1], texts[i]) for i in repeats), None)


def text_matters(column: Numeric) -> bool:
    """Whether the numbers alone would hide something: a date, the letter of an ID, or `3.1` beside `3.10`."""
    if column.typed is None:
        return False
    return isinstance(column, Dates) or bool(spelled_twice(column) or _shared_suffix(column.typed.spellings.texts))


def identities(column: Column) -> Ints | Floats:
    """For each row a number that it shares with just the rows of its group, in the order of `as_factor`'s levels."""
    if isinstance(column, Factor):
        return column.codes
    point_out_twins(column)
    return _typed(column).spellings.codes if spelled_twice(column) else column.values


def typed_number(value: float, text: str) -> Numeric:
    """A number in a script, where `3.10` must find the level of that name."""
    return Numeric(np.array([value]), Typed(partial(Spellings, np.zeros(1, np.int32), [text], [value])))


def concatenate(columns: Sequence[Column]) -> Column:
    """Columns end to end. Numbers keep what was typed; if any column is text, the result is."""
    numbers = [column for column in columns if isinstance(column, Numeric)]
    if len(numbers) == len(columns):
        values = np.concatenate([column.values for column in numbers])
        if all(column.typed is None for column in numbers):
            return Numeric(values)
        kind = Dates if all(isinstance(column, Dates) for column in numbers) else Numeric
        return kind(values, Typed(partial(end_to_end, list(map(_typed, numbers)))))
    factors = list(map(as_labels, columns))
    filled = [factor for factor in factors if factor.levels] or factors
    levels = filled[0].levels
    if any(factor.levels != levels for factor in filled):
        levels = tuple(sort_levels(level for factor in filled for level in factor.levels))
    codes = np.concatenate([recode(factor, levels).codes for factor in factors])
    fault = next((factor.fault for factor in factors if factor.fault), None)
    return Factor(codes, levels, all(factor.logical for factor in filled), fault)


def _typed(column: Numeric) -> Typed:
    return column.typed or Typed(partial(plainly, column.values))


def point_out_twins(column: Column) -> None:
    """Tell the user if one number is about to become several levels."""
    if isinstance(column, Numeric) and (twins := spelled_twice(column)):
        remark(
            "levels",
            f"{shown(twins[0])} and {shown(twins[1])} are the same number, but were typed differently and count as "
            "two levels; if they are one, correct the data, or make the column plain numbers first, as in "
            "`let x = as.numeric(x)`",
        )


def _level_name(x: float) -> str:
    """R's label, unless its 15 digits would round a whole number, such as a barcode."""
    label = number_label(x)
    return plain_text(x) if x.is_integer() and float(label) != x else label


def _shared_suffix(labels: Sequence[str]) -> str:
    """The letters in which every label ends after a digit, as in 1L, 2L and 3L; or nothing."""
    found = re.search(r"\d([A-Za-z]+)$", labels[-1]) if labels else None
    return found[1] if found and all(label.endswith(found[1]) for label in labels) else ""


def _merged(codes: Ints, labels: Sequence[str]) -> Factor:
    """A factor from labels of which some may be the same."""
    return recode(Factor(codes, tuple(labels)), tuple(dict.fromkeys(labels)))


def recode(factor: Factor, levels: Sequence[str]) -> Factor:
    """The same labels under other levels. A row whose label is not among them becomes missing."""
    position = {level: index for index, level in enumerate(levels)}
    codes = np.array([*(position.get(level, -1) for level in factor.levels), -1], dtype=np.int32)
    logical = factor.logical and tuple(levels) == factor.levels
    return Factor(codes[factor.codes], tuple(levels), logical, typed=factor.typed)


def used_levels(factor: Factor) -> list[str]:
    """The levels that some row has, in the factor's order."""
    return [factor.levels[index] for index in np.flatnonzero(factor.counts)]


def drop_unused(factor: Factor) -> Factor:
    """The factor without the levels that no row has."""
    used = used_levels(factor)
    return factor if len(used) == len(factor.levels) else recode(factor, used)


def spelled_like(column: Column, levels: Sequence[str]) -> Factor:
    """The column as a factor whose labels are spelled as in `levels`, so that the number 7 finds the level `007`."""
    if isinstance(column, Factor):
        return column
    factor = as_factor(column)
    if spelled_twice(column):
        return factor
    labels = list(factor.levels)
    if column.typed:  # `3.10` finds the level of that name before it finds `3.1`
        codes, first_rows = np.unique(factor.codes, return_index=True)
        known = set(levels)
        for code, text in zip(codes, labels_of(as_labels(column.take(first_rows))), strict=True):
            if text is not None and text in known:
                labels[code] = text
    return replace(_merged(factor.codes, respelled(labels, levels)), typed=factor.typed)


def respelled(labels: Sequence[str], levels: Sequence[str]) -> tuple[str, ...]:
    """Each label, or where it is not one of `levels`, the level that spells the same number if there is one."""
    known = set(levels)
    if known.issuperset(labels):
        return tuple(labels)
    suffix = _shared_suffix(levels)
    values = {level: label_value(level.removesuffix(suffix)) for level in reversed(levels)}
    by_value = {value: level for level, value in values.items() if not np.isnan(value)}
    return tuple(label if label in known else by_value.get(label_value(label), label) for label in labels)


def level_values(factor: Factor) -> Floats:
    """The number that each row's label spells, or NaN."""
    return per_level(factor, [label_value(level) for level in factor.levels])


def spells_numbers(factor: Factor) -> bool:
    """Whether every level can be read as a number."""
    return not any(np.isnan(label_value(level)) for level in factor.levels)


def shared_codes(columns: Sequence[Column]) -> tuple[list[Ints], tuple[str, ...]]:
    """The columns' codes under one sorted set of levels."""
    factors = [as_factor(column) for column in columns]
    levels = tuple(sort_levels(level for factor in factors for level in factor.levels))
    return [recode(factor, levels).codes for factor in factors], levels


def labels_of(factor: Factor) -> list[str | None]:
    """Each row's label, or None where it is missing."""
    return [factor.levels[code] if code >= 0 else None for code in factor.codes.tolist()]


def no_level(label: str, owner: str, levels: Sequence[str], span: Span | None) -> LapError:
    """The error for a label that the factor `owner` lacks, with the nearest of its levels."""
    hint = suggest(label, levels[:5000]) or f"; its levels are {listing(levels)}"
    return LapError(f"`{owner}` has no level `{label}`{hint}", span)


def with_reference(factor: Factor, reference: Column, owner: str, span: Span) -> Factor:
    """The factor with one level moved to the front."""
    labels = labels_of(spelled_like(reference, factor.levels))
    if len(labels) != 1 or labels[0] is None:
        raise LapError('`ref` is one level, as in `ref="control"`', span)
    if labels[0] not in factor.levels:
        raise no_level(labels[0], owner, factor.levels, span)
    return recode(factor, [labels[0], *(level for level in factor.levels if level != labels[0])])


def listed_levels(factor: Factor, listed: Column, owner: str, span: Span) -> list[str]:
    """The levels that a user typed for a factor.

    One that never occurs, while a value that does occur is left out, is taken for a slip of the hand.
    """
    levels = [label for label in labels_of(spelled_like(listed, factor.levels)) if label is not None]
    chosen, known = set(levels), set(factor.levels)
    if not levels or len(chosen) < len(levels):
        raise LapError("`levels` must list at least one level, and each only once", span)
    unknown = [level for level in levels if level not in known]
    if unknown and not chosen.issuperset(used_levels(factor)):
        raise no_level(unknown[0], owner, factor.levels, span)
    return levels
