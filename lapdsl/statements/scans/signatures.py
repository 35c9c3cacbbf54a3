"""`cells` and `score`: columns for the data, from a few listed sites of a matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.data.selection import check_new_name
from lapdsl.data.table import Numeric, same_column
from lapdsl.errors import LapError, located
from lapdsl.explanation import regions as in_words
from lapdsl.result import Fold, Heading, Note, View, note, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import Option
from lapdsl.scan.reading.filters import are_percentages
from lapdsl.scan.sources import Origin
from lapdsl.scan.values import to_mvalues
from lapdsl.statements.data.columns import effect_on_where
from lapdsl.statements.scans.files import FILE_OPTIONS, file_sites, id_column, sample_ids
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import counted, listing, shown, some

if TYPE_CHECKING:
    from lapdsl.scan.signatures.gathering import Gathered

_MATRIX = tuple(option for option in FILE_OPTIONS if option.name != "annotate")
_SHOWN = 20  # samples on a screen
_POOR_FIT = 0.1  # the typical residual, as a proportion, from which a sample is not a mixture of the reference's types
_ROUNDING = 0.05  # by which normalised proportions may pass 0 or 1
_TOY = '''data """site,S1,S2
cg1,.62,.33
cg2,.37,.71
cg3,.55,.29
cg4,.41,.65"""
save data "toy-betas.csv"
'''
_TOY_SAMPLES = 'data """sample,age\nS1,34\nS2,61"""\n'


class _Read(NamedTuple):
    """The listed sites of a matrix."""

    origin: Origin
    gathered: Gathered
    ids: Sequence[str]  # of every row of the data


@statement(
    "cells",
    topic="models",
    usage='cells "matrix" reference="file" id=COLUMN',
    example=f'{_TOY}data """site,T,B\ncg1,.9,.1\ncg2,.1,.9\ncg3,.8,.1\ncg4,.2,.8"""\nsave data "toy-types.csv"\n'
    f'{_TOY_SAMPLES}cells "toy-betas.csv" reference="toy-types.csv" id=sample',
    takes=("path",),
    count=(1, 1),
    options=(Option("reference", "path", "a file with a row for each site and a column for each cell type"), *_MATRIX),
    explain=in_words.cells,
)
def _cells(call: Call) -> Outcome:
    """Add a column for each cell type, with its share in each sample.

    Each sample is fitted as a mixture of the reference's cell types, at the sites that both have. The shares are at
    least 0 and add up to 1, and wild values count for less (Huber's loss). Both files hold proportions or percentages.
    The matrix is read as by `scan`, and every row of the data that has a sample in it gets shares, whatever `where`
    selects.
    """
    from lapdsl.scan.signatures.listed import read_reference
    from lapdsl.scan.signatures.shares import SITES_FOR_A_TYPE, indistinct, mixtures

    path = _listing_file(call, "reference", "blood.csv")
    with located(call.span("reference")):
        reference = read_reference(path)
        _check_names(call, reference.types)
    read = _read(call, reference.sites, path.name)
    found, types, name = read.gathered.found, reference.types, read.origin.name
    values, trials = _proportions(read, reference.sites), read.gathered.trials
    with located(call.span("reference")):
        if found.sum() < (fewest := SITES_FOR_A_TYPE * len(types)):
            has = f"{name} has {found.sum():,} of the {counted(len(found), 'site')} of {path.name}"
            raise LapError(f"{has}, and {len(types)} cell types need at least {fewest}")
        if len(alike := indistinct(reference.profiles[found])):
            which = listing(types[column] for column in alike)
            raise LapError(f"the sites of {path.name} that {name} has cannot tell {which} apart; remove or merge one")
    shares, error = mixtures(reference.profiles, values, trials)

    notes = [*reference.notes, *read.gathered.notes]
    if not found.all():
        notes.append(note("absent", f"{_absent(name, path.name, reference.sites, found)}; the rest were used."))
    if (lacking := np.isnan(error)).any():
        notes.append(note("dropped", f"Too few sites have a value to give shares for {_samples(read, lacking)}."))
    if (poor := error > _POOR_FIT).any():
        message = (
            f"No mixture of these cell types is near {_samples(read, poor)}: the typical site is off by up to "
            f"{np.nanmax(error):.2f}. The reference may lack a cell type, or be of another tissue."
        )
        notes.append(note("reference", message))
    others = [quote_name(one) for one in types if one != types[np.nan_to_num(shares).sum(axis=0).argmax()]]
    view = View(
        "Shares of cell types",
        (_heading(name, path.name, found),),
        (*(Heading(one, one) for one in types), Heading("sites", "Sites", "count"), Heading("error", "Error")),
        (f"The shares add up to 1, so adjust for all but one: `{' + '.join(others)}`.",),
    )
    facts = {"sites": np.count_nonzero(~np.isnan(values), axis=0), "error": error}
    info = {"sites": found.sum(), "absent": (~found).sum()}
    return _added(call, read, dict(zip(types, shares.T, strict=True)), facts, info, notes, view)


@statement(
    "score",
    topic="models",
    usage='score "matrix" coefficients="file" id=COLUMN',
    example=f'{_TOY}data """site,coefficient\n(Intercept),40\ncg1,-35\ncg2,46"""\nsave data "toy-clock.csv"\n'
    f'{_TOY_SAMPLES}score "toy-betas.csv" coefficients="toy-clock.csv" id=sample',
    takes=("path",),
    count=(1, 1),
    options=(
        Option("coefficients", "path", "a file with a row for each site, and perhaps one called `(Intercept)`"),
        Option("column", "text", "the column of that file to use, if it has several and none is named as such"),
        Option("name", "text", "the name of the new column", "score"),
        Option(
            "transform",
            "choice",
            "`proportion` divides percentages by 100, and `mvalue` takes log2(y / (1 - y))",
            "none",
            ("none", "proportion", "mvalue"),
        ),
        *_MATRIX,
    ),
    explain=in_words.score,
)
def _score(call: Call) -> Outcome:
    """Add a column with a weighted sum of sites, such as an epigenetic clock.

    The sum includes any intercept. Where a sample lacks a value, the other samples' mean stands in. A site that the
    whole matrix lacks is counted in the result, and adds nothing, unless the file has a column of the sites' usual
    values, such as `mean`. The matrix is read as by `scan`, and every row of the data that has a sample in it gets a
    score, whatever `where` selects.
    """
    from lapdsl.scan.signatures.listed import read_coefficients

    path, column = _listing_file(call, "coefficients", "clock.csv"), call.options["name"]
    with located(call.span("name")):
        _check_names(call, [column])
    with located(call.span("coefficients")):
        listed = read_coefficients(path, call.options["column"])
    read = _read(call, listed.sites, path.name)
    (values, notes), found, name = _transformed(call, read, listed.sites), read.gathered.found, read.origin.name
    values, weights = values[found], listed.weights

    gaps = np.isnan(values)
    scores = (listed.intercept or 0.0) + weights[found] @ np.where(gaps, np.nanmean(values, axis=1)[:, None], values)
    if (lacking := gaps.mean(axis=0) > 0.5).any():
        scores[lacking] = np.nan
        notes.append(note("dropped", f"Most sites have no value in {_samples(read, lacking)}, so there is no score."))
    if filled := int(gaps[:, ~lacking].sum()):
        message = f"The other samples' mean stands in for {counted(filled, 'missing value')}"
        notes.append(note("filled", f"{message}, in {_samples(read, gaps.any(axis=0) & ~lacking)}."))
    if not found.all():
        share = np.abs(weights[~found]).sum() / np.abs(weights).sum()
        done = "They add nothing, so the scores can be compared with one another, but their level is off"
        if listed.usual and np.isfinite(listed.usual[1][~found]).all():
            scores += weights[~found] @ listed.usual[1][~found]
            done = f"Each was given its `{listed.usual[0]}` from that file"
        absent = _absent(name, path.name, listed.sites, found)
        notes.append(note("absent", f"{absent}, with {100 * share:.2g} % of the weight. {done}."))

    intercept = "no intercept" if listed.intercept is None else f"the intercept {listed.intercept:g}"
    above = (
        _heading(name, path.name, found),
        f"Coefficients: `{listed.column}`, with {intercept}",
    )
    view = View("Score", above, (Heading(column, column), Heading("missing", "Missing", "count")))
    info = {"sites": found.sum(), "absent": (~found).sum(), "intercept": listed.intercept or 0.0}
    notes = [*listed.notes, *read.gathered.notes, *notes]
    return _added(call, read, {column: scores}, {"missing": gaps.sum(axis=0)}, info, notes, view)


def _listing_file(call: Call, option: str, example: str) -> Path:
    if not call.given(option):
        raise LapError(f'`{call.node.name.name}` needs a file of sites, as in `{option}="{example}"`')
    return call.path_to_read(call.options[option], call.span(option))


def _check_names(call: Call, names: Sequence[str]) -> None:
    for name in names:
        check_new_name(name, None)
        if name in (id_column(call), "sample", "sites", "error", "missing"):
            raise LapError(f"the name `{name}` is needed for something else; choose another for the new column")


def _read(call: Call, sites: Sequence[str], file: str) -> _Read:
    """A sample may have several rows in the data, as it does in a table of repeated measurements."""
    from lapdsl.scan.signatures.gathering import gather

    node = call.arguments[0]
    if not isinstance(node, tree.String):
        raise LapError(f'the matrix is a file, whose name goes in quotes: "{node.span.text}"', node.span)
    ids = sample_ids(call, node)
    one_row_each = np.array(sorted({name: row for row, name in enumerate(ids)}.values()))
    with ExitStack() as cleanup:
        as_they_are = replace(call, options=call.options | {"transform": "none"})  # that is for the sites gathered
        origin = file_sites(as_they_are, node, one_row_each, cleanup)
        with located(node.span):
            return _Read(origin, gather(origin, sites, file), ids)


def _proportions(read: _Read, sites: Sequence[str]) -> Floats:
    values = read.gathered.values
    top = 100 if are_percentages(values[read.gathered.found]) else 1
    if len(odd := np.argwhere(np.abs(values / top - 0.5) > 0.5 + _ROUNDING)):
        site, sample = odd[0]
        raise LapError(
            f"{shown(sites[site])} is {values[site, sample]:g} in {shown(read.origin.ids[sample])} of "
            f"{read.origin.name}, and this needs proportions or percentages; convert M values, give counts their "
            "`trials=`, or name a code for missing values in `na=`"
        )
    return values / top


def _transformed(call: Call, read: _Read, sites: Sequence[str]) -> tuple[Floats, list[Note]]:
    values = read.gathered.values
    if call.options["transform"] != "none":
        values = _proportions(read, sites)
        if call.options["transform"] == "mvalue":
            values = to_mvalues(np.clip(values, 0, 1), np.flatnonzero(read.gathered.found))[0]
    elif not call.given("transform") and are_percentages(values[read.gathered.found]):
        message = (
            f"The values of {read.origin.name} look like percentages, and were used as they are. Most clocks are made "
            "for proportions; for those, add `transform=proportion`."
        )
        return values, [note("format", message)]
    return values, []


def _heading(matrix: str, file: str, found: Bools) -> str:
    return (
        f"Data: {matrix}, at {found.sum():,} of the {counted(len(found), 'site')} of {file}; {(~found).sum():,} absent"
    )


def _absent(matrix: str, file: str, sites: Sequence[str], found: Bools) -> str:
    absent = np.flatnonzero(~found)
    names = some([shown(sites[site]) for site in absent[:3]], len(absent))
    verb = "is" if len(absent) == 1 else "are"
    return f"{len(absent):,} of the {counted(len(sites), 'site')} of {file} {verb} absent from {matrix} ({names})"


def _samples(read: _Read, which: Bools) -> str:
    return some([shown(read.origin.ids[sample]) for sample in np.flatnonzero(which)[:3]], int(which.sum()))


def _added(
    call: Call,
    read: _Read,
    columns: Mapping[str, Floats],
    facts: Mapping[str, np.ndarray],
    info: Mapping[str, Any],
    notes: list[Note],
    view: View,
) -> Outcome:
    """The data with these `columns`, and a result with a row for each sample, which also has its `facts`."""
    table, samples = call.table, read.origin.ids
    place_of = {name: place for place, name in enumerate(samples)}
    places = [place_of.get(name, -1) for name in read.ids]
    made = {name: Numeric(np.append(values, np.nan)[places]) for name, values in columns.items()}
    if replaced := [
        name for name in made if name in table.columns and not same_column(made[name], table.columns[name])
    ]:
        notes = [*notes, note("header", f"The data already had {listing(replaced)}, now replaced.")]
    table = replace(table, columns={**table.columns, **made})
    every = {**columns, **facts}
    rows = [{"sample": name} | {key: own[place] for key, own in every.items()} for place, name in enumerate(samples)]
    rest = Fold(range(_SHOWN, len(rows)), f"These are the first {_SHOWN} of {len(rows):,} samples.")
    view = replace(
        view,
        headings=(Heading("sample", "Sample", "text"), *(view.headings or ())),
        below=(f"Added {listing(made)} to the data.", *view.below),
        folds=(rest,) if len(rows) > _SHOWN else (),
    )
    info = {"columns": list(made), "n": len(samples), **info}
    result = report(call.node.name.name, rows, info, notes + effect_on_where(call, table), view)
    return replace(call.state, table=table), result
