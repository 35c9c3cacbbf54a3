"""A matrix's samples, and the sites taken from it, in words."""

from collections.abc import Iterator

from lapdsl.result import Result
from lapdsl.wording import counted, listing


def check(result: Result) -> Iterator[str]:
    """Explain the table of a matrix's samples, and what it means for one to stand out."""
    info = result.info
    yield (
        f"Each row is one of {counted(info['n'], 'sample')}. Its level and spread are the mean and SD of its values at "
        f"{counted(info['sites'], 'site')}. Samples that were measured alike agree closely in both."
    )
    if "coverage" in result.rows[0]:
        yield (
            "The values are proportions of reads, and the coverage is the mean number of reads where there are any. "
            "The spread and the distances leave out the noise of sampling reads, so that shallow and deep samples can "
            "be compared."
        )
    yield (
        "The principal components are the directions in which the samples differ most. One that follows a batch or a "
        "cell type shows a cause of differences at many sites, which belongs in the scan's formula."
    )
    yield (
        "A sample stands out if it has many more missing values than the rest, or is far from them in level, in spread "
        "or site by site. That is a reason to look it up in the records, and no proof that it failed. Two samples "
        "that are much nearer to each other than to any third are probably the same material."
    )


def take(result: Result, _: None) -> Iterator[str]:
    """Explain which sites were taken from a matrix, and warn against testing them again."""
    scale = "M values, log2(β / (1 - β))" if result.info["transform"] == "mvalue" else "the values as they were read"
    yield f"The data now has {listing(result.info['columns'])}, with {scale}, for `fit`, `plot` and `save data`."
    yield (
        "A site that was picked for its small P value will look convincing when fitted alone, and its effect is likely "
        "overstated. That fit is no second piece of evidence: report the scan's FDR."
    )
