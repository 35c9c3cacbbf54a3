"""A table of tests in words: the hypotheses, the statistic, its reference, and what P means."""

from __future__ import annotations

import math
from collections.abc import Iterator

from lapdsl.explanation.words import degrees, how_often, number, p_is, subject
from lapdsl.inference.asymptotic import Verdict
from lapdsl.inference.fit import likelihood
from lapdsl.inference.montecarlo import draws_signs
from lapdsl.models.caveats import LAW_FREE
from lapdsl.models.comparison import Step, Tested
from lapdsl.noise.laplace import Laplace
from lapdsl.noise.location import Location
from lapdsl.result import Result
from lapdsl.wording import counted

_DOUBTS = ("scale", "shape", "spread", "overdispersion", "boundary", "small-sample")
_STRENGTHS = ((0.001, "strong"), (0.01, "good"), (0.05, "some"), (0.1, "only weak"))
_ORDERS = {
    1: "each term is tested after those above it, so their order matters",
    2: "each term is tested after all others that do not contain it",
    3: "each term is tested after all others, under sum coding",
}


def paragraphs(result: Result, tested: Tested) -> Iterator[str]:
    pairs = [(step, verdict) for step, verdict in zip(tested.steps, tested.verdicts, strict=True) if verdict]
    if not pairs:
        yield "The models can make exactly the same fits, so there is no hypothesis to test and no P value."
        return
    if len(pairs) > 1:
        yield _overview(result, pairs)
    step, verdict = pairs[-1]
    yield _hypotheses(result, tested, step)
    if math.isnan(verdict.p_value[0]):
        yield f"The {tested.test} test cannot be computed for these data, so there is no P value."
        return
    yield f"The statistic. {_statistic(tested, step, verdict)}"
    yield f"The reference. {_reference(tested, step, verdict)}"
    yield _meaning(result, tested, step, float(verdict.p_value[0]))
    yield _limits(float(verdict.p_value[0]))
    if (opinion := result.info.get("rank_p_value")) is not None and tested.test != "rank":
        yield _second_opinion(opinion, float(verdict.p_value[0]))


def _second_opinion(opinion: float, p: float) -> str:
    if opinion / 3 <= p <= 3 * opinion:
        outcome = "That is much the same"
    elif (opinion < 0.05) != (p < 0.05):
        outcome = "At the 5 % level the two disagree, so the conclusion depends on the choice of test"
    else:
        weaker = ", though the ranks give far weaker evidence" * (p < opinion / 1000)
        outcome = f"At the 5 % level the two agree{weaker}"
    return f"The second opinion. The rank test takes nothing from the law, and gives {p_is(opinion)}. {outcome}."


def _overview(result: Result, pairs: list[tuple[Step, Verdict]]) -> str:
    if result.kind == "compare":
        how = "each model is tested against the one before it"
    else:
        how = _ORDERS[result.info["type"]] if "type" in result.info else "each term is dropped from the whole model"
    lines = [f"  `{step.label}`: {p_is(float(verdict.p_value[0]))}" for step, verdict in pairs]
    lead = f"The table holds {len(pairs)} tests: {how}. The P values are not adjusted for there being several."
    return "\n".join([lead, *lines, "The last is worked through here; the others go the same way."])


def _hypotheses(result: Result, tested: Tested, step: Step) -> str:
    fitted = subject(tested.model)
    extra = counted(step.df, "further coefficient")
    if result.kind == "compare":
        null = f"{step.null} is enough to describe {fitted}. The alternative is that it takes `{step.label}`"
    else:
        allowing = ", once the terms it is tested after are allowed for" * (step.small.rank > 1)
        null = f"`{step.label}` adds nothing to {fitted}{allowing}. The alternative is the model that includes it"
    return f"The hypotheses. The null hypothesis is that {null}, with {extra}. Both use the same {step.large.n:,} rows."


def _statistic(tested: Tested, step: Step, verdict: Verdict) -> str:
    value = number(verdict.statistic[0], 5)
    shown = f"χ² = {value}" if verdict.df is None else f"F = {value}" + " for each coefficient" * (step.df > 1)
    if tested.test == "wald":
        return (
            "The Wald test looks only at the larger model. It measures how far the tested coefficients lie from zero, "
            f"in units of their standard errors, and squares that: {shown}."
        )
    if tested.test == "score":
        return (
            "The score test starts from the smaller model's fit. It measures how steeply the deviance would fall if "
            f"the tested coefficients were let go from zero, against how steep chance makes it: {shown}."
        )
    if tested.test == "rank":
        return (
            "The rank test replaces each row by its Wilcoxon rank score under the smaller model, in effect the rank of "
            f"its residual, and measures how much of those scores the tested columns account for: {shown}. No single "
            "value can weigh much, and so the statistic has a ceiling, however large the effect."
        )
    return _deviance(tested, step, value)


def _deviance(tested: Tested, step: Step, value: str) -> str:
    trial, law = tested.trial, tested.model.law
    dispersion = trial.dispersion
    before, after = (number(trial.solution(design).deviance[0], 6) for design in (step.small, step.large))
    fall, factor, scale = trial.fall(step.small, step.large)[0], dispersion.factor[0], dispersion.scale[0]
    falls = f"falls from {before} to {after}, by {number(fall, 5)}"
    if law.reports_f:
        sums = f"The {'weighted ' * _weighted(step)}residual sum of squares {falls}."
        if dispersion.df is None:
            return f"{sums} Divided by the given variance, {number(scale**2, 5)}, that is D_gen = {value}."
        return (
            f"{sums} Divided by the {counted(step.df, 'coefficient')} that it took, and by the residual variance of "
            f"the table's largest model, {number(scale**2, 5)}, that is F = {value}."
        )
    if dispersion.df is None:
        low, high = (likelihood(law, design, trial.y, trial.solution(design))[0] for design in (step.small, step.large))
        gain = (
            f"The log-likelihood, which measures how probable a model makes the data, rises from {low:.3f} to "
            f"{high:.3f}. Twice that gain, {number(fall, 5)}, is the fall in deviance."
        )
    else:
        gain = (
            f"The noise's {law.scale_name} was estimated under the table's largest model as {number(scale)}, and held "
            f"for both. The deviance, which measures misfit, then {falls}."
        )
        if isinstance(law, Laplace):
            gain += " That is twice the gain in log-likelihood at this p; a printed logLik uses its model's own p."
    if not isinstance(law, Location):
        if dispersion.df is None:
            return f"{gain} It is the likelihood-ratio statistic, {law.statistic_name} = {value}."
        return f"{gain} Divided by the dispersion, that is D_gen = {value}."
    if math.isnan(factor):
        return f"{gain} Without the errors' density that cannot be scaled to D_gen, but it can still be compared."
    nu = 1 / (factor**2 * dispersion.variance[0])
    origin = "The law gives" if isinstance(law, Laplace) else "The loss and the residuals give"
    return (
        f"{gain} {origin} nu = {number(nu, 6)}, the variance of a row's score, and zeta = {number(-factor * nu, 6)}, "
        "its expected slope. Their ratio puts the fall on the χ² scale: "
        f"D_gen = (-zeta/nu) × {number(fall, 5)} = {number(factor, 5)} × {number(fall, 5)} = {value}."
    )


def _reference(tested: Tested, step: Step, verdict: Verdict) -> str:
    p = float(verdict.p_value[0])
    if verdict.draws:
        return _drawn(tested, step, verdict, verdict.draws, p)
    law = tested.model.law
    roughly = "" if law.reports_f and tested.test != "rank" else "approximately "
    if verdict.df is None:
        follows = f"it follows {roughly}the χ² distribution on {degrees(step.df)}, whose mean is {step.df}"
    else:
        divided = tested.test == "lr" and not law.reports_f and step.df > 1
        what = f"D_gen/{step.df} = {number(verdict.statistic[0] / step.df, 5)}" if divided else "it"
        follows = f"{what} follows {roughly}the F distribution on {step.df} and {verdict.df:,} degrees of freedom"
    return f"If the null hypothesis is true, {follows}. The area beyond the observed value is {p_is(p)}."


def _weighted(step: Step) -> bool:
    return step.large.weights is not None


def _flips_signs(tested: Tested, step: Step) -> bool:
    return tested.test == "permutation" and draws_signs(step.small, step.large)


def _drawn(tested: Tested, step: Step, verdict: Verdict, draws: int, p: float) -> str:
    if tested.test == "permutation":
        how = (
            f"The tested columns, less what the smaller model's columns predict of them, were shuffled {draws:,} times "
            f"among the rows (within any `strata`){' and given random signs' * _flips_signs(tested, step)}, which "
            "breaks any real link with the response, and the larger model was refitted"
        )
    else:
        resampled = tested.test == "bootstrap" and isinstance(tested.model.law, Location)
        source = "errors drawn from its residuals" if resampled else "noise drawn from the law"
        how = f"{draws:,} data sets were made from the smaller model's fit, with {source}, and both models refitted"
    hits = round(p * (draws + 1)) - 1
    text = (
        f"{how}. In {hits:,} of the {draws:,} draws the larger model gained at least as much as in the real data, so "
        f"P = (1 + {hits})/({draws} + 1) = {number(p, 3)}."
    )
    if hits == 0:
        return f"{text} That is the least that so many draws can give; more draws might give less."
    return f"{text} Another seed would move that by about {number(verdict.mc_error[0], 2)}."


def _meaning(result: Result, tested: Tested, step: Step, p: float) -> str:
    law = tested.model.law
    free = tested.test in LAW_FREE or (tested.test == "bootstrap" and isinstance(law, Location))
    if not isinstance(law, Location):
        assumed = "the rows interchangeable" if free else f"the rows independent, varying as the {law.name} fit assumes"
    elif free or "exact" not in law.tests:
        alike = "alike but for their weights" if _weighted(step) else "alike in all rows"
        symmetric = ", symmetric about zero" * _flips_signs(tested, step)
        assumed = f"the errors independent{symmetric} and {alike}, whatever their law"
    else:
        assumed = f"the errors independent draws from the {law.name} law as stated"
    text = (
        f"What P means. If the null hypothesis were true, and {assumed}, chance would give a statistic at least this "
        f"large {how_often(p)}."
    )
    given = {entry["code"] for entry in result.notes}
    doubts = [code for code in _DOUBTS if code in given and (not free or code in ("spread", "small-sample"))]
    if "law-dependent" in given:  # which may be about another row of the table
        index = next(index for index, own in enumerate(tested.steps) if own is step)
        doubts += ["law-dependent"] * bool(tested.rejects(index) and (tested.second_opinion(index) or 0) >= 0.05)
    if doubts:
        return f"{text} But the `{doubts[0]}` note puts that in doubt: do not take this P value as it stands."
    strength = next((word for most, word in _STRENGTHS if p < most), "little or no")
    return f"{text} That is {strength} evidence against the null hypothesis."


def _limits(p: float) -> str:
    text = "What it does not mean. P is not the probability that the null hypothesis is true"
    if p < 0.05:
        return f"{text}. It does not say that the effect is large, or what caused it; `confint` shows its size."
    return f"{text}, and a large P does not show that there is no effect; `confint` shows which remain plausible."
