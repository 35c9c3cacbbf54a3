"""`regions`: the stretches of the genome that differ, after a scan."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from lapdsl.errors import LapError, located
from lapdsl.explanation import regions as in_words
from lapdsl.files import require_replaceable
from lapdsl.report.plots.picture import Plot, percent
from lapdsl.result import Fold, Heading, Note, Result, View, note, report, subject_of
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, PlotKind, statement
from lapdsl.runtime.options import Option
from lapdsl.scan.output import files
from lapdsl.scan.output.results import Sites, Study
from lapdsl.scan.records import FDR
from lapdsl.scan.sources import read_again
from lapdsl.statements.plots.table_plots import BY
from lapdsl.wording import counted, listing

if TYPE_CHECKING:
    from lapdsl.scan.regions.search import Search

_SHOWN = 20  # rows on a screen
_INHERITED = ("grouped", "slopes", "inflation")  # the scan's notes that bear on its regions too
_HEADINGS = (
    Heading("region", "Region", "count"),
    Heading("chr", "Chr", "text"),
    Heading("start", "Start", "count"),
    Heading("end", "End", "count"),
    Heading("sites", "Sites", "count"),
    Heading("delta", "Delta"),
    Heading("p_value", "P", "p"),
    Heading("fdr", "FDR", "p"),
)
_EXAMPLE = '''data """group,chr1:100,chr1:130,chr1:170
a,.21,.32,.25
a,.25,.28,.22
a,.19,.33,.27
b,.52,.61,.49
b,.47,.66,.55
b,.55,.58,.51"""
scan [`chr1:100`, `chr1:130`, `chr1:170`] ~ group
regions fdr=0.2
plot region=1'''


def _draw(call: Call, result: Result) -> Plot:
    from lapdsl.figures.regions import region_plot

    number = call.options["region"] or 1
    if not result.rows:
        raise LapError("no region was found, so there is none to draw; `regions fdr=1` lists every candidate")
    if number > len(result.rows):
        raise LapError(f"the last result has only {counted(len(result.rows), 'region')}", call.span("region"))
    with located(call.span("by")):
        return region_plot(result, number, call.options["by"])


_PLOT = PlotKind(
    "region",
    "after `regions`, every sample's values in and around one; write `plot region=1`",
    _draw,
    "Each point is one sample's value at one site, and each line a group's mean. A convincing region has the groups "
    "apart at site after site between the dashes, and does not owe that to one sample.",
    (Option("region", "count", "the row of `regions` to draw; the first if left out", low=1), BY),
)


@statement(
    "regions",
    topic="models",
    usage="regions",
    example=_EXAMPLE,
    options=(
        Option("sites", "count", "the fewest sites in a region", 3, low=1),
        Option("gap", "count", "the most bases between neighbouring sites of a region", 1000, low=1),
        Option("delta", "number", "the least size of a region's mean difference, such as 0.1"),
        Option("fdr", "number", "the highest FDR to list; 1 lists every candidate", FDR, low=0),
        Option("to", "path", "a file for the regions: .bed, or as for `scan`"),
        Option("workers", "count", "the number of threads; up to one for each core if left out", low=1, high=1024),
    ),
    explain=in_words.regions,
    plots=(_PLOT,),
)
def _regions(call: Call) -> Outcome:
    """Find the stretches of the genome that differ, in what the last scan tested.

    The sites need positions, from `annotate=` or from names such as `chr1:10100`. A region is a run of neighbours
    that differ in one direction. Its FDR comes from the same search under relabellings of the samples, so it allows
    for neighbours being alike, and for the scan's covariates, strata and subjects. `delta` is the mean of its sites'
    differences. `save "regions.bed"` writes the regions for a genome browser, and `plot region=1` draws the first.
    """
    from numpy.random import default_rng

    from lapdsl.scan.regions.places import Genome
    from lapdsl.scan.regions.search import Rule, search

    options, (scan, sites, study) = call.options, _last_scan(call)
    if call.safe and call.given("workers"):
        raise LapError("`workers` is not allowed in safe mode", call.span("workers"))
    if options["fdr"] > 1:
        raise LapError("`fdr` is a share, such as 0.05, and at most 1", call.span("fdr"))
    if (options["delta"] or 0) < 0:
        raise LapError("`delta` is the least size of a difference, either way; leave out its sign", call.span("delta"))
    if (genome := Genome.of(sites)) is None:
        raise LapError(
            'no site of the last scan has a known place; scan with `annotate="manifest.csv"`, holding the columns '
            "`chr` and `pos`, or name the sites like chr1:10100"
        )
    target = _destination(call) if call.given("to") else None
    rule = Rule(options["sites"], options["gap"], options["delta"] or 0.0)
    with ExitStack() as cleanup:
        source = read_again(study.asked.sites, study.asked.setting.table, cleanup)
        # The relabellings follow from the seed alone, so that a second call with other options finds the same runs.
        rng = default_rng(call.state.seed)
        found = search(sites, genome, source, "slopes" in scan.info, rule, rng, options["workers"])
    result = _result(call, scan, sites, study, found)
    if target:
        with located(call.span("to")):
            _write(target, result, found)
    return call.state, result


def _last_scan(call: Call) -> tuple[Result, Sites, Study]:
    scan = call.state.scan
    sites = subject_of(scan, Sites)
    if scan is None or sites is None or sites.study is None:
        raise LapError('there is no scan yet to find regions in; run one, as in `scan "betas.csv" ~ group id=sample`')
    if sites.study.asked.regions:
        raise LapError("the last scan tested regions that were fixed beforehand; scan again without `by=` or `gap=`")
    if sites.hypotheses[1:]:
        raise LapError(
            f"the last scan has {len(sites.hypotheses):,} tests at each site, and regions are found for one; scan "
            "again with one term in `drop=`, and any `contrast=`"
        )
    if not scan.info["tested"]:
        raise LapError("the last scan could test no site; its `status` column says why")
    return scan, sites, sites.study


def _destination(call: Call) -> Path:
    """Checked before any long work."""
    path = call.path_to_write(call.options["to"], call.span("to"))
    with located(call.span("to")):
        if path.suffix.lower() != ".bed":
            return files.checked(path, [".bed"])
        require_replaceable(path)
    return path


def _write(path: Path, result: Result, found: Search) -> None:
    from lapdsl.scan.regions.bed import write_bed

    if path.suffix.lower() == ".bed":
        write_bed(path, result.rows)
    else:
        files.write(path, {key: values[: len(result.rows)] for key, values in found.regions.items()})


def _result(call: Call, scan: Result, sites: Sites, study: Study, found: Search) -> Result:
    options, rates = call.options, found.regions["fdr"]
    count = int((rates <= options["fdr"]).sum())
    lists = [values[:count].tolist() for values in found.regions.values()]
    rows = [dict(zip(found.regions, row, strict=True)) for row in zip(*lists, strict=True)]
    info = {
        "significant": int((rates <= FDR).sum()),
        "candidates": len(rates),
        "searched": found.searched,
        "relabellings": found.relabellings,
        "seed": call.state.seed,
        **{key: options[key] for key in ("sites", "gap", "delta", "fdr")},
    }
    rest = Fold(range(_SHOWN, count), f'These are the best {_SHOWN}; `save "regions.csv"` writes all {count:,}.')
    view = View(
        "Regions",
        _above(call, study, found),
        _HEADINGS,
        _below(call, found, count),
        subject=sites,
        folds=(rest,) if count > _SHOWN else (),
        cells=tuple({"region": number} for number in range(1, count + 1)),
    )
    inherited = [entry for entry in scan.notes if entry["code"] in _INHERITED]
    return report("regions", rows, info, [*_notes(found, count), *inherited], view)


def _above(call: Call, study: Study, found: Search) -> tuple[str, ...]:
    options, question, name = call.options, study.asked.question, found.layout.unit_name
    tested = listing(question.coefficients if question.contrasts else [term.label for term in question.dropped])
    least = f", and a delta of at least {options['delta']:g}" if options["delta"] else ""
    whole = f", each `{name}` as a whole" if name else ""
    of_sites = "`delta`" if study.plan.has_delta else "estimate"
    delta = f"the mean {of_sites} of {listing(question.coefficients)}"
    return (
        f"Data: {study.asked.sites.name}, {counted(found.searched, 'site')}",
        f"Test: of {tested} in `{question.matrix.formula.text}`, against "
        f"{counted(found.relabellings, 'relabelling')} of the samples{whole}",
        f"Regions: {counted(options['sites'], 'site')} or more, at most {options['gap']:,} bases apart{least}",
        f"Delta: {delta if found.signed else f'the mean size of the largest {of_sites} at each site'}",
    )


def _below(call: Call, found: Search, count: int) -> tuple[str, ...]:
    rates, level = found.regions["fdr"], percent(call.options["fdr"]).replace("%", " %")
    lines = [f"{count:,} of {counted(len(rates), 'candidate')} found at {level} FDR."]
    if len(rates) and not count:
        lines.append(f"The best has an FDR of {rates[0]:.2g}; `regions fdr=1` lists them all.")
    if call.given("to"):
        lines.append(f'The regions found are in "{call.options["to"]}".')
    return tuple(lines)


def _notes(found: Search, count: int) -> list[Note]:
    notes = []
    if found.unplaced:
        notes.append(note("annotation", f"Left out {counted(found.unplaced, 'site')} with no known place."))
    if found.sparse:
        message = f"Left out {counted(found.sparse, 'site')} at which too few samples have a value to be relabelled."
        notes.append(note("dropped", message))
    if found.unbeaten and not count:
        message = (
            f"The best candidate beats every relabelling, but these samples allow only {found.relabellings}, too few "
            "to give a lone region a low FDR. `scan` with `gap=` tests stretches that are fixed beforehand."
        )
        notes.append(note("resolution", message))
    return notes
