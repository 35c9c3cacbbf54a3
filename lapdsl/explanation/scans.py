"""A scan in words."""

from collections.abc import Iterator

from lapdsl.explanation.words import number
from lapdsl.result import Result
from lapdsl.wording import counted


def scan(result: Result, _: object) -> Iterator[str]:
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
    if info["test"] == "moderated":
        yield (
            "One site's few samples say little about its noise, so the moderated test draws each site's scale towards "
            "that of the others. A site that is quiet by chance then no longer looks like a finding."
        )
        if "spread" in info:
            yield f"The spread differs by {info['spread']}, so each level was given its own, as in Welch's test."
        if info["shape"] == "skewed":
            yield (
                "The errors are skewed, which misleads a test of unequal groups. So P values and standard errors come "
                "from resampled residuals at many sites. Below 0.001, P is extrapolated."
            )
        elif "draws" in info:
            yield (
                f"Of several shapes for the noise, {info['shape']} showed planted effects best in these data, and the "
                "sites were fitted under it. P values and standard errors come from shuffles at many sites, so they "
                "hold on average over sites even if that shape is wrong. Below 0.001, P is extrapolated."
            )
    elif info["test"] == "pooled":
        yield (
            "The pooled test takes its reference from shuffles at many sites. Its level holds on average over sites, "
            "and P values beyond the reach of those shuffles are extrapolated."
        )
