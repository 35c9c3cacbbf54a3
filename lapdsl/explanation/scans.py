"""A scan in words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lapdsl.explanation.words import number
from lapdsl.result import Result
from lapdsl.wording import counted

_ADJUSTED = {
    "holm": "Holm's method multiplies the least P by the number of tests, the next by one less, and so on.",
    "bonferroni": "Bonferroni's method multiplies each P by the number of tests.",
}


def scan(result: Result, _: object) -> Iterator[str]:
    info, hypotheses = result.info, result.info.get("hypotheses")
    unit, by_chance = "test" if hypotheses else "site", number(0.05 * info["tested"], 2)
    if hypotheses:
        yield from _panel(info, hypotheses)
        opening = f"That makes {counted(info['tested'], 'test')}."
    else:
        opening = (
            f"The same pair of models was compared at each of {counted(info['tested'], 'site')}, by the "
            f"`{info['test']}` test."
        )
    yield (
        f"{opening} If nothing were going on, about {by_chance} would have P < 0.05 by chance, so a {unit}'s own P "
        "value is not enough."
    )
    yield (
        f"The FDR allows for that (Benjamini and Hochberg): of all the {unit}s with an FDR up to 0.05, about 5 % or "
        f"fewer are expected to be false finds. It is not the chance that one particular {unit} is false."
    )
    if "adjust" in info:
        yield (
            f"{_ADJUSTED[info['adjust']]} That is stricter: the chance of even one false find among those with an "
            "adjusted P up to 0.05 is at most 5 %. Each interval still holds only for its own row."
        )
    if info["inflation"] is not None and info["tested"] >= 100:  # with fewer it is mostly noise
        yield (
            f"The inflation factor, {number(info['inflation'], 3)}, is 1 when the median P value is 0.5, as chance "
            "has it. Well above 1, it points to a term that the model lacks or a test that rejects too readily, unless "
            "a great many sites truly differ."
        )
    yield from dict.fromkeys(text for facts in hypotheses or [info] for text in _test(facts, bool(hypotheses)))


def _panel(info: Mapping[str, Any], hypotheses: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    if exposures := {facts["exposure"] for facts in hypotheses if "exposure" in facts}:
        yield (
            f"For each of {counted(info['sites'], 'response')}, the model was compared with the same plus one of "
            f"{counted(len(exposures), 'exposure')}. So an estimate is adjusted for the terms of the formula, but not "
            "for the other exposures, and is in its own exposure's units. `n` counts the rows that the test could use."
        )
    if any("contrast" in facts for facts in hypotheses):
        yield (
            "A row with a contrast compares two levels: its estimate is the first one's marginal mean less the "
            "second's, as in `means`. The model is fitted to the rows of all the levels, and tested against the same "
            "with those two means equal."
        )


def _test(facts: Mapping[str, Any], one_of_several: bool) -> Iterator[str]:
    """What a test that pools the sites did for one hypothesis."""
    lead = "In some of these scans the" if one_of_several else "The"
    if facts.get("test") == "moderated":
        yield (
            "One site's few samples say little about its noise, so the moderated test draws each site's scale towards "
            "that of the others. A site that is quiet by chance then no longer looks like a finding."
        )
        if "spread" in facts:
            yield f"{lead} spread differs by {facts['spread']}, so each level was given its own, as in Welch's test."
        if facts["shape"] == "skewed":
            yield (
                f"{lead} errors are skewed, which misleads a test of unequal groups. So P values and standard errors "
                "come from resampled residuals at many sites. Below 0.001, P is extrapolated."
            )
        elif "draws" in facts:
            best = "the one that the heading names" if one_of_several else facts["shape"]
            yield (
                f"Of several shapes for the noise, {best} showed planted effects best in these data, and the sites "
                "were fitted under it. P values and standard errors come from shuffles at many sites, so they hold on "
                "average over sites even if that shape is wrong. Below 0.001, P is extrapolated."
            )
    elif facts.get("test") == "pooled":
        yield (
            "The pooled test takes its reference from shuffles at many sites. Its level holds on average over sites, "
            "and P values beyond the reach of those shuffles are extrapolated."
        )
