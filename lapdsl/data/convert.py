"""Conversions between numbers, conditions and factors, by R's rules."""

from collections.abc import Sequence

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.data.levels import label_value, sort_levels
from lapdsl.data.table import Column, Factor, Numeric
from lapdsl.errors import LapError, Span
from lapdsl.wording import listing, number_label, suggest

MAX_LEVELS = 100_000


def logical(true: Bools, missing: Bools | None = None) -> Factor:
    codes = true.astype(np.int32)
    return Factor(codes if missing is None else np.where(missing, -1, codes), ("FALSE", "TRUE"), logical=True)


def is_text(column: Column) -> bool:
    return isinstance(column, Factor) and not column.logical


def as_numbers(column: Column, span: Span) -> Floats:
    """The values for arithmetic, where a condition is 0 or 1. `span` is the expression that gave the column."""
    if isinstance(column, Numeric):
        return column.values
    if not column.logical:
        raise LapError(f"`{span.text}` is text ({listing(column.levels, most=4)}), and numbers are needed here", span)
    return per_level(column, [0.0, 1.0])


def per_level(factor: Factor, values: Sequence[float] | Floats) -> Floats:
    """Each row's entry of `values`, which has one for each level; NaN where the row is missing."""
    return np.append(np.asarray(values, dtype=float), np.nan)[factor.codes]


def as_factor(column: Column) -> Factor:
    """Numbers become levels in order of value; those that agree to 15 digits share one."""
    if isinstance(column, Factor):
        return column
    present = ~column.missing
    values, inverse = np.unique(column.values[present], return_inverse=True)
    if len(values) > MAX_LEVELS:
        limit = f"the limit is {MAX_LEVELS:,}"
        raise LapError(f"these numbers would make {len(values):,} levels, and {limit}; is it an ID?")
    codes = np.full(len(column), -1, dtype=np.int32)
    codes[present] = inverse
    labels = tuple(map(number_label, values.tolist()))
    return recode(Factor(codes, labels), tuple(dict.fromkeys(labels)))


def recode(factor: Factor, levels: Sequence[str]) -> Factor:
    """The same labels under other levels. A row whose label is not among them becomes missing."""
    position = {level: index for index, level in enumerate(levels)}
    codes = np.array([*(position.get(level, -1) for level in factor.levels), -1], dtype=np.int32)
    return Factor(codes[factor.codes], tuple(levels), factor.logical and tuple(levels) == factor.levels)


def used_levels(factor: Factor) -> list[str]:
    return [factor.levels[index] for index in np.flatnonzero(factor.counts)]


def drop_unused(factor: Factor) -> Factor:
    used = used_levels(factor)
    return factor if len(used) == len(factor.levels) else recode(factor, used)


def spelled_like(column: Column, levels: Sequence[str]) -> Factor:
    """The column as a factor whose labels are spelled as in `levels`, so that the number 7 finds the level `007`."""
    if isinstance(column, Factor):
        return column
    factor = as_factor(column)
    return Factor(factor.codes, respelled(factor.levels, levels))


def respelled(labels: Sequence[str], levels: Sequence[str]) -> tuple[str, ...]:
    """Each label, or where it is not one of `levels`, the level that spells the same number if there is one."""
    known = set(levels)
    if known.issuperset(labels):
        return tuple(labels)
    by_value = {label_value(level): level for level in reversed(levels) if not np.isnan(label_value(level))}
    return tuple(label if label in known else by_value.get(label_value(label), label) for label in labels)


def level_values(factor: Factor) -> Floats:
    """The number that each row's label spells, or NaN."""
    return per_level(factor, [label_value(level) for level in factor.levels])


def spells_numbers(factor: Factor) -> bool:
    return not any(np.isnan(label_value(level)) for level in factor.levels)


def shared_codes(columns: Sequence[Column]) -> tuple[list[Ints], tuple[str, ...]]:
    """The columns' codes under one sorted set of levels."""
    factors = [as_factor(column) for column in columns]
    levels = tuple(sort_levels(level for factor in factors for level in factor.levels))
    return [recode(factor, levels).codes for factor in factors], levels


def labels_of(factor: Factor) -> list[str | None]:
    return [factor.levels[code] if code >= 0 else None for code in factor.codes.tolist()]


def no_level(label: str, owner: str, levels: Sequence[str], span: Span | None) -> LapError:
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
