"""Word files and Excel workbooks, of one result or of a whole report. Both need the `office` extra."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lapdsl.extras import require
from lapdsl.files import replacing, require_replaceable
from lapdsl.result import Result

if TYPE_CHECKING:
    from lapdsl.report.page import Section

SUFFIXES = {".docx": ("word", "docx", "a Word file"), ".xlsx": ("excel", "xlsxwriter", "a workbook")}


def require_writable(path: Path) -> None:
    """Refuse a file that could not be written, for those who would know before a long job."""
    _writer(path)
    require_replaceable(path)


def write_result(path: Path, result: Result) -> None:
    """Write one result with every row of its table, in the form that the extension names."""
    writer = _writer(path)
    with replacing(path) as draft:
        writer.write_result(draft, result)


def write_report(path: Path, title: str, sections: Sequence[Section]) -> None:
    """Write all that a script did, in the form that the extension names."""
    writer = _writer(path)
    with replacing(path) as draft:
        writer.write_report(draft, title, sections)


def _writer(path: Path) -> Any:
    module, package, what = SUFFIXES[path.suffix.lower()]
    require(package, "office", f"writing {what}")
    return import_module(f"{__name__}.{module}")
