"""Groups and unequal spread in words."""

from collections.abc import Iterator

from lapdsl.explanation.words import number, p_is, percent
from lapdsl.models.model import Model
from lapdsl.result import Result
from lapdsl.wording import listing


def structure(model: Model) -> Iterator[str]:
    """What a model assumes of its rows, if that is not independence and one spread."""
    if names := dict.fromkeys(term.name for term in model.formula.groups):
        yield (
            f"The groups. Rows that share a level of {listing(names, 'or')} are not taken as independent. So what "
            "differs between groups is measured against how much groups differ anyway, on about as many degrees of "
            "freedom as there are groups, and what varies within them against the scatter within."
        )
    if model.formula.matched:
        yield (
            "The matched sets. Each set's number of cases is taken as given, and only which of its rows they are "
            "counts. So nothing that a set's rows share can be estimated, or can confound the rest."
        )
    if model.setting.spread:
        yield (
            f"The spread. Each level of `{model.setting.spread_text}` has a scale of its own. Rows of the wider levels "
            "count for less, and the degrees of freedom allow for each scale having been estimated, as in Welch's test."
        )


def groups(result: Result, model: Model) -> Iterator[str]:
    if "group" in result.info:
        yield (
            f"Each effect is how far one level of `{result.info['group']}` is predicted to lie from the typical one. "
            "It is that level's own average residual, drawn towards 0 the more, the fewer and noisier its rows are. "
            "So these are for looking at, and not for testing as if they were data."
        )
        return
    first = result.rows[0]
    if first["group"] != "Residual":
        share = "" if first["share"] is None else f", which is {percent(first['share'])} of a row's variance"
        yield (
            f"The levels of `{first['group']}` differ in `{first['term']}` with an SD of {number(first['sd'])}{share}. "
            "For an intercept alone, that share is also the correlation between two rows of one group. The larger it "
            "is, the less a further row of the same group adds, and the more a further group does."
        )
    yield "The Residual is what is left within groups, after the model's terms."
    yield from structure(model)


def variance_test(result: Result) -> Iterator[str]:
    row = result.rows[-1]
    yield (
        "These models have the same terms, and differ in how rows vary about them. Twice the gain in log-likelihood, "
        f"{number(row['statistic'])}, is set against χ² on {row['df']}, the number of further variances and "
        f"correlations: {p_is(row['p_value'])}. That leans on the law. A large P does not show that a variance is 0."
    )
