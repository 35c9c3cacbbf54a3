"""Which program's format a sample's file has, told from its first lines: its columns, and where it counts from."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from lapdsl.errors import LapError
from lapdsl.wording import listing, shown

KNOWN = (
    "Bismark's coverage files and cytosine reports, MethylDackel's bedGraph, bedMethyl, and methylKit's and DSS's text"
)

_PREAMBLE = re.compile(r"#|track\b|browser\b|\s*$")
_ROWS = 200  # that are looked at
_STRANDS = frozenset("+-.*?FR")
_OF_CPG = frozenset(["m", "h", "f", "c", "C", "5mC", "5hmC", "5fC", "5caC"])  # modifications that both strands share
_PERCENT_SLACK = 1.01  # MethylDackel cuts a percentage down to a whole number
_HEADERS = {
    "chromosome": ("chr", "chrom", "chromosome", "seqnames"),
    "position": ("pos", "position", "base"),
    "reads": ("n", "coverage"),
    "methylated": ("x",),
    "percent": ("freqc",),
    "strand": ("strand",),
}
_COUNTS = {  # what other programs' headers call them
    "reads": re.compile(r"n|cov(erage)?|depth|total([ _.]?(reads|counts?))?"),
    "unmethylated": re.compile(r".*unmeth.*|numts"),
}
_CONTEXTS = ("CG", "CHG", "CHH")


class Wanted(NamedTuple):
    """The options that decide which rows are read, and under which positions."""

    add_strands: bool = True
    context: str | None = None  # of a cytosine report; CG if None
    modification: str | None = None  # of modkit's bedMethyl; 5mC if None


class Format(NamedTuple):
    """The columns, counted from 0. Two of `methylated`, `unmethylated`, `reads` and `percent` give the counts."""

    name: str
    chromosome: int = 0
    position: int = 1
    first_base: int = 1  # what the file calls a chromosome's first base
    methylated: int | None = None
    unmethylated: int | None = None
    reads: int | None = None
    percent: int | None = None
    strand: int | None = None
    context: int | None = None
    modification: int | None = None
    merged: bool = False  # each row already holds both strands of a CpG


class Layout(NamedTuple):
    """How to read one file."""

    format: Format
    skipped: int  # lines above the first site
    separator: str  # a space stands for tabs too
    width: int
    kind: str | None  # the context or modification whose rows are read, if the format has such a column
    adds_strands: bool


def layout_of(head: str, file: str, wanted: Wanted) -> Layout:
    """`head` is the first whole lines of a file, which messages call `file`."""
    lines = head.replace("\r\n", "\n").split("\n")
    skipped = next((number for number, line in enumerate(lines) if not _PREAMBLE.match(line)), None)
    if skipped is None:
        raise LapError(f"{file} has no sites; make it again, or leave its sample out with `where`")
    first = lines[skipped]
    separator = next((mark for mark in "\t ;," if mark in first), "\t")
    if first.count("\t") == 9 and " " in first.rpartition("\t")[2]:  # as modkit's early versions wrote
        separator = " "
    rows = [cells_of(line, separator) for line in lines[skipped : skipped + _ROWS] if line.strip()]
    header = [] if any(map(_is_number, rows[0])) else rows.pop(0)
    if not rows:
        raise LapError(f"{file} has a header but no sites; make it again, or leave its sample out with `where`")
    width, has_track = len(rows[0]), any(line.startswith("track") for line in lines[:skipped])
    # A row of any other width is reported, with its line, when it is parsed.
    rows = [_with_plain_percent(row) for row in rows if len(row) == width]
    form = _by_header(header, width) or _by_cells(rows, file, has_track)
    if form is None:
        raise LapError(
            f"{file} is in no known format: its first site is {shown(' '.join(rows[0]), 60)}. Known are {KNOWN}"
        )
    _require_named_counts(form, header, width, file)
    _require_percentages(form, rows, file)
    kind = _kind(form, rows, file, wanted)
    code, motif, *_ = f"{kind},CG".split(",")  # modkit may name the motif, as in `m,CHH,0`
    of_cpg = kind in (None, "CG") or (code in _OF_CPG and motif == "CG")
    adds = wanted.add_strands and form.strand is not None and of_cpg
    return Layout(form, skipped + bool(header), separator, width, kind, adds)


def cells_of(line: str, separator: str) -> list[str]:
    cells = line.replace("\t", " ").split(" ") if separator == " " else line.split(separator)
    return [cell.strip().strip('"') for cell in cells]


def _with_plain_percent(row: list[str]) -> list[str]:
    """A row of six columns, with a number in the fourth: that may have a decimal comma, or be missing if no reads."""
    if len(row) != 6:
        return row
    percent = "0" if row[4:] == ["0", "0"] else row[3].replace(",", ".")
    return [*row[:3], percent, *row[4:]]


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", cell) is not None


def _column_names(header: list[str], width: int) -> list[str]:
    """R writes no header over a column of row names."""
    return [""] * (width - len(header)) + [name.lower() for name in header]


def _by_header(header: list[str], width: int) -> Format | None:
    """methylKit's and DSS's text."""
    names = _column_names(header, width)
    columns = {key: names.index(name) for key, known in _HEADERS.items() for name in known if name in names[:width]}
    chromosome, position, reads = (columns.get(key) for key in ("chromosome", "position", "reads"))
    if chromosome is None or position is None or reads is None:
        return None
    form = Format("", chromosome, position, reads=reads, strand=columns.get("strand"))
    if "percent" in columns:
        return form._replace(name="methylKit's text", percent=columns["percent"])
    return form._replace(name="DSS's text", methylated=columns["methylated"]) if "methylated" in columns else None


def _by_cells(rows: list[list[str]], file: str, has_track: bool) -> Format | None:
    # A letter for each cell of the first row: a number, a strand, or other text. A chromosome may be any of them.
    shape = "".join("n" if _is_number(cell) else "s" if cell in _STRANDS else "t" for cell in rows[0])
    if re.fullmatch(".nsnnt.?", shape) and rows[0][5] in _CONTEXTS:
        return Format("Bismark's cytosine report", methylated=3, unmethylated=4, strand=2, context=5)
    if re.fullmatch("..nsn..", shape) and rows[0][0].startswith(rows[0][1]):  # as in chr1.10100 and chr1
        return Format("methylKit's text", 1, 2, reads=4, percent=5, strand=3)
    if re.fullmatch(".nn..s...n.+", shape):
        return _bed_methyl(shape, rows[0][3])
    if shape[1:] not in ("nnn", "nnnnn"):
        return None
    spans = {float(row[2]) - float(row[1]) for row in rows if _is_number(row[1]) and _is_number(row[2])}
    if len(shape) == 6:
        return _coverage(rows, spans, file, has_track)
    if has_track or spans <= {0, 1, 2} or _are_intervals(rows):
        raise LapError(
            f"{file} is a bedGraph of percentages, and has no counts of reads; use Bismark's .cov file, or "
            "MethylDackel's output without --fraction, --counts or --logit"
        )
    return Format("DSS's text", reads=2, methylated=3)


def _are_intervals(rows: list[list[str]]) -> bool:
    """Whether each row ends after its start, and before the next on its chromosome starts. Reads would not do so."""
    spans = [(row[0], float(row[1]), float(row[2])) for row in rows if _is_number(row[1]) and _is_number(row[2])]
    gaps = [after[1] - before[2] for before, after in pairwise(spans) if before[0] == after[0]]
    return all(start < end for _, start, end in spans) and min(gaps, default=-1) >= 0


def _bed_methyl(shape: str, name: str) -> Format:
    """All have ENCODE's eleven columns. modkit and its forerunner modbam2bed add the counts, in different orders."""
    form = Format("bedMethyl", first_base=0, strand=5)
    if re.fullmatch(".{11}n{7}", shape):
        return form._replace(reads=9, methylated=11, modification=3)
    if re.fullmatch(".{11}n{3,5}", shape) and name in _OF_CPG:
        return form._replace(unmethylated=11, methylated=12, modification=3)
    return form._replace(reads=9, percent=10)


def _coverage(rows: list[list[str]], spans: set[float], file: str, has_track: bool) -> Format | None:
    """Six columns, of which the start and end show where the file counts from.

    Only a span of 1 is in doubt. It is one C counted from 0, or else a C and its G counted from 1, which Bismark's
    --merge_CpG writes with six decimals in every percentage.
    """
    form = Format("Bismark's coverage", methylated=4, unmethylated=5, percent=3)
    if spans == {0}:
        return form
    if not spans <= {1, 2, 3}:
        return None
    if spans == {1} and not has_track and ("merged_CpG" in file or _are_merged(rows)):
        return form._replace(name="Bismark's coverage of merged CpGs", merged=True)
    name = "MethylDackel's bedGraph" if has_track else "coverage counted from 0"
    return form._replace(name=name, first_base=0, merged=2 in spans)


def _are_merged(rows: list[list[str]]) -> bool:
    starts, ends = ({(row[0], row[column]) for row in rows} for column in (1, 2))
    return starts.isdisjoint(ends) and all(re.fullmatch(r"\d+\.\d{6}", row[3]) for row in rows)


def agrees_with_percent(form: Format, row: Sequence[str]) -> bool:
    """Whether a row's two counts give its percentage, if it has all three."""
    if form.percent is None or form.methylated is None or form.unmethylated is None:
        return True
    cells = row[form.percent], row[form.methylated], row[form.unmethylated]
    if not all(map(_is_number, cells)):
        return True
    percent, methylated, unmethylated = map(float, cells)
    share = methylated / (methylated + unmethylated) if methylated + unmethylated else percent / 100
    return abs(percent - 100 * share) < _PERCENT_SLACK or abs(percent - share) < _PERCENT_SLACK / 100


def _require_named_counts(form: Format, header: list[str], width: int, file: str) -> None:
    """Without a percentage to check them by, only a header can show that the counts are not those of the format."""
    if form.percent is not None:
        return
    names = _column_names(header, width)
    for role in ("methylated", "unmethylated"):
        name = "" if (column := getattr(form, role)) is None else names[column]
        if any(other != role and known.fullmatch(name) for other, known in _COUNTS.items()):
            raise LapError(f"{file} has the column {shown(name)} where {form.name} has {role} reads. Known are {KNOWN}")


def _require_percentages(form: Format, rows: list[list[str]], file: str) -> None:
    """Another program's file can have the same shape, and other things in its columns."""
    if odd := next((row for row in rows[:-1] or rows if not agrees_with_percent(form, row)), None):
        raise LapError(
            f"{file} has the row {shown(' '.join(odd), 60)}, whose last two columns are not the methylated and "
            f"unmethylated reads of its percentage. Known are {KNOWN}"
        )
    if form.percent is not None and form.reads is not None:
        cells = [(row[form.percent], row[form.reads]) for row in rows]
        pairs = [
            (float(percent), float(reads)) for percent, reads in cells if _is_number(percent) and _is_number(reads)
        ]
        too_few = any(0 < percent * reads / 100 < 0.5 for percent, reads in pairs)  # to be a whole read
        if too_few and max(pairs)[0] <= 1:
            raise LapError(f"{file} has proportions where {form.name} has percentages; multiply them by 100")


def _kind(form: Format, rows: list[list[str]], file: str, wanted: Wanted) -> str | None:
    for option, has in (("context", "a cytosine report"), ("modification", "modkit's bedMethyl")):
        if getattr(wanted, option) is not None and getattr(form, option) is None:
            raise LapError(f"`{option}` chooses among the rows of {has}, and {file} has no such column; leave it out")
    if form.context is not None:
        return wanted.context or "CG"
    if form.modification is None:
        return None
    # With several motifs, modkit writes `m,CG,0` and lists a site once for each.
    names = sorted({row[form.modification] for row in rows})
    codes = [wanted.modification] if wanted.modification else ["m", "5mC"]
    fitting = [name for name in names if name in codes or name.partition(",")[0] in codes]
    if not fitting and wanted.modification:
        return wanted.modification  # which may come further down
    if len(choices := fitting or names) > 1:
        raise LapError(f'{file} has rows for {listing(names)}; choose one, as in `modification="{choices[0]}"`')
    return choices[0]
