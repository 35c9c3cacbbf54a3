"""Any result in words."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from lapdsl.explanation import estimates, testing
from lapdsl.explanation.notes import MEANINGS
from lapdsl.explanation.words import fitting, number, p_is, percent
from lapdsl.models.comparison import Tested
from lapdsl.models.model import Model
from lapdsl.noise.laplace import Laplace
from lapdsl.result import Result
from lapdsl.statements import find
from lapdsl.wording import counted


def paragraphs(result: Result) -> Iterator[str]:
    detail = result._view.detail
    if isinstance(detail, Tested):
        yield from testing.paragraphs(result, detail)
    elif isinstance(detail, Model) and result.kind in _OF_MODELS:
        yield from _OF_MODELS[result.kind](result, detail)
    else:
        yield from _OTHERS.get(result.kind, _from_help)(result)
    for code in dict.fromkeys(entry["code"] for entry in result.notes):
        if code in MEANINGS:
            yield f"The note `{code}` means that {MEANINGS[code]}"


def _from_help(result: Result) -> Iterator[str]:
    declaration = find(result.kind)
    about = "".join(f" {' '.join(part.split())}" for part in declaration.help.split("\n\n")) if declaration else ""
    yield f"The last result is from `{result.kind}`.{about}"


def _data(result: Result) -> Iterator[str]:
    rows, info = result.rows, result.info
    numbers = sum(row["type"] == "number" for row in rows)
    yield (
        f"{info['name']} has {counted(info['n'], 'row')}, each one observation, and {counted(len(rows), 'column')}: "
        f"{numbers:,} of numbers and {len(rows) - numbers:,} of labels. In a formula a column of numbers gets a slope, "
        "and one of labels a value for each group; `factor(x)` makes groups of numbers."
    )
    if gaps := sum(bool(row["missing"]) for row in rows):
        yield f"Values are missing in {counted(gaps, 'column')}. A fit leaves out the rows that lack a value it needs."


def _noise(result: Result) -> Iterator[str]:
    law, info = result._view.detail, result.info
    yield f"The law says how observations scatter about a model's fitted values: {law.describe()}. {fitting(law)}"
    if isinstance(law, Laplace):
        bound = f" No error may exceed B = {number(info['B'])}." if info["B"] else ""
        shape = "" if law.shape.plain else ", amended by a shape g"
        size = (
            "As p is not given, each fit estimates it, and tests allow for that."
            if law.p is None
            else f"With p = {number(law.p)}, half of the errors are within {number(_median_error(law, law.p), 3)} of "
            "zero. As p is given, every P value takes that on trust: it must cover all that the model leaves out."
        )
        yield f"Its density falls off as exp(-p|error|){shape}: a sharp peak, and long tails.{bound} {size}"
    if "method" in info:
        source = "differences between duplicates" if info["method"] in _DUPLICATES else "errors"
        text = (
            f"It was estimated by maximum likelihood from {info['n']:,} {source}. {_DUPLICATES.get(info['method'], '')}"
        )
        if info.get("p_value") is not None:
            text = f"{text.rstrip()} The test of q = 0, that no amendment is needed, gives {p_is(info['p_value'])}."
        yield text.rstrip()
    yield "It holds for later fits. A model that is already fitted keeps its own law."


_DUPLICATES = {
    "deconvolve": "Each is taken as the difference of two errors, so the law is that of one measurement.",
    "scaled": "Their p was multiplied by √2, a rough way from a difference to one measurement.",
    "differences": "The law is that of the differences, which are wider than the errors of one measurement.",
}


def _median_error(law: Laplace, p: float) -> float:
    import numpy as np

    return float(law.tail_point(np.array([0.5]), p)[0])


def _listing(result: Result) -> Iterator[str]:
    ranked = sorted((row for row in result.rows if row.get("aic") is not None), key=lambda row: row["aic"])
    if result.kind == "laws":
        yield (
            "The same formula was fitted under each law. Where the P values disagree, the finding depends on the law; "
            "choose the law by what you know of the noise and by `check`, never for giving the smallest P."
        )
    else:
        yield "Nothing was tested, so the models need not be nested, and there is no P value."
    if len(ranked) > 1:
        best = f"{'row' if result.kind == 'laws' else 'model'} {ranked[0]['number']}"
        yield (
            "AIC is minus twice the log-likelihood, plus 2 for each estimated parameter. It estimates how badly a "
            f"model would predict new data, so lower is better. Here {best} has the lowest, {ranked[0]['aic']:.1f}, "
            f"and the next has {ranked[1]['aic']:.1f}. A gap below about 2 says little, and in small samples "
            "chance gives larger ones. The best of these may still fit badly."
        )


def _check(result: Result) -> Iterator[str]:
    yield (
        "Each row sets the residuals against one thing that the model assumes. A small P value says that residuals "
        "like these would be rare if the assumption held."
    )
    failed = [row for row in result.rows if row["passed"] is False]
    if failed:
        lines = [f"  `{row['check']}`" + f": {p_is(row['p_value'])}" * (row["p_value"] is not None) for row in failed]
        yield "\n".join(["These did not pass:", *lines])
    yield (
        f"{'For the others' if failed else 'No check failed, but'} a pass does not prove the assumption: with few rows "
        "the checks miss much, and none can see whether the rows are independent."
    )


def _power(result: Result) -> Iterator[str]:
    info = result.info
    yield (
        f"For each size, {info['draws']:,} studies were simulated from the stated truth, with noise that follows the "
        f"law. A test's power is the share of them in which it gave P ≤ {info['alpha']:g}. Where that truth has no "
        "effect, it is the share of false alarms."
    )
    if rows := [row for row in result.rows if row["power"] is not None]:
        row = max(rows, key=lambda row: (row["total"], row["power"]))
        error = f", give or take {100 * row['se']:.2g} points from the simulation" if row["se"] else ""
        yield (
            f"With {row['total']:,} rows in all, the `{row['test']}` test reports an effect in {percent(row['power'])} "
            f"of these studies{error}."
        )
    yield (
        "Power is for planning. It holds only if the effect and the law are as assumed, and worked out from a fitted "
        "effect it adds nothing to that study's own P value."
    )


def _scan(result: Result) -> Iterator[str]:
    info = result.info
    yield (
        f"The same pair of models was compared at each of {counted(info['tested'], 'site')}, by the `{info['test']}` "
        f"test. If nothing were going on, about {number(0.05 * info['tested'], 2)} would have P < 0.05 by chance, so a "
        "site's own P value is not enough."
    )
    yield (
        "The FDR allows for that (Benjamini and Hochberg): of all the sites with an FDR up to 0.05, about 5 % or fewer "
        "are expected to be false finds. It is not the chance that one particular site is false."
    )
    if info["inflation"] is not None and info["tested"] >= 100:  # with fewer it is mostly noise
        yield (
            f"The inflation factor, {number(info['inflation'], 3)}, is 1 when the median P value is 0.5, as chance "
            "has it. Well above 1, it points to a term that the model lacks or a test that rejects too readily, unless "
            "a great many sites truly differ."
        )
    if info["test"] == "pooled":
        yield (
            "The pooled test takes its reference from shuffles at many sites. Its level holds on average over sites, "
            "and P values beyond the reach of those shuffles are extrapolated."
        )


def _simulate(result: Result) -> Iterator[str]:
    yield (
        f"The {counted(result.info['n'], 'response')} came at random from the {result.info['law']} law, around "
        "values that are therefore known. Fit a model to them to see how near a study of this size comes to the truth."
    )
    yield "Each `simulate` draws afresh, and `seed` makes the draws repeatable. Models fitted before keep their data."


_PLOTS = {
    "data": "The points are the observations, and the marks or lines the model's fit. Look for a pattern that it "
    "misses, for unequal scatter, and for single points that could be steering it.",
    "residuals": "A residual is an observation minus its fitted value, rescaled for weights and for counts. If the "
    "model is right, residuals have the law's shape, where one is drawn, and show no trend or funnel against the "
    "fitted values. A curve there suggests a missing term, and a funnel a transformation or weights.",
    "qq": "The sorted residuals are set against what the law expects of them. If the law is right they stay near the "
    "line and mostly within the simulated envelope. Ends that bend away steeply mean heavier tails than the law's.",
    "noise": "This is the law itself, not your data: the higher its density, the more common errors of that size. "
    "`plot residuals` sets the data beside it.",
    "profile": "Each curve shows how much worse the best fit gets when one coefficient is held at a value. The values "
    "for which it stays within the cut-off make the confidence interval. Along a flat bottom all fit equally well.",
    "power": "Each curve is the share of simulated studies of that size in which a test finds the assumed effect.",
    "volcano": "In the volcano plot each point is a site, placed by its effect and its P value. Those high up and far "
    "to either side are both clear and large.",
    "manhattan": "Each point is a site at its place in the genome; the higher, the smaller its P value. Neighbours "
    "that rise together are more convincing than a lone point.",
    "scan": "In the QQ plot the sites' sorted P values are set against those that chance would give. A rise at the far "
    "end alone suggests real finds; a rise all along suggests a missing term, or a test that rejects too readily.",
}


def _plot(result: Result) -> Iterator[str]:
    kind, before = result.info["plot"], result._view.detail.result
    of_scan = kind == "qq" and before is not None and before.kind == "scan"
    yield _PLOTS["scan" if of_scan else kind]
    if kind == "scan":
        yield _PLOTS["volcano"]


_OF_MODELS: dict[str, Callable[[Result, Model], Iterator[str]]] = {
    "fit": estimates.coefficients,
    "summary": estimates.coefficients,
    "means": estimates.means,
    "predict": estimates.predictions,
    "confint": estimates.intervals,
    "estimate": estimates.intervals,
}
_OTHERS: dict[str, Callable[[Result], Iterator[str]]] = {
    "data": _data,
    "noise": _noise,
    "compare": _listing,
    "laws": _listing,
    "check": _check,
    "plot": _plot,
    "power": _power,
    "scan": _scan,
    "simulate": _simulate,
}
