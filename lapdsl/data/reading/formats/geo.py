"""The sample sheet in a GEO series matrix, which has a line for each field and a cell in it for each sample.

!Sample_geo_accession        "GSM1"         "GSM2"              geo_accession  group  age
!Sample_characteristics_ch1  "group: case"  "age: 61"      →    GSM1           case   54
!Sample_characteristics_ch1  "age: 54"      ""                  GSM2                  61
"""

import re
from collections.abc import Iterable, Iterator
from itertools import compress

from lapdsl.data.reading.cells import Cells
from lapdsl.data.reading.columns import ColumnReader
from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.suspects import point_out
from lapdsl.data.reading.text.records import split
from lapdsl.data.selection import unused_name
from lapdsl.data.table import Table
from lapdsl.errors import LapError
from lapdsl.wording import counted

_IDS = ("geo_accession", "title")


def series_separator(start: str) -> str | None:
    """What parts the cells, if a text starts as a series matrix does: a tab, unless it was saved again as CSV."""
    found = re.match(r'[\ufeff\s,;]*"?!(?:Series|Sample)_\w+"?([\t,;])', start)
    return found[1] if found else None


def sample_sheet(blocks: Iterable[str], sep: str, settings: Settings, log: Log) -> Table:
    """One row for each sample. The values below the sample lines are not read."""

    def place(row: int) -> str:
        return f"sample {row + 1} of {log.name}"

    fields = list(_sample_lines(blocks, sep, log))
    if not fields:
        raise LapError(f"{log.name} is a GEO series matrix with no `!Sample_` lines; download it again")
    used = [any(cells) for cells in zip(*(cells for _, cells in fields), strict=True)]  # a spreadsheet pads its lines
    fields, size = [(field, list(compress(cells, used))) for field, cells in fields], sum(used)
    found: dict[str, list[str]] = {}
    for field, cells in sorted(fields, key=lambda line: (line[0] not in _IDS, "characteristics" not in line[0])):
        if field.startswith("characteristics"):
            for sample, cell in enumerate(cells):
                _put(found, *_characteristic(field, cell), sample, size)
        elif field in _IDS or len(set(cells)) > 1:
            found[unused_name(field, found)] = cells
    log.say("the samples of a GEO series matrix, less the fields that are the same for all")
    reader = ColumnReader(settings._replace(decimal=settings.decimal or "."), log, place)
    columns = {name: reader.read(name, Cells(cells)) for name, cells in found.items()}
    if not (columns and size):
        raise LapError(f"{log.name} is a GEO series matrix that does not name its samples; download it again")
    table = Table(columns, log.name)
    point_out(table, place, log)
    return table


def _sample_lines(blocks: Iterable[str], sep: str, log: Log) -> Iterator[tuple[str, list[str]]]:
    size = None
    for number, line in enumerate((line for block in blocks for line in block.split("\n")[:-1]), 1):
        field, *cells = _cells(line, sep)
        if field in ("!series_matrix_table_begin", "ID_REF"):
            return
        if field.startswith("!Sample_") and cells:
            size = size or len(cells)
            if len(cells) != size:
                lengths = f"{counted(len(cells), 'sample')}, and the lines above have {size:,}"
                raise LapError(f"{log.at(number)} has {lengths}; download the file again")
            yield field.removeprefix("!Sample_"), cells


def _cells(line: str, sep: str) -> list[str]:
    """GEO puts quotes around each cell without doubling those inside it, so only a CSV's quotes can be relied on."""
    if sep != "\t" and (records := split(f"{line}\n", sep, 1).records):
        return [cell.strip() for cell in records[0].cells]
    return [cell.strip().removeprefix('"').removesuffix('"').strip() for cell in line.split(sep)]


def _characteristic(field: str, cell: str) -> tuple[str, str]:
    """A cell's column and value. Samples need not list their characteristics in the same order."""
    key, colon, value = cell.partition(":")
    if not (colon and key.strip()):
        return field, cell
    channel = field.removeprefix("characteristics")
    return key.strip() if channel == "_ch1" else key.strip() + channel, value.strip()


def _put(found: dict[str, list[str]], key: str, value: str, sample: int, size: int) -> None:
    if value:
        name = unused_name(key, (name for name, cells in found.items() if cells[sample]))
        if name not in found:
            found[name] = [""] * size
        found[name][sample] = value
