"""A result's rows as CSV, under their JSON keys and at full precision. Notes have no place here."""

import csv
import io
from typing import Any

from lapdsl.report.characters import visible
from lapdsl.report.grid import keys_of
from lapdsl.result import Result
from lapdsl.spreadsheets import guarded


def render(result: Result, separator: str = ",") -> str:
    """The header and the rows; empty for a result that has no table."""
    if not result.rows:
        return ""
    keys = keys_of(result)
    output = io.StringIO()
    writer = csv.writer(output, delimiter=separator, lineterminator="\n")
    writer.writerow(map(cell, keys))
    writer.writerows([cell(row.get(key)) for key in keys] for row in result.rows)
    return output.getvalue().removesuffix("\n")


def cell(value: Any) -> str:
    """One value. Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text there."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int | float):
        return str(value)
    whole = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
    return guarded("\n".join(map(visible, whole.split("\n"))))
