"""What tables and explanations call the parts of a law."""

from typing import NamedTuple


class Words(NamedTuple):
    """These are for people alone. No calculation depends on them."""

    criterion: str = "minimises the law's deviance"  # goes on from "The fit"
    centre: str = "centre"  # what a fitted value is of the response
    deviance: str = "Deviance"
    change: str = "Deviance"  # what one term takes off the deviance
    analysis: str = "generalized deviance"  # a table is an "Analysis of" this
    statistic: str = "D_gen"
    with_groups: str = "`noise normal` can"  # what to do instead, if the law cannot allow for groups
