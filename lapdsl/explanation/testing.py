"""A table of tests in words: the hypotheses, the statistic, its reference, and what P means."""

import math
from collections.abc import Iterator

from lapdsl.explanation import groups
from lapdsl.explanation.words import degrees, how_often, number, p_is, subject
from lapdsl.inference.resampling.shuffling import draws_signs
from lapdsl.inference.tests.protocol import Assumes, TestResult
from lapdsl.models.comparison.table import Comparison, Step
from lapdsl.models.diagnostics import CHECKS
from lapdsl.models.imputation.copies import Imputed
from lapdsl.models.model import Model
from lapdsl.result import Result
from lapdsl.wording import counted

_BESIDE_THE_POINT = ("omitted", "nonunique", "ties")  # they are about other rows, or make P too large
_BY_CONTRASTS = (
    "With the variances as the largest model estimates them, the tested coefficients are measured against their "
    "standard errors, and squared: {value}."
)
_BY_DEVIANCE = "It is the gain in fit from the smaller model to the larger, allowing for that structure: {value}."
_STRENGTHS = ((0.001, "strong"), (0.01, "good"), (0.05, "some"), (0.1, "only weak"))
_ORDERS = {
    1: "each term is tested after those above it, so their order matters",
    2: "each term is tested after all others that do not contain it",
    3: "each term is tested after all others, under sum coding",
}


def of_compare(result: Result, subject: object) -> Iterator[str]:
    """Explain any table of `compare`: one of tests, of variances, or of AIC alone."""
    if isinstance(subject, Comparison | Imputed):
        return paragraphs(result, subject)
    return groups.variance_test(result) if isinstance(subject, Model) else _listing(result)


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


def _of_imputed(model: Imputed) -> Iterator[str]:
    yield (
        f"Each gap was filled {len(model.tables)} times, with values that suit its row, and each test was made "
        "in every copy. The combined test counts the differences between the copies as further uncertainty. "
        "`Missing info` is the share of what complete data would have told that the gaps have cost."
    )
    yield (
        "Each P value is the chance of so large a statistic if the tested terms had no effect, and if being missing "
        "depends only on what was measured. The data cannot check that."
    )


def paragraphs(result: Result, tested: Comparison | Imputed) -> Iterator[str]:
    """Work through a table's last test: its hypotheses, statistic and reference, and what its P value means."""
    if isinstance(tested, Imputed):
        yield from _of_imputed(tested)
        return
    pairs = [(step, outcome) for step, outcome in zip(tested.steps, tested.outcomes, strict=True) if outcome]
    if not pairs:
        yield "The models can make exactly the same fits, so there is no hypothesis to test and no P value."
        return
    if len(pairs) > 1:
        yield _overview(result, pairs)
    step, outcome = pairs[-1]
    yield _hypotheses(result, tested, step)
    yield from groups.structure(tested.model)
    if math.isnan(outcome.p_value[0]):
        yield f"The {tested.test.name} test cannot be computed for these data, so there is no P value."
        return
    own = next(filter(None, reversed(tested.by_law))) if tested.shows_law else outcome
    yield f"The statistic. {_statistic(tested, step, own)}"
    yield f"The reference. {_reference(tested, step, own)}"
    if tested.shows_law:
        yield _why_two(tested, outcome)
    yield _meaning(tested, step, float(outcome.p_value[0]))
    yield _limits(float(outcome.p_value[0]))


def _why_two(tested: Comparison, outcome: TestResult) -> str:
    reasons = []
    if tested.model.fit.calibration.refuted is not None:
        reasons.append("The residuals are wider than the law allows, so the statistic is scaled by their own size.")
    if outcome.correction:
        uneven = tested.model.fit.calibration.uneven is not None
        cause = "The rows may not all be as variable" if uneven else "The sample is too small for that reference"
        reasons.append(f"{cause}, so the test is made {outcome.correction}.")
    lead = "Why there are two P values. That one takes the law at its word."
    return " ".join([lead, *reasons, f"That gives {p_is(float(outcome.p_value[0]))}, which is the one to report."])


def _overview(result: Result, pairs: list[tuple[Step, TestResult]]) -> str:
    if result.kind == "compare":
        how = "each model is tested against the one before it"
    else:
        how = _ORDERS[result.info["type"]] if "type" in result.info else "each term is dropped from the whole model"
    lines = [f"  `{step.label}`: {p_is(float(outcome.p_value[0]))}" for step, outcome in pairs]
    lead = f"The table holds {len(pairs)} tests: {how}. The P values are not adjusted for there being several."
    return "\n".join([lead, *lines, "The last is worked through here; the others go the same way."])


def _hypotheses(result: Result, tested: Comparison, step: Step) -> str:
    fitted = subject(tested.model)
    extra = counted(step.df, "further coefficient")
    if result.kind == "compare":
        null = f"{step.null} is enough to describe {fitted}. The alternative is that it takes `{step.label}`"
    else:
        allowing = ", once the terms it is tested after are allowed for" if step.small.rank > 1 else ""
        null = f"`{step.label}` adds nothing to {fitted}{allowing}. The alternative is the model that includes it"
    return f"The hypotheses. The null hypothesis is that {null}, with {extra}. Both use the same {step.large.n:,} rows."


def _statistic(tested: Comparison, step: Step, outcome: TestResult) -> str:
    value = number(outcome.statistic[0], 5)
    each = " for each coefficient" if step.df > 1 else ""
    shown = f"χ² = {value}" if outcome.df is None else f"F = {value}{each}"
    words = tested.test.statistic_words
    if not words and not tested.fits.largest.structure.plain:
        words = _BY_CONTRASTS if tested.fits.law.by_contrasts else _BY_DEVIANCE
        shown = f"{next(one.label for one in tested.headings if one.key == 'statistic')} = {value}"
    return words.format(value=shown) if words else _deviance(tested, step, float(outcome.statistic[0]))


def _deviance(tested: Comparison, step: Step, statistic: float) -> str:
    fits, law, value = tested.fits, tested.model.law, number(statistic, 5)
    dispersion = fits.dispersion
    before, after = (number(fits.solution(design).deviance[0], 6) for design in (step.small, step.large))
    drop, factor, scale = fits.deviance_drop(step.small, step.large)[0], dispersion.factor[0], dispersion.scale[0]
    falls = f"falls from {before} to {after}, by {number(drop, 5)}"
    if law.least_squares:
        weighted = "weighted " if step.large.weights is not None else ""
        sums = f"The {weighted}residual sum of squares {falls}."
        if dispersion.df is None:
            return f"{sums} Divided by the given variance, {number(scale**2, 5)}, that is D_gen = {value}."
        return (
            f"{sums} Divided by the {counted(step.df, 'coefficient')} that it took, and by the residual variance of "
            f"the table's largest model, {number(scale**2, 5)}, that is F = {value}."
        )
    if dispersion.df is None:
        low, high = (fits.fit(design).likelihood[0] for design in (step.small, step.large))
        gain = (
            f"The log-likelihood, which measures how probable a model makes the data, rises from {low:.3f} to "
            f"{high:.3f}. Twice that gain, {number(drop, 5)}, is the fall in deviance."
        )
    else:
        gain = (
            f"The noise's {law.scale_name} was estimated under the table's largest model as {number(scale)}, and held "
            f"for both. The deviance, which measures misfit, then {falls}."
        )
        if law.amendment:
            gain += " That is twice the gain in log-likelihood at this p; a printed logLik uses its model's own p."
    if not law.additive or law.own_scales:
        if dispersion.df is None:
            return f"{gain} It is the likelihood-ratio statistic, {law.words.statistic} = {value}."
        return f"{gain} Divided by the dispersion, that is D_gen = {value}."
    if math.isnan(factor):
        return f"{gain} Without the errors' density that cannot be scaled to D_gen, but it can still be compared."
    if drop and not math.isclose(statistic, factor * drop):  # ν and ζ were measured, and are not the law's
        factor = statistic / drop
        origin = "The residuals give nu, the variance of a row's score, and zeta"
    else:
        nu = 1 / (factor**2 * dispersion.variance[0])
        origin = "The law gives" if law.amendment else "The loss and the residuals give"
        origin += f" nu = {number(nu, 6)}, the variance of a row's score, and zeta = {number(-factor * nu, 6)}"
    return (
        f"{gain} {origin}, its expected slope. Their ratio puts the fall on the χ² scale: "
        f"D_gen = (-zeta/nu) × {number(drop, 5)} = {number(factor, 5)} × {number(drop, 5)} = {value}."
    )


def _reference(tested: Comparison, step: Step, outcome: TestResult) -> str:
    p = float(outcome.p_value[0])
    if outcome.draws:
        return _drawn(tested, step, outcome, outcome.draws, p)
    law = tested.model.law
    exact = law.least_squares and Assumes.SHAPE in tested.assumed and step.large.structure.plain
    roughly = "" if exact else "approximately "
    if outcome.df is None:
        follows = f"it follows {roughly}the χ² distribution on {degrees(step.df)}, whose mean is {step.df}"
    else:
        first = step.df if outcome.first_df is None else number(outcome.first_df[0], 3)
        divided = tested.test.statistic_words is None and not law.least_squares and step.df > 1
        what = f"D_gen/{step.df} = {number(outcome.statistic[0] / step.df, 5)}" if divided else "it"
        follows = (
            f"{what} follows {roughly}the F distribution on {first} and {number(outcome.denominator, 5)} degrees "
            "of freedom"
        )
    if tested.side in ("less", "greater"):
        return (
            f"If the null hypothesis is true, {follows}. Only a coefficient {tested.side} than 0 counts against it, "
            f"which gives {p_is(p)}."
        )
    return f"If the null hypothesis is true, {follows}. The area beyond the observed value is {p_is(p)}."


def _drawn(tested: Comparison, step: Step, outcome: TestResult, draws: int, p: float) -> str:
    words = tested.test.draw_words
    how = words(tested.model.law, step.small, step.large, draws) if words else f"The test made {draws:,} random draws"
    if tested.side != "two.sided":
        return f"{how}. Counting the draws by their direction as well (`{tested.side}`) gives {p_is(p)}."
    hits = round(p * (draws + 1)) - 1
    text = (
        f"{how}. In {hits:,} of the {draws:,} draws the larger model gained at least as much as in the real data, so "
        f"P = (1 + {hits})/({draws} + 1) = {number(p, 3)}."
    )
    if hits == 0:
        return f"{text} That is the least that so many draws can give; more draws might give less."
    return f"{text} Another seed would move that by about {number(outcome.mc_error[0], 2)}."


def _meaning(tested: Comparison, step: Step, p: float) -> str:
    law = tested.model.law
    free, calibration = Assumes.SHAPE not in tested.assumed, tested.model.fit.calibration
    stands = not calibration.measured and calibration.refuted is None
    believed = not free or (stands and Assumes.CALIBRATION in tested.assumed)
    if not step.large.structure.plain:
        assumed = "the rows grouped and spread as the model says" + ("" if free else f", under the {law.name} law")
    elif not law.additive and tested.test.shuffles:
        assumed = "the rows interchangeable"
    elif not law.additive:
        assumed = "the rows independent" + (f", varying as the {law.name} fit assumes" if believed else "")
    elif believed and free:
        assumed = f"the errors independent, and scattered about as the {law.name} law says"
    elif Assumes.EQUAL_SPREAD not in tested.assumed:
        assumed = "the errors independent, whatever their law and spread"
    elif free or law.density is None:
        alike = "alike but for their weights" if step.large.weights is not None else "alike in all rows"
        symmetric = ", symmetric about zero" if tested.test.shuffles and draws_signs(step.small, step.large) else ""
        assumed = f"the errors independent{symmetric} and {alike}, whatever their law"
    else:
        assumed = f"the errors independent draws from the {law.name} law as stated"
    text = (
        f"What P means. If the null hypothesis were true, and {assumed}, chance would give a statistic at least this "
        f"large {how_often(p)}."
    )
    checks = [CHECKS[found.check] for found in tested.findings()]
    doubts = [
        check.code
        for check in checks
        if check.name == "selected" or check.threatens not in (None, Assumes.CALIBRATION)
        if check.code not in _BESIDE_THE_POINT
    ]
    if doubts:
        return f"{text} But the `{doubts[0]}` note puts that in doubt: do not take this P value as it stands."
    strength = next((word for most, word in _STRENGTHS if p < most), "little or no")
    return f"{text} That is {strength} evidence against the null hypothesis."


def _limits(p: float) -> str:
    text = "What it does not mean. P is not the probability that the null hypothesis is true"
    if p < 0.05:
        return f"{text}. It does not say that the effect is large, or what caused it; `confint` shows its size."
    return f"{text}, and a large P does not show that there is no effect; `confint` shows which remain plausible."
