"""What a scan did."""

from collections.abc import Iterator, Mapping
from typing import Any

from lapdsl.manuscript.methods import data, fitting
from lapdsl.manuscript.methods.done import Done, named
from lapdsl.manuscript.methods.questions import plainly, test_in_words
from lapdsl.models.setting import usable_rows
from lapdsl.noise.law import Law
from lapdsl.scan.output.heading import Description
from lapdsl.scan.output.results import Sites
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
    setting, question, origin = asked.setting, asked.question, asked.sites
    formula, law, structure = question.matrix.formula, question.models.law, question.models.structure
    responses = [] if origin.logs else sites.response.tolist()
    yield from data.preparation(done.before, [*formula.columns, *responses])
    usable, reasons = usable_rows([(setting, formula)])
    yield from data.rows_used(setting, info["n"], reasons | {"no sample in the matrix": len(usable) - info["n"]})
    if origin.excluded:
        yield f"The sites listed in {origin.excluded} were excluded."
    if origin.mvalues:
        yield "Proportions y were analysed as M values, log2(y/(1 − y))."
    if asked.regions:
        yield (
            f"Each region was made of {asked.regions}, and was analysed as the mean of its sites, or their summed "
            "counts."
        )

    subject = f"Each of {counted(info['sites'], asked.unit)}"
    if not origin.logs:
        ends = f"{responses[0]} to {responses[-1]}" if len(responses) > 6 else named(responses)
        subject = f"Each of {counted(len(responses), 'response')} ({ends})" if responses[1:] else f"The response {ends}"
    yield from data.terms(subject, formula, structure, setting)
    if asked.strata:
        yield f"The analysis was stratified by {asked.strata}."
    tested = named(question.coefficients if question.contrasts else (" × ".join(t.variables) for t in question.dropped))
    if info["test"] == "moderated":
        yield from _moderated(info, law, tested, bool(structure.groups))
    else:
        fitted_by = law.trusting() if info["test"] == "pooled" else law  # shuffles then correct its standard errors
        yield from fitting.estimation(fitted_by.under(structure), structure)
        yield from data.source_of_law(done.before)
        yield from _pooled(info, tested) if info["test"] == "pooled" else _site_by_site(done, asked, tested)
    yield from _allowances(info, law)
    yield f"A {asked.unit} with missing values was tested on the rows that it had."
    if untested := info["sites"] - info["tested"]:
        yield f"There was no test for {counted(untested, asked.unit)}, such as any that were empty or constant."
    yield (
        f"P values were adjusted for the false discovery rate over all {counted(info['tested'], 'test')} (Benjamini "
        "and Hochberg, 1995)."
    )


def _site_by_site(done: Done, asked: Description, tested: str) -> Iterator[str]:
    info, models = done.result.info, asked.question.models
    law = models.law.under(models.structure)
    draws = f" ({info['draws']:,} draws each)" if "draws" in info else ""
    yield f"The effect of {tested} was tested by {test_in_words(info['test'], law)}{draws}."
    yield from fitting.trust(law)
    if corrections := [plainly(line.removeprefix(_CORRECTED)) for line in done.lines if line.startswith(_CORRECTED)]:
        yield f"Where a {asked.unit} needed it, the test was made {named(corrections)}."
    if any(entry["code"] in ("scale", "overdispersion") for entry in done.result.notes) and not law.trusted:
        yield "Where the residuals were wider than that model allows, their own size was used for the test."
    if apart := asked.request.apart:
        test = test_in_words(apart.test.name, apart.law)
        yield f"Responses with two outcomes ({named(apart.names)}) had logistic regression instead, and {test}."


def _pooled(info: Mapping[str, Any], tested: str) -> Iterator[str]:
    yield (
        f"The effect of {tested} was tested by each site's fall in deviance, divided by its deviance per residual "
        f"degree of freedom. P values and standard errors were calibrated by {_shuffles(info)}."
    )


def _shuffles(info: Mapping[str, Any]) -> str:
    return f"{info.get('draws', 0):,} permutations pooled over the sites, and the least P values were extrapolated"


def _moderated(info: Mapping[str, Any], law: Law, tested: str, grouped: bool) -> Iterator[str]:
    shape = info["shape"]
    if not law.additive:
        yield (
            f"The model was fitted as a {shape} regression with the {law.link.name} link. The effect of {tested} was "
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
    yield (
        f"Each variance was moderated by empirical Bayes (Smyth, 2004), with a prior on {df} degrees of freedom{trend}."
    )
    if learned:
        yield f"The effect of {tested} was tested by the moderated likelihood ratio, against {_shuffles(info)}."
    elif shape == "skewed":
        yield (
            f"The effect of {tested} was tested by a moderated F statistic, whose P was from {info['draws']:,} "
            "resamples of the residuals, as these were skewed."
        )
    else:
        yield f"The effect of {tested} was tested by a moderated F test."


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
