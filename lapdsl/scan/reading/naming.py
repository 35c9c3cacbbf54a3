"""Which of a matrix's columns name its sites, and which hold each sample's values.

Index  TargetID  S1.AVG_Beta  S1.Detection Pval     →  named by TargetID; S1 is the third column
chr    start     end          S1                    →  named as chr1:10100
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from lapdsl.data.reading.log import Log
from lapdsl.data.reading.words import is_missing, looks_numeric, pattern_of, stands_for_number
from lapdsl.errors import LapError
from lapdsl.wording import listing, shown

UNNAMED = "no column of site names"

# Headers as `plain` spells them; the first that is found wins.
KEYS = ("ilmnid", "name", "probeid", "probe", "site", "id", "idref", "targetid", "cpg", "response")
CHROMOSOMES = ("chr", "chromosome", "chrom", "chrm", "seqnames", "cpgchrm", "chrhg38")
POSITIONS = ("mapinfo", "position", "pos", "bp", "start", "chromstart", "cpgbeg", "coordinate", "starthg38")

_COUNTERS = ("", "index", "row", "rownames", "no", "x", "v1", "unnamed0", "indexlevel0")
_PROBES = ("ilmnid", "probeid", "probe", "targetid", "cpg")  # better than genes, which may repeat further down
_DESCRIPTIONS = (*KEYS, *CHROMOSOMES, *POSITIONS, "end", "chromend", "stop", "width", "length", "strand", "score")
_ILLUMINAS = ("probeid", "address", "genomebuild", "coordinate", "chromosome")  # how such headers start
_MEASURES = ("avgbeta", "betavalue", "beta", "avgsignal")  # of a sample's several columns, those that are its value
_CHROMOSOME = re.compile(r"(?i)chr(\d{1,2}|[XYZWM]|MT)")
_DETECTION = re.compile(r"(?i)detection[ ._]?p")


class Naming(NamedTuple):
    """The columns whose cells make a site's name. If `located`, the first two are its chromosome and position."""

    columns: tuple[int, ...] = ()
    located: bool = False

    def names(self, cells: Sequence[Sequence[str]]) -> list[str]:
        """From the cells of each of the columns, stripped. A site that lacks its name gets ""."""
        if len(cells) == 1:
            return list(cells[0])
        if self.located:
            spelled = {name: f"chr{name}" if _CHROMOSOME.fullmatch(f"chr{name}") else name for name in set(cells[0])}
            cells = [[spelled[name] for name in cells[0]], list(map(_whole, cells[1])), *cells[2:]]
        return [":".join(parts) if any(parts) else "" for parts in zip(*cells, strict=True)]


class Header(NamedTuple):
    """The top of a matrix. `cells(j)` gives the first few of column j, and `under` is a second row of names."""

    names: Sequence[str]
    cells: Callable[[int], list[str]]
    under: Sequence[str] = ()


def plain(name: str) -> str:
    """A header in lower case, without anything but letters and digits."""
    return re.sub("[^a-z0-9]", "", name.lower())


def arrange(
    header: Header, is_sample: Callable[[str], object], measure: str | None, log: Log
) -> tuple[Naming, list[str]]:
    """How sites are named, and for each column the sample that it stands for, or "" if it stands for none."""
    labels, others = _measured(header, is_sample, measure, log)
    matched = [j for j, label in enumerate(labels) if label and is_sample(label)]
    patterns = {pattern_of(labels[j]) for j in matched}
    spare = [j for j in range(len(labels)) if j not in others and not (labels[j] and is_sample(labels[j]))]
    columns = {j: _Column(j, header.names[j], header.cells(j)) for j in spare}
    # Whatever the first column holds names the sites, unless it is headed like the samples.
    first_names = 0 in columns and not (pattern_of(labels[0]) in patterns and columns[0].is_fractional)
    described = [column for j, column in columns.items() if column.describes or (j == 0 and first_names)]
    if located := _location(list(columns.values())):
        described = [column for column in columns.values() if column in described or column in located]
    # The later levels of pandas' index may be numbers. They stand before the samples, and are headed otherwise.
    before = [column for j, column in columns.items() if j < min(matched, default=0)]
    levels = [c for c in before if c in described or not (c.is_fractional or pattern_of(c.name) in patterns)]
    naming = _naming(described, located, levels)
    if any(map(_DETECTION.search, [*header.names, *header.under])):
        log.note("skipped", f"the detection P values in {log.name} were not used, so failed probes count as values")
    if naming.columns not in ((), (0,)):
        sources = (header.names[j] or f"column {j + 1}" for j in naming.columns)
        log.say(f"sites named by {' and '.join(sources)}")
    unused = {*others, *naming.columns, *(column.index for column in described)}
    return naming, ["" if j in unused else label for j, label in enumerate(labels)]


def sample_names(header: Header, measure: str | None) -> list[str]:
    """What seem to be the samples, where no IDs are known yet."""
    endings = "|".join(map(re.escape, [measure] if measure else ["AVG_Beta", "Beta_value", "AVG_Signal"]))
    if ended := [found[1] for name in header.names if (found := re.fullmatch(f"(?i)(.+)[. _](?:{endings})", name))]:
        return list(dict.fromkeys(ended))
    columns = [_Column(j, name, header.cells(j)) for j, name in enumerate(header.names)]
    located = _location(columns)
    samples = [column for column in columns[1:] if column.name and not column.describes and column not in located]
    if len(columns) > 1 and pattern_of(columns[0].name) == pattern_of(columns[1].name) and not columns[0].describes:
        samples.insert(0, columns[0])
    return list(dict.fromkeys(column.name for column in samples))


def is_counter(name: str, cells: Sequence[str]) -> bool:
    """Whether a column only numbers the rows. A subset of them keeps its numbers, with gaps."""
    if not all(cell.isdecimal() for cell in cells):
        return False
    return plain(name) in _COUNTERS or any(list(cells) == [str(i + at) for i in range(len(cells))] for at in (0, 1))


class _Column(NamedTuple):
    index: int  # type: ignore[assignment]
    name: str
    cells: list[str]

    @property
    def is_text(self) -> bool:
        words = sum(not (looks_numeric(cell) or is_missing(cell) or stands_for_number(cell)) for cell in self.cells)
        return words > sum(map(looks_numeric, self.cells))

    @property
    def is_fractional(self) -> bool:
        return not self.is_text and not all(cell.isdecimal() for cell in self.cells)

    @property
    def is_distinct(self) -> bool:
        named = [cell for cell in self.cells if cell]
        return len(set(named)) == len(named) and 2 * len(named) >= len(self.cells)

    @property
    def is_key(self) -> bool:
        return plain(self.name) in KEYS or (plain(self.name).endswith("id") and self.is_text)

    @property
    def describes(self) -> bool:
        """Whether it says something of the sites, and so is not a sample that the data lacks."""
        name = plain(self.name)
        return self.is_text or name in _DESCRIPTIONS or name.startswith(_ILLUMINAS) or "detectionp" in name


def _location(columns: list[_Column]) -> list[_Column]:
    """The chromosome and the position, known by their headers, or else as `chr1` with whole numbers next to it."""
    for column in columns:
        if plain(column.name) in CHROMOSOMES or (column.cells and all(map(_CHROMOSOME.fullmatch, column.cells))):
            headed = [other for known in POSITIONS for other in columns if plain(other.name) == known]
            for other in headed or [other for other in columns if other.index == column.index + 1]:
                if headed or all(_whole(cell).isdecimal() for cell in other.cells):
                    return [column, other]
    return []


def _naming(described: list[_Column], located: list[_Column], levels: list[_Column]) -> Naming:
    """The first column, as a rule; but a counter, a chromosome or a name that repeats gives way to something better."""
    rest = [column for column in described if column not in located and not is_counter(column.name, column.cells)]
    distinct = [column for column in rest if column.is_distinct]
    probes = [column for column in distinct if plain(column.name) in _PROBES and column.is_text]
    leading = [column for column in distinct if column.index == 0 and (column.is_key or not probes)]
    if best := leading or probes or [column for column in distinct if column.is_key]:
        return Naming((best[0].index,))
    if located:
        strand = [column for column in rest if plain(column.name) == "strand" and not _tell_apart(located)]
        return Naming(tuple(column.index for column in located + strand), located=True)
    texts = [column for column in rest if column.is_text]
    if best := [column for column in texts if column.is_distinct]:
        return Naming((best[0].index,))
    if len(texts) > 1 and _tell_apart(texts):
        return Naming(tuple(column.index for column in texts))
    if len(levels) > 1 and not levels[0].is_distinct and _tell_apart(levels):
        return Naming(tuple(column.index for column in levels))
    return Naming(tuple(column.index for column in (texts or [c for c in described if c.index == 0])[:1]))


def _tell_apart(columns: list[_Column]) -> bool:
    return len(set(zip(*(column.cells for column in columns), strict=True))) == len(columns[0].cells)


def _whole(cell: str) -> str:
    """R writes the position 100000 as 1e+05, and pandas as 100000.0."""
    if cell.isdecimal() or not re.fullmatch(r"\d+(\.\d*)?([eE]\+?\d\d?)?", cell):
        return cell
    return f"{float(cell):.15g}"


def _measured(
    header: Header, is_sample: Callable[[str], object], measure: str | None, log: Log
) -> tuple[list[str], set[int]]:
    """Where a sample has several columns: the headers without their measures, and the columns of other measures."""
    parts = _measures(header, is_sample)
    found = list(dict.fromkeys(kind for _, kind in parts.values()))
    if not found and measure is None:
        return list(header.names), set()
    wanted = _MEASURES if measure is None else (plain(measure),)
    chosen = next((kind for word in wanted for kind in found if plain(kind) == word), None)
    if chosen is None and measure is not None:
        has = f"it has {listing(found)}" if found else "each sample has just one column, so leave `measure` out"
        raise LapError(f"{log.name} has no measure {shown(measure)}; {has}")
    if chosen is None and len(found) == 1:
        return list(header.names), set()
    if chosen is None:
        raise LapError(
            f'{log.name} has several columns for each sample: {listing(found)}; choose one, as in measure="{found[0]}"'
        )
    log.say(f"each sample's {chosen}")
    labels = [parts[j][0] if j in parts else name for j, name in enumerate(header.names)]
    return labels, {j for j, (_, kind) in parts.items() if kind != chosen}


def _measures(header: Header, is_sample: Callable[[str], object]) -> dict[int, tuple[str, str]]:
    """By column, its sample and its measure: from TCGA's second header, or from GenomeStudio's `SAMPLE.MEASURE`."""
    names, counts = header.names, Counter(header.names)
    if any(map(is_sample, names)):
        repeats = any(count > 1 and is_sample(name) for name, count in counts.items())
        if not (repeats and len(header.under) == len(names)):
            return {}
        return {j: (name, header.under[j]) for j, name in enumerate(names) if j and counts[name] > 1}
    kinds = {
        name[cut.end() :] for name in names for cut in re.finditer(r"[. _]", name) if is_sample(name[: cut.start()])
    }
    parts: dict[int, tuple[str, str]] = {}
    for kind in sorted(kinds - {""}, key=len):  # so that the longest wins: `AVG_Beta` over `Beta`
        if kind[0].isalpha() and not re.search(r"\d", kind):  # R01C01 is part of a sample's name
            ending = [j for j, name in enumerate(names) if name[-len(kind) - 1 :] in (f"{cut}{kind}" for cut in ". _")]
            parts |= {j: (names[j][: -len(kind) - 1], kind) for j in ending}
    return dict(sorted(parts.items()))
