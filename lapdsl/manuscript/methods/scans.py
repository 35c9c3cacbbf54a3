"""What a scan did."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lapdsl.manuscript.methods import data, fitting
from lapdsl.manuscript.methods.done import Done, named
from lapdsl.manuscript.methods.questions import ADJUSTMENTS, plainly, test_in_words
from lapdsl.models.setting import usable_rows
from lapdsl.noise.law import Law
from lapdsl.scan.output.heading import Description
from lapdsl.scan.output.results import Sites
from lapdsl.scan.panel.hypotheses import Panel
from lapdsl.scan.panel.merging import gathered
from lapdsl.wording import counted

_CORRECTED = "Reference, where a site needs it: "


def recipe(done: Done, sites: Sites) -> tuple[str, ...]:
    """The paragraphs of the starting law's recipe that each site followed."""
    models = _asked(sites).question.models
    paragraphs = fitting.recipe(models.law, models.structure)
    return {"moderated": (), "pooled": paragraphs[:1]}.get(done.result.info["test"], paragraphs)


def _asked(sites: Sites) -> Description:
    assert sites.study is not None
    return sites.study.asked


def scan(done: Done, sites: Sites) -> Iterator[str]:
    info, asked = done.result.info, _asked(sites)
    setting, question, origin, panel = asked.setting, asked.question, asked.sites, asked.panel
    formula = panel.formula if panel else question.matrix.formula
    responses = [] if origin.logs else sites.least()[0].tolist()
    columns = [*formula.columns, *(name for each in sites.hypotheses for name in each.formula.columns)]
    yield from data.preparation(done.before, [*columns, *responses])
    usable, reasons = usable_rows([(setting, formula)])
    absent = "no file" if origin.sequenced else "no sample in the matrix"
    yield from data.rows_used(setting, info["n"], reasons | {absent: len(usable) - info["n"]})
    if origin.sequenced:
        yield f"Methylated and total reads were counted from each sample's own file ({'; '.join(origin.logs[0].how)})."
    if origin.coverage > 1:
        yield f"A sample with fewer than {origin.coverage:,} reads at a site was taken as missing there."
    if origin.excluded:
        yield f"The sites listed in {origin.excluded} were excluded."
    if origin.mvalues:
        yield "Proportions y were analysed as M values, log2(y/(1 − y))."
    if asked.regions:
        yield (
            f"Each region was made of {asked.regions}, and was analysed as the mean of its sites, or their summed "
            "counts."
        )

    subject = f"Each of {counted(info['sites'], asked.unit)}" if origin.logs else _each_of(responses, "response")
    yield from data.terms(subject, formula, question.models.structure, setting)
    if asked.strata:
        yield f"The analysis was stratified by {asked.strata}."
    if panel:
        yield from _panel(done, asked, panel)
    else:
        terms = question.coefficients if question.contrasts else (" × ".join(t.variables) for t in question.dropped)
        yield from _tested(done, asked, info, f"The effect of {named(terms)}")
    if any(line.startswith("Estimate: the largest") for line in done.lines):
        yield (
            "Where a test was of several coefficients, the estimate given is the largest in size, and its interval "
            "makes no allowance for that choice."
        )
    yield from _gaps(done, sites)
    if untested := len(sites.p_value) - info["tested"]:
        what = counted(untested, "combination" if panel else asked.unit)
        yield f"There was no test for {what}, such as any that were empty or constant."
    also = f", and for the family-wise error rate by {ADJUSTMENTS[asked.adjust]}" if asked.adjust else ""
    yield (
        f"P values were adjusted for the false discovery rate over all {counted(info['tested'], 'test')} (Benjamini "
        f"and Hochberg, 1995){also}."
    )


def _gaps(done: Done, sites: Sites) -> Iterator[str]:
    """The rows behind each test are known here only if the result has every test."""
    result, unit = done.result, _asked(sites).unit if _asked(sites).sites.logs else "response"
    sentence = f"A {unit} with missing values was tested on the rows that it had"
    counts = sorted({row["n"] for row in result.rows if row["p_value"] is not None})
    whole = {own.get("exposure"): own["n"] for own in result.info.get("hypotheses", [result.info]) if "n" in own}
    if len(result.rows) < len(sites.p_value) or not counts:
        yield f"{sentence}."
    elif any(row["n"] < whole.get(row.get("exposure"), 0) for row in result.rows if row["p_value"] is not None):
        yield f"{sentence}, so that the tests had {counts[0]:,}{f' to {counts[-1]:,}' if counts[1:] else ''} rows."


def _each_of(names: Sequence[str], noun: str) -> str:
    ends = f"{names[0]} to {names[-1]}" if len(names) > 6 else named(names)
    return f"Each of {counted(len(names), noun)} ({ends})" if names[1:] else f"The {noun} {ends}"


def _panel(done: Done, asked: Description, panel: Panel) -> Iterator[str]:
    """The exposures and the comparisons, and then how each was tested."""
    exposures, facts = panel.exposures, done.result.info["hypotheses"]
    if exposures:
        yield f"{_each_of(exposures, 'exposure')} was added to this model{' in turn' if exposures[1:] else ''}."
    if panel.left_out():
        counts = sorted({own["n"] for own in facts if "n" in own})
        left = f"{counts[0]:,} to {counts[-1]:,}" if counts[1:] else f"{counts[0]:,}"
        yield f"Rows that lacked an exposure were left out of its tests only, which left {left}."
    if panel.compares:
        factors = named(each.dropped[0].label for each in panel.hypotheses if each.contrast)
        how = "in pairs" if panel.control is None else f"with {panel.control}"
        yield f"The levels of {factors} were compared {how}, by their marginal means (Searle et al., 1980)."
    subject = "Each comparison" if all(each.contrast for each in panel.hypotheses) else "Each effect"
    scanned = [(each, own) for each, own in zip(panel.hypotheses, facts, strict=True) if "test" in own]
    told = [[(sentence, sentence) for sentence in _tested(done, asked, own, subject)] for _, own in scanned]
    for sentence, _, whose in gathered([each for each, _ in scanned], told):
        yield f"{sentence.removesuffix('.')} (for {named([whose])})." if whose else sentence


def _tested(done: Done, asked: Description, info: Mapping[str, Any], tested: str) -> Iterator[str]:
    """How one hypothesis was tested. `info` has its facts, and `tested` is the subject of the sentence that says so."""
    law, structure = asked.question.models.law, asked.question.models.structure
    if info["test"] == "moderated":
        yield from _moderated(info, law, tested, bool(structure.groups), asked.panel is None)
    else:
        fitted_by = law.trusting() if info["test"] == "pooled" else law  # shuffles then correct its standard errors
        yield from fitting.estimation(fitted_by.under(structure), structure)
        yield from data.source_of_law(done.before)
        yield from _pooled(info, tested) if info["test"] == "pooled" else _site_by_site(done, asked, info, tested)
    yield from _allowances(info, law)


def _site_by_site(done: Done, asked: Description, info: Mapping[str, Any], tested: str) -> Iterator[str]:
    models = asked.question.models
    law = models.law.under(models.structure)
    draws = f" ({info['draws']:,} draws each)" if "draws" in info else ""
    yield f"{tested} was tested by {test_in_words(info['test'], law)}{draws}."
    yield from fitting.trust(law)
    lines = (
        line.removeprefix(_CORRECTED).partition(" (for `")[0] for line in done.lines if line.startswith(_CORRECTED)
    )
    if corrections := [plainly(line) for line in lines]:
        yield f"Where a {'fit' if asked.panel else asked.unit} needed it, the test was made {named(corrections)}."
    if any(entry["code"] in ("scale", "overdispersion") for entry in done.result.notes) and not law.trusted:
        yield "Where the residuals were wider than that model allows, their own size was used for the test."
    if apart := asked.request.apart:
        test = test_in_words(apart.test.name, apart.law)
        yield f"Responses with two outcomes ({named(apart.names)}) had logistic regression instead, and {test}."


def _pooled(info: Mapping[str, Any], tested: str) -> Iterator[str]:
    yield (
        f"{tested} was tested by each site's fall in deviance, divided by its deviance per residual "
        f"degree of freedom. P values and standard errors were calibrated by {_shuffles(info)}."
    )


def _shuffles(info: Mapping[str, Any]) -> str:
    return f"{info.get('draws', 0):,} permutations pooled over the sites, and the least P values were extrapolated"


def _moderated(info: Mapping[str, Any], law: Law, tested: str, grouped: bool, one_prior: bool) -> Iterator[str]:
    shape = info["shape"]
    if not law.additive:
        yield (
            f"The model was fitted as a {shape} regression with the {law.link.name} link. {tested} was "
            "tested by the likelihood ratio, and its P was averaged over the site's posterior for the dispersion, "
            "under a prior that was estimated from all the sites."
        )
        return
    learned = "draws" in info and shape != "skewed"
    if learned:
        yield f"The model was fitted under the distribution of errors that best suited the sites as a whole ({shape})."
    elif grouped:
        yield "The model was fitted by generalized least squares, with a correlation within groups for each site."
    else:
        yield "The model was fitted by least squares."
    df = "infinite" if info.get("prior_df") is None else f"{info['prior_df']:.3g}"
    trend = " that followed the site's mean" if info.get("trend") else ""
    prior = f"a prior on {df} degrees of freedom" if one_prior else "a prior for each hypothesis"
    yield f"Each variance was moderated by empirical Bayes (Smyth, 2004), with {prior}{trend}."
    if learned:
        yield f"{tested} was tested by the moderated likelihood ratio, against {_shuffles(info)}."
    elif shape == "skewed":
        yield (
            f"{tested} was tested by a moderated F statistic, whose P was from {info['draws']:,} "
            "resamples of the residuals, as these were skewed."
        )
    else:
        yield f"{tested} was tested by a moderated F test."


def _allowances(info: Mapping[str, Any], law: Law) -> Iterator[str]:
    if "spread" in info:
        own = "variance" if law.additive else "dispersion"
        yield f"The spread was found to differ by {info['spread']}, so each level had a {own} of its own."
    if "slopes" in info:
        yield f"The effect of {info['slopes']} was found to differ between subjects, so each had its own."
    if info.get("latent"):
        yield (
            f"The model was adjusted for {counted(info['latent'], 'latent factor')}, estimated from the sites' "
            "residuals."
        )


def regions(done: Done) -> Iterator[str]:
    """The search that followed a scan."""
    info = done.result.info
    least = f", with a mean difference of at least {info['delta']:g}" if info["delta"] else ""
    yield (
        f"Regions were sought among {counted(info['searched'], 'site')}, as the runs with the greatest sums of "
        f"±z − 1.5, where z is a site's moderated least-squares statistic. Each had {counted(info['sites'], 'site')} "
        f"or more, at most {info['gap']:,} bases apart{least}."
    )
    yield (
        f"Their false discovery rate was estimated from the same search under {info['relabellings']:,} relabellings of "
        f"the samples, and those with a rate of at most {info['fdr']:g} were reported."
    )
