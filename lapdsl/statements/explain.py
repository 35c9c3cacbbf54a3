"""The `explain` statement."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lapdsl.errors import LapError
from lapdsl.result import View, report
from lapdsl.runtime.declare import statement

if TYPE_CHECKING:
    from lapdsl.runtime.call import Call
    from lapdsl.runtime.declare import Outcome


@statement(
    "explain",
    topic="session",
    usage="explain",
    example="data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; compare y ~ 1; explain",
    keeps_last=True,
)
def _explain(call: Call) -> Outcome:
    """Say the last result in plain sentences.

    For a test: the hypotheses, how the statistic came about, what the P value does and does not mean, and what the
    notes imply. In a table of several tests the last row is worked through.
    """
    from lapdsl.explanation.results import paragraphs

    last = call.state.last
    if last is None:
        raise LapError("there is no result yet to explain; try `data sim1; fit y ~ treatment; compare y ~ 1` first")
    text = "\n\n".join(paragraphs(last))
    return call.state, report("explain", info={"of": last.kind, "text": text}, view=View(above=(text,), headings=()))
