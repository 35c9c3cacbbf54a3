"""The analyses that leave no fitted model behind: a study of power, a smooth curve and a mixture."""

from collections.abc import Callable, Iterator

from lapdsl.manuscript.methods import data
from lapdsl.manuscript.methods.done import Done, named, percent
from lapdsl.manuscript.methods.questions import test_in_words
from lapdsl.models.simulation.planning import Plan
from lapdsl.models.smoothing.mixture import Classes
from lapdsl.models.smoothing.sample import Sample
from lapdsl.models.smoothing.smooth import Smooth
from lapdsl.noise import default_law
from lapdsl.result import subject_of


def _power(done: Done) -> Iterator[str]:
    plan, info = subject_of(done.result, Plan), done.result.info
    assert plan is not None
    law = plan.noise.law.under(plan.structure)
    truth = plan.description.replace("Means:", "the group means").replace("Effects:", "effects")
    yield f"Power was estimated by simulation, with {truth}, and the noise law `{plan.noise.description}`."
    names = dict.fromkeys([*(row["test"] for row in done.result.rows), *info.get("needed", ())])
    tests = "; and by ".join("the classical F test" if name == "F" else test_in_words(name, law) for name in names)
    sizes = named(f"{row['total']:,}" for row in done.result.rows)
    yield (
        f"For each size{f' ({sizes} rows)' if sizes else ''}, {info['draws']:,} studies were drawn, and power was the "
        f"share of them with P ≤ {info['alpha']:g}."
    )
    robust = "fitted by robust regression, and " if plan.noise.law.name == default_law().name else ""
    yield f"Each was {robust}tested by {tests}."
    if plan.side in ("less", "greater"):
        yield f"The tests were one-sided, for an effect {plan.side} than 0."
    if info["target"]:
        yield f"The least number of {info['unit']} was sought that gave a power of {info['target']:g}."


def _rows(done: Done, sample: Sample) -> Iterator[str]:
    return data.rows_of(done.before, sample.setting, sample.matrix.formula, len(sample.y), sample.left_out)


def _smooth(done: Done) -> Iterator[str]:
    smooth = subject_of(done.result, Smooth)
    assert smooth is not None
    yield from _rows(done, smooth.sample)
    info, name = smooth.info, smooth.sample.name
    if info["method"] == "lowess":
        yield (
            f"The curve of {name} against {smooth.x_name} was estimated by LOWESS, from the nearest "
            f"{100 * info['span']:.3g}% of the rows at each point, with three passes that gave outliers less weight."
        )
    else:
        how = "chosen by leave-one-out cross-validation" if info["cross_validated"] else "given"
        kernel = f"a normal kernel whose SD, {info['bandwidth']:.4g}, was {how}"
        if smooth.is_density:
            ends = named(f"{bound:g}" for bound in info["bounds"] if abs(bound) < float("inf"))
            yield f"The density of {name} was estimated with {kernel}{f', and was reflected at {ends}' * bool(ends)}."
        else:
            yield f"The curve of {name} was a local {info['method']} fit along {info['along']}, with {kernel}."
    bias = "allow for the bias of smoothing" if smooth.unbiased else "leave out the bias of smoothing"
    how = ", by taking in those of a local parabola" if smooth.unbiased else ""
    yield f"Its {percent(smooth.level)} confidence intervals are pointwise, and {bias}{how}."


def _mixture(done: Done) -> Iterator[str]:
    classes, info = subject_of(done.result, Classes), done.result.info
    assert classes is not None
    yield from _rows(done, classes.sample)
    counts = [str(one["k"]) for one in info.get("models", [info])]
    yield (
        f"The values of {classes.sample.name} were described by normal mixtures with k = {named(counts)} components "
        f"and {'one SD for all' if info['equal'] else 'an SD for each'}, fitted by EM from several starts."
    )
    if counts[1:]:
        yield (
            f"That with the least BIC was reported (k = {classes.k}). Each was tested against the one before by a "
            f"parametric bootstrap of the likelihood ratio ({info['draws']:,} draws)."
        )


STANDALONE: dict[str, Callable[[Done], Iterator[str]]] = {"power": _power, "smooth": _smooth, "mixture": _mixture}
