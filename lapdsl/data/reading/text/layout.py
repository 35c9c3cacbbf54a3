"""Find a file's separator and the names of its columns, from a sample of its first lines."""

import re
import unicodedata
from typing import NamedTuple

from lapdsl.data.reading.log import Log, Settings, shown_row
from lapdsl.data.reading.text.header import Sample, usual_width
from lapdsl.data.reading.text.records import ONE_COLUMN, SPACES, Record, filled, split
from lapdsl.data.reading.words import is_rule, looks_numeric
from lapdsl.errors import LapError
from lapdsl.wording import counted, shown

SAMPLE_LINES = 600

# In the order that settles a tie.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces", ONE_COLUMN: ""}
_SPELLED = {"tab": "\t", "\\t": "\t", "space": SPACES, "": SPACES, "comma": ",", "semicolon": ";"}


class Layout(NamedTuple):
    """`names` has one name for each cell of a row, "" where the header has none. The data starts at line `start`."""

    sep: str
    names: list[str]
    start: int

    def without_head(self, block: str, line: int) -> tuple[str, int]:
        """A block that starts at `line`, less any lines above the data; and the line where that starts."""
        *above, rest = block.split("\n", max(self.start - line, 0))
        return rest, line + len(above)


def find_layout(sample: str, settings: Settings, log: Log, first_line: int = 1, join_tiers: bool = False) -> Layout:
    """The separator, names and first data line of the text that starts with `sample`, which is whole lines.

    With `join_tiers`, names are put together from two rows where neither tells the columns apart.
    """
    skip = settings.skip or 0
    lines = sample.split("\n", skip + SAMPLE_LINES)[:-1]
    if not any(line.strip(",; \t") for line in lines[skip:]):
        fault = f"has nothing after {counted(skip, log.unit)}; lower `skip`" if skip else "is empty"
        raise LapError(f"{log.name} {fault}")
    lines, first_line = lines[skip:], first_line + skip
    if re.match(r'\s*(<(!doctype|html|\?xml|table)|\[?\s*\{\s*"|\{\\rtf)', "\n".join(lines[:3])[:200], re.IGNORECASE):
        raise LapError(f"{log.name} is HTML, XML, JSON or RTF, not a table of rows and columns; save it as CSV")
    sep = None if settings.sep is None else _separator(settings.sep)
    if stated := re.fullmatch(r'"?sep=([^\w"]|\\t)"?[,;\t ]*', lines[0], re.IGNORECASE):
        sep, lines[0] = sep or _separator(stated[1]), ""
    candidates = [sep] if sep else [c for c in _SEPARATORS if c == ONE_COLUMN or any(c in line for line in lines)]
    if not sep and "\t" in candidates and SPACES not in candidates:
        candidates.insert(-1, SPACES)
    samples = [Sample(_records(lines, c, first_line), c, settings.skip is not None) for c in candidates]
    best = max(samples, key=_score) if len(samples) > 1 else samples[0]
    if not best.rows:
        raise LapError(f"{log.name} has no cells that hold anything")
    if best.sep not in (",", ONE_COLUMN) and log.unit == "line":
        log.say(_SEPARATORS.get(best.sep, f"separated by {shown(best.sep)}"))
    quoted = lines[best.rows[-1].line - first_line].startswith('"')
    return _layout(best, log, quoted, join_tiers)


def _separator(text: str) -> str:
    sep = _SPELLED.get(text, text)
    if len(sep) != 1 or sep.isalnum() or sep in '"\n\r\0':
        raise LapError('`sep` is one character such as ";", or "tab" or "space"')
    return sep


def _records(lines: list[str], sep: str, line: int) -> list[Record]:
    """The rows that hold something. A line that a quote spoils is split as it stands: it may be just a title."""
    records: list[Record] = []
    text = "\n".join([*lines, ""])
    for _ in range(20):
        done = split(text, sep, line)
        records += done.records
        if not done.rest:
            break
        spoiled, _, text = done.rest.partition("\n")
        records.append(Record(done.line, spoiled.split(sep)))
        line = done.line + 1
    return [Record(line, [cell.strip() for cell in cells]) for line, cells in records if filled(cells)]


def _score(sample: Sample) -> float:
    """How much like a table a separator makes the text: rows of one width, clean cells and a header that fits."""
    if not sample.rows or (usual_width(sample.rows) == 1 and sample.sep != ONE_COLUMN):
        return -1.0
    # A quote that is left in a cell is a sign of splitting inside quoted text.
    others = "".join(sign for sign in (*_SEPARATORS, '"') if sign not in (sample.sep, SPACES, ONE_COLUMN))
    foreign = re.compile(f"[{others}]" + (r"|\s[-.]?\d|\d\s" if sample.sep == ONE_COLUMN else ""))
    body = sample.lower_rows
    cells = [cell for row in body[-20:] for cell in row.cells[:30] if cell]
    clean = sum(not foreign.search(cell) or looks_numeric(cell) for cell in cells) / len(cells) if cells else 0
    even = sum(len(row.cells) == sample.width for row in body) / len(body)
    header = sample.header
    fits = header is not None and sample.used <= len(header.cells) and filled(header.cells) <= sample.width
    if header and sample.sep == SPACES:  # any line of prose may happen to have as many words as a row has cells
        under = next((row for row in sample.rows if row.line > header.line), header)
        fits = fits and len(under.cells) == sample.width
    plain = header is not None and not any(foreign.search(cell) for cell in header.cells[:30])
    if not fits or (not plain and sample.sep == ONE_COLUMN):
        return clean + even
    return clean + even + (0.5 if plain else 0.4)


def _layout(sample: Sample, log: Log, quoted: bool, join_tiers: bool) -> Layout:
    header = last = sample.header
    if join_tiers and (tiers := sample.tiers()):
        upper, last, joined = tiers
        header = Record(upper.line, joined)
        example = next(name for name in joined if name and name not in last.cells + upper.cells)
        log.note("header", f"the names were put together from {log.at(upper.line, last.line)}, as in {shown(example)}")
    elif join_tiers and (named := sample.replicates()):
        header = last = named
        log.note("header", f"{log.at(named.line)} names each group once, so the columns are {shown_row(named.cells)}")
    body = [row for row in sample.rows if row.line > last.line] if last else sample.rows[sample.first_full :]
    top = header or body[0]
    if above := [row for row in sample.settings + sample.rows if row.line < top.line]:
        log.note(
            "skipped",
            f"left out {log.at(*(row.line for row in above))}, above the table: {shown_row(above[0].cells)}; "
            f"if the header is not {f'{log.unit} {top.line}' if header else 'missing'}, give `skip=`",
        )
    if header is None or last is None:
        log.note(
            "header",
            f"{log.at(top.line)} looks like data, so the columns are called V1, V2 and so on; "
            f"if it is the header, give `skip={top.line - above[0].line if above else 0}`",
        )
        names = [f"V{j + 1}" if j < sample.used else "" for j in range(sample.width)]
        return Layout(sample.sep, names, top.line)
    if sample.holds_numbers(header):
        cells = shown_row(header.cells)
        log.note("header", f"took {log.at(header.line)} as the header, though it holds numbers: {cells}")
    if more := sample.under_header:
        place = log.at(*(row.line for row in more))
        log.note("skipped", f"left out {place}, taken to describe the columns: {shown_row(more[0].cells)}")
        last = more[-1]
    start = last.line + 1 + sum(cell.count("\n") for cell in last.cells)
    for row in body[:3]:
        if not (is_rule(row.cells) or sample.is_units(row) or sample.is_description(row)):
            break
        body.remove(row)
        start = row.line + 1 + sum(cell.count("\n") for cell in row.cells)
        if not is_rule(row.cells):
            log.note("skipped", f"left out {log.at(row.line)}, units or a second header: {shown_row(row.cells)}")
    names = [unicodedata.normalize("NFC", cell.replace("\n", " ")) for cell in header.cells]
    if len(names) == sample.used - 1 and body and not names[0]:  # row names have their corner, so the last name lacks
        names.append("")
    elif len(names) == sample.used - 1 and body:
        full_rows = [row for row in body if len(row.cells) == sample.width]
        _check_row_names(header, full_rows, sample.sep == "," and not quoted, log)
        names.insert(0, "")
    if len(names) >= sample.used:
        names += [""] * (sample.width - len(names))
    return Layout(sample.sep, names, start)


def _check_row_names(header: Record, body: list[Record], bare_commas: bool, log: Log) -> None:
    """R leaves out the header of its row names. A header that is one short for any other reason would shift names."""
    first = [row.cells[0] for row in body]
    tails = ["|".join(row.cells[1:40]) for row in body]
    cut = bare_commas and all(re.search(r"(^|\|)-?\d+\|\d+(\||$)", t) and not re.search(r"\d[.,]\d", t) for t in tails)
    names = counted(len(header.cells), "name")
    count = f"the header on {log.at(header.line)} has {names}, one fewer than the rows have cells"
    if cut:
        raise LapError(
            f"{count}; if commas are both the separator and the decimal mark, save the file with semicolons, "
            "and if the first column holds row names, start the header with a comma"
        )
    if len(set(first)) < len(first):
        raise LapError(f"{count}; add the missing name, or give `sep=` or `skip=`")
    if first != [str(i + 1) for i in range(len(first))]:
        log.note("header", f"{count}, so the first column was taken as row names, as R takes it")
