"""Read a table."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.result import Note


class Settings(NamedTuple):
    sep: str | None = None
    decimal: str | None = None
    skip: int | None = None
    sheet: str | None = None
    na: tuple[str, ...] | None = None
    encoding: str | None = None


class Loaded(NamedTuple):
    table: Table
    how: list[str]
    notes: list[Note]


def _column(cells: Any) -> Column:
    cells = [None if c is None or c != c or c in ("", "NA") else c for c in cells]
    try:
        return Numeric(np.array([np.nan if c is None else float(c) for c in cells]))
    except ValueError:
        levels = sorted({str(c) for c in cells if c is not None}, key=lambda s: (s.lower(), s.swapcase()))
        index = {level: i for i, level in enumerate(levels)}
        return Factor(np.array([-1 if c is None else index[str(c)] for c in cells]), tuple(levels))


def read_text(text: str, settings: Settings = Settings(), name: str = "data", first_line: int = 1) -> Loaded:
    header, *rows = csv.reader(line.strip() for line in text.strip().splitlines())
    return Loaded(Table({h: _column(c) for h, c in zip(header, zip(*rows))}, name), [], [])


def read_file(path: Path, settings: Settings = Settings(), name: str | None = None) -> Loaded:
    return read_text(path.read_text(encoding="utf-8"), settings, name or path.name)
