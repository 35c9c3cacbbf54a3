"""`as.Date`, and dates as numbers. Both count days since 1 January 1970, as R does."""

from datetime import date

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data import convert, days
from lapdsl.data.expressions.arguments import Arguments
from lapdsl.data.remarks import remark
from lapdsl.data.table import Column, Dates, Factor, Numeric
from lapdsl.errors import LapError, located
from lapdsl.wording import counted, shown


def as_date(given: Arguments) -> Column:
    """R's `as.Date`: dates from text, or from numbers that come with a `format` or an `origin`."""
    value, owner = given.value(), given.named["x"].span.text
    if isinstance(value, Dates) or value.missing.all():
        return value if isinstance(value, Dates) else days.as_dates(np.full(len(value), np.nan))
    if isinstance(value, Factor) or "format" in given.named:
        return days.as_dates(_days(given, convert.as_labels(value)))
    if "origin" not in given.named:
        raise LapError(
            f'`{owner}` is numbers; add format="%Y%m%d" for dates such as 20240131, origin="1899-12-30" for a '
            'spreadsheet\'s day numbers, or origin="1970-01-01" for days that were worked out from other dates',
            given.node.span,
        )
    return days.as_dates(value.values + _origin(given))


def day_numbers(given: Arguments, labels: Factor) -> Floats:
    """The days of labels that spell dates, with a time of day as a fraction."""
    times = days.times_of(labels.levels)
    if times.any():
        owner = given.named["x"].span.text
        remark("format", f"`{owner}` counts in days, with the clock time as a fraction; `as.Date` gives whole days")
    return _days(given, labels) + convert.per_level(labels, times)


def _origin(given: Arguments) -> float:
    if isinstance(given.value("origin"), Numeric):
        return given.number("origin")
    (day,) = days.days_of([given.text("origin")], days.ISO)
    if np.isnan(day):
        raise LapError('`origin` is a date, as in origin="1899-12-30"', given.named["origin"].span)
    return float(day)


def _days(given: Arguments, labels: Factor) -> Floats:
    owner = given.named["x"].span.text
    if "format" in given.named:
        form = given.text("format")
        with located(given.named["format"].span):
            days.check_format(form)
    else:
        with located(given.node.span):
            form = given.learn(lambda training: days.find_format(convert.as_labels(training.value()).levels, owner))
        if not form.startswith("%Y") and "%m" in form:
            first = "day" if form.startswith("%d") else "month"
            remark("format", f'`{owner}` was read with the {first} first, as format="{form}"')
    by_level = days.days_of(labels.levels, form)
    if "%y" in form or "%D" in form:
        _point_out_century(labels, by_level, owner)
    values = convert.per_level(labels, by_level)
    if len(unread := np.flatnonzero(np.isnan(values) & ~labels.missing)):
        example = shown(labels.levels[labels.codes[unread[0]]])
        place = f" in {given.scope.place(unread[0])}" if len(labels) == len(given.scope) else ""
        fault = f'{example}{place} is no date in the format "{form}"'
        if np.isnan(days.days_of(labels.levels, days.swapped(form))).sum() < np.isnan(by_level).sum():
            cure = f'day and month seem to be swapped; write as.Date({owner}, format="{days.swapped(form)}")'
            raise LapError(f"{fault}: {cure}", given.node.span)
        if np.isnan(by_level).all():
            raise LapError(f"{fault}, and nor is any other value of `{owner}`", given.node.span)
        remark("dropped", f"{fault}; `{owner}` has {counted(len(unread), 'such value')}, taken as missing")
    return values


def _point_out_century(labels: Factor, by_level: Floats, owner: str) -> None:
    """As in R, the years 00 to 68 are of this century, which is wrong for many a date of birth."""
    (today,) = days.days_of([date.today().isoformat()], days.ISO)
    if np.any(by_level > today):
        latest = int(np.nanargmax(by_level))
        remark(
            "format",
            f"{shown(labels.levels[latest])} in `{owner}` was read as {days.iso_text(by_level[latest])}, which is yet "
            "to come; if it is of the last century, write the years with four digits",
        )
