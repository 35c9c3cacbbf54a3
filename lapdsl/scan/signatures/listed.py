"""The user's own files of sites: a reference of cell types, and the coefficients of a score.

Both are read as `data` would read them. Each has a row for each site, or else a column.
"""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.convert import as_keys, labels_of
from lapdsl.data.reading.reader import read_file
from lapdsl.data.reading.words import looks_numeric
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.result import Note, note
from lapdsl.scan.reading.naming import CHROMOSOMES, KEYS, POSITIONS, Naming, is_counter, plain
from lapdsl.wording import counted, listing, shown, suggest

# Headers and labels as `plain` spells them; the first that is found wins.
_COEFFICIENTS = (
    "coefficient", "coefficients", "coef", "coefs", "coeff", "coefficienttraining", "weight", "weights", "estimate",
    "effect", "beta",
)  # fmt: skip
_USUAL_VALUES = ("medianbycpg", "meanbetavalue", "meanbeta", "goldstandard2", "mean", "median")
_INTERCEPTS = ("intercept", "xintercept", "constant", "const", "cons")
_ENDS = ("end", "chromend", "stop")
_DESCRIPTIONS = (*KEYS, *CHROMOSOMES, *POSITIONS, *_ENDS, "width", "length", "startcpg", "endcpg")
_SITE = re.compile(r"(?:cg|rs|nv)\d+|ch\.\w|[\w.]+:\d|(?i:chr)\w+[._-]\d")
_AS_IN_A_MODEL = ("levels", "factor", "suspect")  # the notes of `data` on labels, which are names here
_ROUNDING = 0.05  # by which a reference's proportions may pass 0 or 1, as fitted means do


class Listed(NamedTuple):
    """A file's sites, and its columns of numbers."""

    file: str
    sites: list[str]
    columns: dict[str, Column]
    notes: list[Note]

    def numbers(self, name: str) -> Floats:
        """An error if the column has a stray word, or an infinite value."""
        column = self.columns[name]
        if isinstance(column, Factor):
            cell = next(level for level in column.levels if not looks_numeric(level))
            site = self.sites[int(np.argmax(column.codes == column.levels.index(cell)))]
            raise LapError(f"`{name}` in {self.file} holds {shown(cell)} for {shown(site)}, which is no number")
        if np.isinf(column.values).any():
            raise LapError(
                f"`{name}` in {self.file} is infinite for {shown(self.sites[np.isinf(column.values).argmax()])}"
            )
        return column.values


class Reference(NamedTuple):
    sites: list[str]
    types: list[str]
    profiles: Floats  # (sites, types), as proportions
    notes: list[Note]


class Coefficients(NamedTuple):
    sites: list[str]
    column: str
    weights: Floats
    intercept: float | None
    usual: tuple[str, Floats] | None  # a column of the sites' usual values, with its name
    notes: list[Note]


def read_reference(path: Path) -> Reference:
    """Each cell type's value at each site that has them all. Percentages become proportions."""
    listed = _read(path)
    columns, notes = {name: listed.numbers(name) for name in listed.columns}, list(listed.notes)
    highest = {name: np.nanmax(values, initial=0.0) for name, values in columns.items()}
    top = 100.0 if sum(high > 1.5 for high in highest.values()) > len(highest) / 2 else 1.0
    for name, values in columns.items():
        if len(odd := np.flatnonzero(np.abs(values / top - 0.5) > 0.5 + _ROUNDING)):
            raise LapError(
                f"`{name}` in {listed.file} is {values[odd[0]]:g} for {shown(listed.sites[odd[0]])}, and a reference "
                "holds proportions or percentages, which mix as the cells do; convert M values, and remove any column "
                "that is no cell type"
            )
    if len(columns) < 2:
        has = f"only {listing(columns)}" if columns else "none"
        raise LapError(
            f"a reference needs a column of numbers for each of two or more cell types; {listed.file} has {has}"
        )
    profiles = np.column_stack(list(columns.values())) / top
    whole = ~np.isnan(profiles).any(axis=1) & [bool(site) for site in listed.sites]
    if not whole.any():
        raise LapError(f"no site of {listed.file} has a value for every one of {listing(columns)}")
    if not whole.all():
        first = shown(listed.sites[whole.argmin()] or "one with no name")
        message = f"Left out {counted(int((~whole).sum()), 'site')} of {listed.file} with a gap, such as {first}."
        notes.append(note("dropped", message))
    sites, profiles = _once(listed.file, [listed.sites[row] for row in np.flatnonzero(whole)], profiles[whole])
    return Reference(sites, list(columns), profiles, notes)


def read_coefficients(path: Path, column: str | None) -> Coefficients:
    """The sites whose coefficient is neither 0 nor missing. `column` holds those; if None, it is known by its name."""
    listed = _read(path)
    column = _coefficient_column(listed, column)
    weights, notes = listed.numbers(column), list(listed.notes)
    is_intercept = np.array([plain(site) in _INTERCEPTS for site in listed.sites]) & ~np.isnan(weights)
    if is_intercept.sum() > 1:
        raise LapError(f"{listed.file} has {is_intercept.sum()} intercepts, so it may hold several scores; keep one")
    if (nameless := ~np.isnan(weights) & [not site for site in listed.sites]).any():
        value = weights[nameless.argmax()]
        raise LapError(f"the coefficient {value:g} in {listed.file} has no site; name it, or call it `(Intercept)`")
    if blank := [site for site, weight in zip(listed.sites, weights, strict=True) if site and np.isnan(weight)]:
        message = (
            f"Left out {counted(len(blank), 'row')} of {listed.file} with no `{column}`, such as {shown(blank[0])}."
        )
        notes.append(note("dropped", message))
    rows = np.flatnonzero(~is_intercept & (np.abs(weights) > 0))
    if not len(rows):
        raise LapError(f"no site of {listed.file} has a `{column}` other than 0")
    sites = [listed.sites[row] for row in rows]
    if twice := _repeated(sites):
        raise LapError(f"{listed.file} lists {shown(twice)} more than once, so it may hold several scores; keep one")
    name = _first_known([name for name in listed.columns if name != column], _USUAL_VALUES)
    usual = None if name is None else (name, listed.numbers(name)[rows])
    intercept = float(weights[is_intercept][0]) if is_intercept.any() else None
    return Coefficients(sites, column, weights[rows], intercept, usual, notes)


def _coefficient_column(listed: Listed, given: str | None) -> str:
    names = list(listed.columns)
    if not names:
        raise LapError(f"{listed.file} has no column of numbers; it needs one of sites, and one of their coefficients")
    if given is not None and given not in names:
        hint = suggest(given, names) or f"; it has {listing(names)}"
        raise LapError(f"{listed.file} has no column of numbers called `{given}`{hint}")
    if chosen := given or (names[0] if len(names) == 1 else _first_known(names, _COEFFICIENTS)):
        return chosen
    raise LapError(f'{listed.file} has the columns {listing(names)}; choose one, as in column="{names[0]}"')


def _read(path: Path) -> Listed:
    table, _, notes = read_file(path)
    notes = [entry for entry in notes if entry["code"] not in (*_AS_IN_A_MODEL, "stray")]
    texts = {name: [label or "" for label in labels_of(as_keys(column))] for name, column in table.columns.items()}
    if sum(bool(_SITE.match(name)) for name in table.columns) > max(len(table.columns) / 2, 1):
        return Listed(table.name, *_turned(table, texts), notes)
    numeric = {
        name: column
        for name, column in table.columns.items()
        if (isinstance(column, Numeric) or column.fault)
        and not column.missing.all()
        and plain(name) not in _DESCRIPTIONS
        and not (name == next(iter(texts)) and is_counter(name, texts[name]))
    }
    sites = _site_names({name: cells for name, cells in texts.items() if name not in numeric}, table.name)
    return Listed(table.name, sites, numeric, notes)


def _site_names(texts: dict[str, list[str]], file: str) -> list[str]:
    """The column with most names like those of probes or places; or else a chromosome and position; or the first.

    A row that ends beyond its start, as an atlas's blocks do, is a stretch, and is named like chr1:10100-10600.
    """
    alike = {name: sum(bool(_SITE.match(cell)) for cell in cells) for name, cells in texts.items()}
    if any(alike.values()):
        return texts[max(alike, key=alike.__getitem__)]
    chromosome, position = (_first_known(list(texts), known) for known in (CHROMOSOMES, POSITIONS))
    if chromosome and position:
        naming = Naming((0, 1), located=True)
        names = naming.names([texts[chromosome], texts[position]])
        if "start" in plain(position) and (end := _first_known(list(texts), _ENDS)):
            names = list(map(_spanning, names, naming.names([texts[chromosome], texts[end]])))
        return [name.strip(":") for name in names]  # an intercept has no position
    if key := _first_known(list(texts), KEYS) or next(iter(texts), None):
        return texts[key]
    raise LapError(f"{file} has no column that names its sites; in R, write it with `row.names = TRUE`")


def _spanning(first: str, last: str) -> str:
    """The name of the stretch between two places, or the first's own if they are the same."""
    start, end = (place.rpartition(":")[2] for place in (first, last))
    return f"{first}-{end}" if start.isdecimal() and end.isdecimal() and int(end) > int(start) else first


def _turned(table: Table, texts: dict[str, list[str]]) -> tuple[list[str], dict[str, Column]]:
    """The sites and the numbers of a file that has a column for each site. Its first may name the rows."""
    first = next(iter(table.columns))
    named = isinstance(table.columns[first], Factor) and not _SITE.match(first)
    rows = texts[first] if named else [f"row {number}" for number in range(1, len(table) + 1)]
    if twice := _repeated(rows):
        raise LapError(f"{table.name} has more than one row called {shown(twice)}")
    sites, values = list(table.columns)[named:], []
    for site in sites:
        if not isinstance(column := table.column(site), Numeric):
            raise LapError(f"{table.name} has a column for each site, but {shown(site)} holds no numbers")
        values.append(column.values)
    return sites, {name: Numeric(own) for name, own in zip(rows, np.transpose(values), strict=True)}


def _once(file: str, sites: list[str], profiles: Floats) -> tuple[list[str], Floats]:
    """A site that marks two cell types may be listed for each, with the same values."""
    first = dict[str, int]()
    for row, site in enumerate(sites):
        if first.setdefault(site, row) != row and not np.array_equal(profiles[row], profiles[first[site]]):
            raise LapError(f"{file} lists {shown(site)} more than once, with different values; keep one row of it")
    return list(first), profiles[list(first.values())]


def _repeated(names: list[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)


def _first_known(names: list[str], known: tuple[str, ...]) -> str | None:
    return next((name for word in known for name in names if plain(name) == word), None)
