"""Dates in text: which format they are in, and how many days after 1 January 1970 they fall."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import partial

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.spelling import Spellings, Typed, plainly
from lapdsl.data.table import Dates
from lapdsl.errors import LapError
from lapdsl.watch import tick
from lapdsl.wording import shown

ISO = "%Y-%m-%d"

_EPOCH = datetime(1970, 1, 1)
_FIRST_DAY, _LAST_DAY = (datetime.min - _EPOCH).days, (datetime.max - _EPOCH).days
_ORDERS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y")
_FORMATS = (*(order.replace(" ", mark) for order in _ORDERS for mark in "-/. "), "%b %d, %Y", "%d%b%Y")
_SHORT_FORMS = {"%F": ISO, "%D": "%m/%d/%y", "%T": "%H:%M:%S", "%R": "%H:%M", "%e": "%d", "%h": "%b"}
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = (
    rf"(?i)\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}|\d{{1,4}}[-/. ]?{_MONTH}[-/. ]?\d{{2,4}}"
    rf"|{_MONTH}[-/. ]\d\d?,?[-/. ]\d{{2,4}}"
)
_HAS_YEAR = r"\d{4}|[/a-zA-Z].*\d\d$|^\d\d.\d\d.\d\d$"
_TIME = r"(?i)[ T](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)?(?:Z| ?UTC|[-+]\d\d:?\d\d)?$"


def as_dates(days: Floats) -> Dates:
    """Whole days since 1970. Those outside the years 1 to 9999 are missing."""
    days = np.where((days >= _FIRST_DAY) & (days <= _LAST_DAY), np.floor(days), np.nan)
    return Dates(days, Typed(partial(_iso_spellings, days)))


def moved_dates(days: Floats) -> Dates:
    """Days worked out from dates, such as their mean. As in R, a fraction of a day is kept and not shown."""
    whole = as_dates(days)
    return Dates(np.where(whole.missing, np.nan, days), whole.typed)


def iso_text(day: float) -> str:
    """A day since 1970 as text, such as 2024-01-31."""
    return date.isoformat(_EPOCH + timedelta(day))


def look_like_dates(labels: Sequence[str]) -> bool:
    """Whether most labels have the form of a date. Codes such as 1.2.3 do not."""
    shaped = filter(re.compile(_DATE).fullmatch, map(_without_time, labels))
    return 2 * sum(re.search(_HAS_YEAR, text) is not None for text in shaped) > len(labels)


def days_of(labels: Sequence[str], form: str) -> Floats:
    """The day of each label, or NaN if it is not in the format `form`. A time of day may follow, and is ignored."""
    form = _in_full(form)
    texts = labels if re.search("%[HI]", form) else list(map(_without_time, labels))
    known = {text: _day(text, form) for text in set(texts)}
    return np.array([known[text] for text in texts], dtype=float)


def times_of(labels: Sequence[str]) -> Floats:
    """The part of a day that each label's clock time stands for, or 0 if it has none."""

    def fraction(label: str) -> float:
        if not (found := re.search(_TIME, label)):
            return 0.0
        hour = int(found[1]) % 12 + 12 * (found[4].upper() == "PM") if found[4] else int(found[1])
        return (3600 * hour + 60 * int(found[2]) + float(found[3] or 0)) / 86400

    return np.array(list(map(fraction, labels)), dtype=float)


def check_format(form: str) -> None:
    """Refuse a date format that has an unknown or repeated code, or lacks the year or the month."""
    codes = "".join(re.findall("%(.?)", _in_full(form)))
    known = set(codes) <= set("YymbBdjaAHIMSpz") and len(set(codes)) == _in_full(form).count("%")
    if not (known and re.search("[Yy]", codes) and re.search("[mbBj]", codes)):
        raise LapError(
            '`format` spells out a date, as in format="%d/%m/%Y": %d is the day, %m the month, %b and %B its short '
            "and full name, %Y the year and %y its last two digits"
        )


def swapped(form: str) -> str:
    """The format with day and month exchanged."""
    return re.sub("%[dm]", lambda code: "%m" if code[0] == "%d" else "%d", form)


def find_format(labels: Sequence[str], owner: str) -> str:
    """The one format that reads these labels. `owner` is the expression that they came from."""
    texts = [text for text in dict.fromkeys(map(_without_time, labels)) if re.fullmatch(_DATE, text)]
    if texts and not np.isnan(days_of(texts, ISO)).any():
        return ISO
    days = {form: days_of(texts, form) for form in _FORMATS}
    read = {form: ~np.isnan(days[form]) for form in _FORMATS}
    best = max(_FORMATS, key=lambda form: read[form].sum())
    if not read[best].any():
        raise LapError(
            f"cannot tell how {shown((texts or [*labels, ''])[0])} in `{owner}` spells a date; say so with "
            f'`format`, as in as.Date({owner}, format="%d/%m/%y") for 31/12/24'
        )
    for form in _FORMATS:
        if (others := read[form] & ~read[best]).any():
            first = texts[int((read[best] & ~read[form]).argmax())]
            raise LapError(
                f"`{owner}` has dates in two formats, {shown(first)} and {shown(texts[int(others.argmax())])}; write "
                "them all in one, and check whether a spreadsheet has swapped day and month in some"
            )
    rival = swapped(best)
    both_fit = rival in days and np.array_equal(read[rival], read[best])
    if both_fit and len(differing := np.flatnonzero(read[best] & (days[best] != days[rival]))):
        raise LapError(
            f"day and month could be swapped in `{owner}`, as in {shown(texts[differing[0]])}; write "
            f'as.Date({owner}, format="{best}") if the day is first, and format="{rival}" if the month is'
        )
    return best


def _in_full(form: str) -> str:
    return re.sub("%.", lambda code: _SHORT_FORMS.get(code[0], code[0]), form)


def _without_time(label: str) -> str:
    return re.sub(_TIME, "", label) if ":" in label else label


def _day(text: str, form: str) -> float:
    tick()
    for either in dict.fromkeys([form, form.replace("%b", "%B"), form.replace("%B", "%b")]):  # as in R
        with suppress(ValueError):
            return (datetime.strptime(text, either).replace(tzinfo=None) - _EPOCH).days
    return math.nan


def _iso_spellings(days: Floats) -> Spellings:
    plain = plainly(days)
    return plain._replace(texts=list(map(iso_text, plain.values)))
