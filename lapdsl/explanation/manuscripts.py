"""A paper's tables in words."""

from collections.abc import Iterator

from lapdsl.explanation import tables
from lapdsl.result import Result
from lapdsl.wording import counted, listing


def table1(result: Result, _: object) -> Iterator[str]:
    info, summaries = result.info, {row["summary"] for row in result.rows}
    groups = f", in {counted(len(info['groups']), 'group')} by {listing(info['by'])}" if info["by"] else ""
    yield f"This describes {counted(info['n'], 'subject' if info['id'] else 'row')}{groups}. It fits no model."
    if "mean" in summaries:
        yield "A mean has its SD in round brackets. That is the spread of single values, not the mean's uncertainty."
    if "median" in summaries:
        yield "A median has its quartiles in square brackets, and the middle half of the values lies between them."
    if "count" in summaries:
        yield "A count has its percentage in round brackets, which is of those in the group that have a value."
    if "p_value" in result.rows[0]:
        yield (
            "Each P is the chance of groups as unlike as these, if they came from one population. None is adjusted for "
            "the others. A large P does not show that the groups are alike, or that the column confounds nothing; and "
            "if the groups were formed at random, every difference here is chance, whatever its P."
        )


def models(result: Result, _: object) -> Iterator[str]:
    if "named" in result.info:
        yield from tables.models(result, None)
        return
    nothing = 1 if result.info["exp"] else 0
    yield (
        "Each column is a model, and each cell an estimate with the interval that `confint` gives it. An interval that "
        f"leaves out {nothing} shows an effect. A blank cell is a term that the model does not have."
    )
    yield (
        "A coefficient is its term's effect with that model's other terms held fixed, so it can change from one column "
        "to the next, as it does when a confounder is added. That one interval leaves out "
        f"{nothing} and another does not is no test of a difference between them; `compare` tests nested models."
    )
