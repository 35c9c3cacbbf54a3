"""What was asked of a fitted model: its tests, intervals, means and predictions."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from lapdsl.manuscript.methods.done import Done, named, percent
from lapdsl.manuscript.methods.fitting import plain_law
from lapdsl.models.comparison.table import Comparison
from lapdsl.models.imputation.copies import Imputed
from lapdsl.models.model import Model
from lapdsl.noise.law import Law
from lapdsl.noise.sandwich import Sandwich
from lapdsl.result import subject_of
from lapdsl.syntax import tree

_TYPES = {
    1: "Each term was tested after those before it (type 1)",
    2: "Each term was tested after all others that do not contain it (type 2)",
    3: "Each term was tested after all others, under sum-to-zero coding (type 3)",
}
_TESTS = {
    "wald": "a Wald test",
    "score": "a score test",
    "welch": "Welch's test (Welch, 1951)",
    "rank": "a test of Wilcoxon regression rank scores (Gutenbrunner et al., 1993)",
    "robust": "a robust test of scores that follow small residuals and level off for large ones",
    "exact": "a Monte Carlo test of the fall in deviance, with errors drawn from the assumed distribution",
    "permutation": "a permutation test of the fall in deviance",
    "bootstrap": "a bootstrap test of the fall in deviance under the smaller model",
}
_ERRORS = {
    "sandwich": "the sandwich estimator",
    "jackknife": "the jackknife",
    "iid": "the errors' density at the quantile, taken as the same in every row",
    "nid": "the errors' density at the quantile, estimated for each row",
}
_INTERVALS = {
    "wald": "Wald intervals",
    "profile": "profile-likelihood intervals",
    "delta": "from the delta method",
    "transform": "Wald intervals transformed from the linear scale, or else from the delta method",
    "bca": "BCa bootstrap intervals",
    "student": "studentized bootstrap intervals",
}
_RESAMPLED = {"pairs": "the rows", "residuals": "the residuals", "parametric": "the fitted distribution"}
ADJUSTMENTS = {
    "tukey": "Tukey's method",
    "dunnett": "Dunnett's method (Dunnett, 1955)",
    "holm": "Holm's method (Holm, 1979)",
    "bonferroni": "Bonferroni's method",
}


def test_in_words(name: str, law: Law, reference: str | None = None) -> str:
    """Such as "an F test". `law` is the one that fitted the rows, and `reference` that of a table's `info`."""
    if law.by_contrasts and name in ("lr", "wald"):
        return "an F test" if law.by_strata else "a Wald F test"
    against = {"F": ", referred to F", "chisq": ", referred to χ²"}.get(reference or "", "")
    if name != "lr":
        return _TESTS.get(name, f"the test `{name}`") + against
    if law.least_squares and reference != "chisq":
        return "an F test"
    if plain_law(law).least_squares or law.own_scales or not law.additive:
        return f"a likelihood-ratio test{against}"
    return f"the generalized deviance (Hassell Sweatman et al., 2013), a rescaled fall in the fitted loss{against}"


def _tests(done: Done, model: Model) -> Iterator[str]:
    info, kind = done.result.info, done.result.kind
    tested = subject_of(done.result, Comparison)
    if kind == "compare":
        texts = [f"`{row['model']}`" for row in done.result.rows]
        what = f"The model was compared with {texts[0]}"
        if len(texts) > 2 or texts[-1] not in (f"`{model.text}`", f"`{model.formula.text}`"):
            what = f"The nested models {', '.join(texts[:-1])} and {texts[-1]} were each compared with the one before"
        if not tested and not isinstance(model, Imputed):
            yield from _variances(done, what)
            return
    elif kind == "anova":
        what = _TYPES[info["type"]]
    elif kind == "add1":
        what = f"The terms {named(row['term'] for row in done.result.rows)} were added and tested one at a time"
    else:
        what = "Each term that no interaction contains was tested after all others"
    draws = f" ({info['draws']:,} draws)" if info["reference"] == "monte-carlo" else ""
    within = f" within each {info['strata']}" if "strata" in info else ""
    test = test_in_words(info["test"], model.fit.law, None if isinstance(model, Imputed) else info["reference"])
    test += ", which here is Welch's t test" if test == "a Wald F test" and _is_welchs(model) else ""
    corrections = tested.corrections if tested else []
    yield ", ".join([what, f"by {test}{within}{draws}", *map(plainly, corrections)]) + "."
    if isinstance(model, Imputed):
        rule = "D1 (Li, Raghunathan and Rubin, 1991)" if info["test"] == "wald" else "D2 (Li, Meng et al., 1991)"
        yield f"Those tests were combined over the imputations by the statistic {rule}."
    yield from _other_errors(info, model)
    yield from _sides(info)


def _is_welchs(model: Model) -> bool:
    """Whether the model is of two groups under normal errors, each with a mean and a variance of its own."""
    design, labels = model.fit.design, [term.label for term in model.formula.terms]
    alone = not design.structure.groups and design.weights is None and model.matrix.offset is None
    return model.law.least_squares and alone and design.rank == 2 and labels == [model.setting.spread_text]


def plainly(words: str) -> str:
    """A heading's words for a correction, as a paper would have them."""
    return words.replace("so few", "few")


def _variances(done: Done, what: str) -> Iterator[str]:
    lines = " ".join(done.lines)
    normal = " under normal errors" if "normal for this test" in lines else ""
    yield f"{what} by a likelihood-ratio test{normal}, referred to χ²."
    if "Brown and Forsythe" in lines:
        yield "Brown and Forsythe's test was reported instead where it gave the greater P."


def _sides(info: Mapping[str, Any]) -> Iterator[str]:
    if info.get("alternative") in ("less", "greater"):
        yield f"That test was one-sided, for a coefficient {info['alternative']} than 0."
    elif info.get("alternative") == "doubled":
        yield "Its P was twice that of the smaller tail."


def _other_errors(info: Mapping[str, Any], model: Model) -> Iterator[str]:
    """Standard errors that are not the fit's own."""
    if info.get("se") == "boot":
        yield f"For these, standard errors were from the bootstrap, {_resamples(info, model)}."
    elif info.get("se", "model") != "model":
        yield f"For these, standard errors were from {_ERRORS.get(info['se'], info['se'])}."


def _resamples(info: Mapping[str, Any], model: Model) -> str:
    what = _RESAMPLED[info["resample"]]
    if info["resample"] == "pairs" and model.fit.design.structure.subjects:
        what = "whole subjects"
    failed = f", of which {info['failed']:,} gave no fit" if info["failed"] else ""
    return f"with {info['draws']:,} resamples of {what}{failed} (Davison and Hinkley, 1997)"


def _summary(done: Done, model: Model) -> Iterator[str]:
    if "p_value" in done.result.rows[0]:
        letter = "z" if all(row["df"] is None for row in done.result.rows) else "t"
        yield f"Each coefficient was tested by {'a' if model.law.least_squares else 'a Wald'} {letter} test."
        yield from _other_errors(done.result.info, model)
        yield from _sides(done.result.info)


def intervals(info: Mapping[str, Any], model: Model, what: str = "the coefficients") -> Iterator[str]:
    """From the `info` of `confint` or `estimate`."""
    method = _INTERVALS.get(info["method"], f"{info['method']} bootstrap intervals")
    resamples = f", {_resamples(info, model)}" if "bootstrap" in method else ""
    ratios = ", and were exponentiated with them" if info.get("exp") else ""
    yield f"The {percent(info['level'])} confidence intervals for {what} were {method}{resamples}{ratios}."
    yield from _other_errors(info, model)


def _estimate(done: Done, model: Model) -> Iterator[str]:
    return intervals(done.result.info, model, " and ".join(f"`{row['term']}`" for row in done.result.rows))


def _means(done: Done, model: Model) -> Iterator[str]:
    info, below = done.result.info, done.result._view.below
    factors = [part.name for node in done.node.arguments for part in node.walk() if isinstance(part, tree.Name)]
    what = f"Marginal slopes of {info['slope']}" if "slope" in info else "Marginal means"
    held = [line[0].lower() + line[1:] for line in below if line.startswith(("Averaged ", "At "))]
    by = f" by {named(factors)}" if factors else ""
    level = f"with {percent(info['level'])} confidence intervals"
    yield ", ".join([f"{what} (Searle et al., 1980) were estimated{by}", *held, level]) + "."
    if "comparison" in info:
        planned = named(row["contrast"] for row in done.result.rows)
        compared = {
            "pairs": "All pairs were compared",
            "versus": f"Each level was compared with {done.typed('versus')}",
            "contrast": f"Planned contrasts were tested ({planned})",
        }[info["comparison"]]
        adjusted = next((line for line in below if line.startswith("Adjusted by")), None)
        if adjusted is None:
            yield f"{compared}, with no adjustment for multiple comparisons."
        else:
            both = "P values" if info["adjust"] == "holm" else "P values and intervals"
            intervals = ", and intervals by Bonferroni's" if info["adjust"] == "holm" else ""
            within = "".join(adjusted.partition(", within")[1:])
            yield f"{compared}, with {both} adjusted by {ADJUSTMENTS[info['adjust']]}{intervals}{within}."
        if (
            adjusted
            and info["adjust"] == "tukey"
            and info["se"] == "model"
            and isinstance(model.fit.calibration, Sandwich)
        ):
            yield (
                "As each pair had its own standard error, its degrees of freedom were first divided by the number of "
                "pairs to the power 0.135."
            )
    yield from _other_errors(info, model)


def _predict(done: Done, model: Model) -> Iterator[str]:
    info = done.result.info
    if info.get("interval") in ("confidence", "prediction"):
        yield f"Predictions were given with {percent(info['level'])} {info['interval']} intervals."
        yield from _other_errors(info, model)


def _step(done: Done, model: Model) -> Iterator[str]:
    info, title = done.result.info, done.result._view.title
    direction = "in both directions" if info["direction"] == "both" else info["direction"]
    charge = "" if "BIC" in title or info["k"] == 2 else f", with a charge of {info['k']:g} for each parameter"
    yield f"The search went {direction} from `{done.result.rows[0]['model']}`, by {title.split()[-1]}{charge}."


def _laws(done: Done, model: Model) -> Iterator[str]:
    info, laws = done.result.info, dict.fromkeys(row["law"] for row in done.result.rows if row["estimate"] is not None)
    tested = f", and under each `{info['formula']}` was tested against `{info['null']}`" if info["null"] else ""
    yield (
        f"To see how far the result rests on the errors' distribution, the model was also fitted under several "
        f"({', '.join(laws)}). They were compared by AIC{tested}."
    )


# By the kind of result. What `fit` did is told with the model itself.
QUESTIONS: dict[str, Callable[[Done, Model], Iterable[str]]] = {
    "fit": lambda done, model: (),
    "groups": lambda done, model: (),
    "step": _step,
    "laws": _laws,
    "summary": _summary,
    **dict.fromkeys(("compare", "anova", "drop1", "add1"), _tests),
    "confint": lambda done, model: intervals(done.result.info, model),
    "estimate": _estimate,
    "means": _means,
    "predict": _predict,
}
