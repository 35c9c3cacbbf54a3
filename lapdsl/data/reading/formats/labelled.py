"""A table in an SPSS, Stata or SAS file, with its value labels, declared missing values and dates."""

import io
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.days import as_dates
from lapdsl.data.factors import factor_of
from lapdsl.data.levels import label_value
from lapdsl.data.reading.formats.frames import read_columns
from lapdsl.data.reading.formats.narrow import widened
from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.text.stream import FEWER_COLUMNS
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.extras import require
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import counted, number_label, shown

MAX_CELLS = 25_000_000  # fewer than a table may have, since the library makes an object of each
_DAY = 86_400  # seconds
_FEW_CODES = 12
_PROBE = (
    "import io, sys, pyreadstat; pyreadstat.read_sav(io.BytesIO(sys.stdin.buffer.read()), True, output_format='dict')"
)


class _Program(NamedTuple):
    """`clocks` has a pattern for the display formats of dates, with the number of their units in a day."""

    name: str
    origin: str
    clocks: Mapping[str, int]


_SPSS = _Program("SPSS", "1582-10-14", {"[AEJS]?DATE|YMDHMS|QYR|MOYR|WKYR": _DAY})
_STATA = _Program("Stata", "1960-01-01", {"%-?t?d": 1, "%-?t[cC](?![Hh])": 1000 * _DAY})
_SAS = _Program(
    "SAS",
    "1960-01-01",
    {
        "DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM|(E|B|IS)8601D[TNXZ]": _DAY,
        "(NL)?DATE|(WEEK|WORD)DAT|MMDDYY|DDMMYY|YYMM|MMYY|MONYY|YYMON|JULIAN|EURDFD[DE]|(E|B|IS)8601DA": 1,
    },
)
_PROGRAMS = {"sav": _SPSS, "por": _SPSS, "dta": _STATA, "sas7bdat": _SAS, "xpt": _SAS}


def labelled_table(content: bytes, form: str, path: Path, settings: Settings, log: Log) -> Table:
    """The table in a file of a format such as "sav". A SAS file's labels are looked for beside its `path`."""
    program = _PROGRAMS[form]
    settings.refuse(("sep", "decimal", "skip", "sheet", *(["encoding"] if form == "por" else [])), f"a .{form} file")
    if form == "xpt":
        _check_transport(content, log)
    library = require("pyreadstat", "spss", f"reading {program.name} files")
    if form == "sav":
        _check_header(content, log)
    read = getattr(library, "read_xport" if form == "xpt" else f"read_{form}")
    options = {"output_format": "dict"} | ({"encoding": settings.encoding} if settings.encoding else {})
    log.say(program.name)
    try:
        width = max(read(io.BytesIO(content), metadataonly=True, **options)[1].number_columns, 1)
        most = MAX_CELLS // width
        stored, facts = read(io.BytesIO(content), disable_datetime_conversion=True, row_limit=most + 1, **options)
    except (library.ReadstatError, library.PyreadstatError, ValueError, OverflowError, MemoryError) as error:
        is_of_text = isinstance(error, UnicodeError) or re.search("encoding|character set", str(error))
        cure = 'name its encoding, as in encoding="cp1252"' if is_of_text else "is it damaged or cut short?"
        raise LapError(f"cannot read {log.name} as a file of {program.name}'s ({error}); {cure}") from None
    if any(len(values) > most for values in stored.values()):
        raise LapError(f"{log.name} has more than {MAX_CELLS:,} cells, the limit for its format; {FEWER_COLUMNS}")
    labels = {} if settings.labels is False else facts.variable_value_labels
    if program is _SAS and settings.labels is not False:
        labels = _catalog_labels(library, path, facts, options, log)
    columns: list[tuple[str, Any]] = []
    for name in list(stored):
        values, kind, own = stored.pop(name), facts.readstat_variable_types[name], labels.get(name, {})
        if kind == "string":
            columns.append((name, _from_text(values, own, settings) if own else values))
            continue
        numbers = widened(np.array(values, np.float32)) if kind == "float" else np.array(values, float)
        numbers[np.isin(numbers, list(map(label_value, settings.na or ())))] = np.nan
        dated = _dated(numbers, facts.original_variable_types[name] or "", program)
        columns.append((name, dated or _from_codes(name, numbers, own, facts.variable_measure.get(name), log)))
    if count := sum(name in labels and isinstance(column, Factor) for name, column in columns):
        log.say(f"value labels in {counted(count, 'column')}")
    return read_columns(columns, settings, log)


def _check_header(content: bytes, log: Log) -> None:
    """Some damage to an SPSS file's header crashes the library. So another process tries it first."""
    tried = subprocess.run([sys.executable, "-P", "-c", _PROBE], input=content, capture_output=True, check=False)
    if tried.returncode not in (0, 1):  # an exception gives 1, and is reported when it comes again
        raise LapError(f"{log.name} is an SPSS file whose header is damaged; copy it again, or save it again from SPSS")


def _check_transport(content: bytes, log: Log) -> None:
    """A transport file does not say how many rows it has, so the library would read on, or stop, in silence."""
    if len(content) % 80:
        raise LapError(f"{log.name} is a SAS transport file that is damaged or cut short; copy or download it again")
    if (count := content.count(b"HEADER RECORD*******MEMB")) > 1:
        raise LapError(f"{log.name} holds {count} data sets; in SAS, export each to a file of its own")


def _catalog_labels(library: Any, path: Path, facts: Any, options: dict[str, str], log: Log) -> dict[str, Any]:
    """SAS keeps value labels apart from the data, in a catalog of formats."""
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    if (catalog := next(filter(Path.is_file, beside), None)) is None:
        return {}
    try:
        formats = library.read_sas7bcat(catalog, **options)[1].value_labels
    except (library.ReadstatError, library.PyreadstatError, ValueError) as error:
        raise LapError(f"cannot read the labels in {catalog.name} ({error}); labels=false does without") from None
    labels = {name: formats[own] for name, own in facts.variable_to_label.items() if own in formats}
    if labels:
        log.say(catalog.name)
    return labels


def _dated(numbers: Floats, display: str, program: _Program) -> Column | None:
    """Dates, if they are displayed as such. With times of day they are text, as they would be in a CSV file."""
    units = next((units for pattern, units in program.clocks.items() if re.match(pattern, display)), None)
    if units is None:
        return None
    days = numbers / units + np.datetime64(program.origin).astype(int)
    dates = as_dates(days)
    if units == 1 or not np.any(numbers[~dates.missing] % units):
        return dates
    seconds, index = np.unique(np.where(dates.missing, np.nan, np.round(days * _DAY)), return_inverse=True)
    times = seconds.astype("datetime64[s]")
    return factor_of(["" if np.isnat(time) else str(time).replace("T", " ") for time in times], index, ("",))


def _from_codes(name: str, numbers: Floats, labels: Mapping[Any, str], measure: str | None, log: Log) -> Column:
    """A factor in the order of its codes; or numbers, if the labels only mark a few values of a measurement."""
    codes = np.unique(numbers[~np.isnan(numbers)]).tolist() if labels else []
    named, bare = [code for code in codes if code in labels], [code for code in codes if code not in labels]
    if not named:
        return Numeric(numbers)
    is_nominal = measure == "nominal" and len(codes) <= _FEW_CODES
    if bare and not is_nominal and (measure == "scale" or len(named) <= len(bare)):
        code = number_label(named[-1])
        log.note(
            "levels",
            f"`{name}` has a label for {code} ({shown(labels[named[-1]])}) but none for {number_label(bare[0])}, and "
            f"was read as numbers; if {code} means missing, load the data with na={code}; if the numbers are groups, "
            f"say: factor {quote_name(name)}",
        )
        return Numeric(numbers)
    if bare:
        log.note("levels", f"`{name}` has no label for {number_label(bare[0])}, which is a level of its own")
    levels = _levels({number_label(code): labels.get(code, "") for code in codes})
    return Factor(np.where(np.isnan(numbers), -1, np.searchsorted(codes, numbers)), levels)


def _from_text(cells: list[str | None], labels: Mapping[Any, str], settings: Settings) -> Factor:
    coded = factor_of([(cell or "").strip() for cell in cells], np.arange(len(cells)), ("", *(settings.na or ())))
    return Factor(coded.codes, _levels({code: labels.get(code, "") for code in coded.levels}))


def _levels(labels: Mapping[str, str]) -> tuple[str, ...]:
    """Each code's label, or the code itself if it has none. Codes that share a label are kept apart."""
    names = {code: label.strip() or code for code, label in labels.items()}
    uses = Counter(names.values())
    return tuple(name if uses[name] == 1 else f"{name} ({code})" for code, name in names.items())
