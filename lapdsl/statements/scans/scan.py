"""`scan`: test one model at many sites."""

from contextlib import ExitStack
from dataclasses import replace

from lapdsl.errors import LapError, located
from lapdsl.explanation import scans
from lapdsl.inference.tests import offered
from lapdsl.models.setting import dropped_notes, usable_rows
from lapdsl.noise.law import Law
from lapdsl.report.plots.picture import Plot
from lapdsl.result import Result
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, PlotKind, statement
from lapdsl.runtime.options import DRAWS, LEVEL, SEED, Option
from lapdsl.runtime.requests import (
    CONTRASTS,
    SPREAD,
    STRATA,
    WEIGHTS,
    chosen_setting,
)
from lapdsl.scan.output import files
from lapdsl.scan.output.summary import summarise
from lapdsl.scan.panel.hypotheses import Hypothesis
from lapdsl.scan.question import dropped_terms, question_of, right_side, whole_models
from lapdsl.scan.reading.annotation import named_places
from lapdsl.scan.reading.positions import Positions
from lapdsl.scan.work import Plan
from lapdsl.statements.scans.by_region import REGION_OPTIONS, chosen_regions, in_regions
from lapdsl.statements.scans.choice import POOLING, check_test, law_of_sites, scan_law
from lapdsl.statements.scans.files import FILE_OPTIONS, check_file_options, id_column, sites_and_manifest
from lapdsl.statements.scans.jobs import job_of, panel_answer
from lapdsl.statements.scans.panel import PANEL_OPTIONS, chosen_panel, listed_exposures, with_ranges
from lapdsl.statements.scans.sample_files import read_samples
from lapdsl.syntax import tree

_QQ = (
    "In the QQ plot the sites' sorted P values are set against those that chance would give. A rise at the far "
    "end alone suggests real finds; a rise all along suggests a missing term, or a test that rejects too readily."
)
_VOLCANO = (
    "In the volcano plot each point is a site, placed by its effect and its P value. Those high up and far to "
    "either side are both clear and large."
)
_MANHATTAN = (
    "Each point is a site at its place in the genome; the higher, the smaller its P value. Neighbours that rise "
    "together are more convincing than a lone point."
)
_CHROMOSOME = Option("chr", "level", "the one chromosome to draw, by position (scan, manhattan)")


def _plot(name: str, about: str, words: str, *options: Option) -> PlotKind:
    def draw(call: Call, _: Result) -> Plot:
        from lapdsl.figures.sites import scan_plot

        assert call.state.scan is not None
        return scan_plot(call.state.scan, name, call.options["level"], call.options["chr"])

    return PlotKind(name, about, draw, words, options)


@statement(
    "scan",
    topic="models",
    usage='scan "matrix" ~ TERMS id=COLUMN, or scan [RESPONSE, ...] ~ TERMS',
    example="data h19; scan [CpG9, CpG13] ~ parity",
    takes=("formula", "path"),
    count=(1, 1),
    options=(
        Option("drop", "expression", "the term to test, or a list of terms to test together; all of them if left out"),
        Option(
            "test",
            "choice",
            "any of `compare`'s, or one that pools the sites; if left out, `moderated` for most matrices",
            choices=offered(*POOLING),
        ),
        Option("contrast", "expression", 'what to test among the levels of the factor in `drop`, such as "a - ctrl"'),
        *PANEL_OPTIONS,
        Option("latent", "expression", "the number of unmeasured factors to adjust for, or `auto`"),
        SPREAD,
        *REGION_OPTIONS,
        Option("to", "path", "a file for every site's row: .csv or .tsv, gzipped or not, or .parquet"),
        Option("top", "count", "the number of sites to show; if left out, 10, or all of up to 200", low=0),
        Option("transform", "choice", "`mvalue` tests log2(y / (1 - y))", "none", ("none", "mvalue")),
        *FILE_OPTIONS,
        WEIGHTS,
        CONTRASTS,
        DRAWS._replace(
            help="random draws: 9,999 at each site if left out; in all, 30,000 for `pooled` and 300,000 or more for "
            "`moderated`"
        ),
        SEED,
        STRATA._replace(help="blocks or pairs, each with a level of its own; shuffles stay within them"),
        Option("workers", "count", "the number of threads; up to one for each core if left out", low=1, high=1024),
        Option("cluster", "text", 'the address of a Dask scheduler to run on, such as "tcp://127.0.0.1:8786"'),
    ),
    explain=scans.scan,
    plots=(
        _plot(
            "scan",
            "the last scan's `qq`, `volcano` and, where positions are known, `manhattan`",
            f"{_QQ}\n\n{_VOLCANO}",
            LEVEL,
            _CHROMOSOME,
        ),
        _plot("qq", "after a scan, its P values against those of chance", _QQ, LEVEL),
        _plot("volcano", "the last scan's P values against its effects", _VOLCANO),
        _plot("manhattan", "the last scan's P values along the genome", _MANHATTAN, _CHROMOSOME),
    ),
)
def _scan(call: Call) -> Outcome:
    """Test a model at every site of a matrix, or for each of several columns.

    Each site is a response, and the model is tested against the same without the terms in `drop`. A matrix has sites
    in rows and samples in columns: CSV or TSV, gzipped or not, a GEO series matrix, Parquet or Excel. Its samples are
    matched by name with the column `id` of the current data. A site that cannot be tested gets a status, and the scan
    goes on. A list of columns gives each what `compare` would. A matrix of reads, or of 50 sites or more, gets the
    moderated test, which borrows the scale and the shape of the noise across sites, and allows for unequal spread where
    it finds it. Under `noise normal` that is limma's test. The options of `data` say how to read the matrix. A path
    such as `"cov/{sample}.cov.gz"` names a file of sequenced reads for each row of the data instead.

    A list may hold ranges, as in `[CpG1:CpG35]`. With `each`, `pairs` or `versus`, a site has a row for each exposure
    or comparison, and `fdr` and `adjust` run over all the rows together.
    """
    options, node = call.options, tree.ungrouped(call.arguments[0])
    if not isinstance(node, tree.Tilde) or node.left is None:
        raise LapError('`scan` takes a formula: `scan "betas.csv" ~ age id=sample`, or `scan [a, b] ~ age`', node.span)
    node = with_ranges(node, call.table)
    left, setting = node.left, chosen_setting(call)
    assert left is not None
    setting, from_file = setting._replace(law=scan_law(call)), isinstance(left, tree.String)
    check_test(call, setting.law)
    _check_options(call, setting.law, from_file)
    exposures = listed_exposures(call, left)
    formula = right_side(node, [left, *exposures], call.table, id_column(call))
    with located(node.span):
        dropped = () if exposures else dropped_terms(formula, options["drop"])
    rows, reasons = usable_rows([(setting, formula)])
    notes = dropped_notes(len(setting.selected), len(rows), reasons)
    if not len(rows):
        raise LapError("no rows are left to test; look at `where`, and at the missing values that `data` lists")

    with ExitStack() as cleanup:
        mvalues = options["transform"] == "mvalue"
        sites, manifest = sites_and_manifest(call, setting, node, rows, not mvalues, cleanup)
        with located(call.span("to")):
            target = options["to"] and files.checked(call.path_to_write(options["to"], call.span("to")))
        setting = setting if mvalues else setting._replace(law=law_of_sites(setting.law, sites))
        annotation, regions = None, chosen_regions(call, manifest)
        if sites.sequenced and dropped:  # any mistake in the model is refused before the files are read through
            question_of(setting, Hypothesis(formula, dropped, sites.rows), call.span("drop"), options["contrast"])
        sites = read_samples(call, sites, cleanup)
        panel = chosen_panel(call, setting, formula, dropped, exposures, sites)
        if regions:
            plan = Plan(whole_models(setting, formula, sites.rows), mvalues, not from_file)
            source, annotation, advice = in_regions(call, plan, sites, manifest)
            notes, sites = notes + advice, sites._replace(regions=source, excluded=None)
        if panel:
            answer = panel_answer(call, setting, panel._replace(sites=sites), regions)
        else:
            answer = job_of(call, setting, Hypothesis(formula, dropped, sites.rows), sites, regions).answer()

    names = answer.columns["response"][:: len(panel.hypotheses) if panel else 1]
    if not len(names) and sites.excluded:
        raise LapError(f"no site of {sites.name} is left once those in {sites.excluded} are out", call.span("exclude"))
    if not len(names):
        raise LapError(f"{sites.name} has a header but no sites under it", left.span)
    annotation = annotation or (manifest.join if manifest else named_places)(
        names if isinstance(names, Positions) else names.tolist()
    )
    notes += [*sites.notes, *(entry for log in sites.logs for entry in log.notes)]
    result, columns = summarise(answer, annotation, notes)
    if target:
        with located(call.span("to")):
            files.write(target, columns)
    return replace(call.state, scan=result), result


def _check_options(call: Call, law: Law, from_file: bool) -> None:
    options = call.options

    def refuse(option: str, why: str) -> None:
        if call.given(option):
            raise LapError(f"`{option}` {why}", call.span(option))

    check_file_options(call, law, from_file)
    if options["transform"] != "none" and not law.additive:
        refuse("transform", f"would leave no counts for the {law.name} law; leave it out")
    if call.safe:
        refuse("cluster", "is not allowed in safe mode, which makes no connections")
        refuse("workers", "is not allowed in safe mode")
    if call.given("cluster"):
        refuse("workers", "counts threads on this machine, and a cluster has its own workers; leave it out")
        if not options["cluster"].strip():
            refuse("cluster", 'is a scheduler\'s address, such as "tcp://127.0.0.1:8786"')
