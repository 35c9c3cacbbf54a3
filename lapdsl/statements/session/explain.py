"""The `explain` statement."""

from lapdsl.errors import LapError
from lapdsl.explanation.note_meanings import MEANINGS
from lapdsl.result import View, report, subject_of
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, maker_of, statement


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
    last = call.state.last
    if last is None:
        raise LapError("there is no result yet to explain; try `data sim1; fit y ~ treatment; compare y ~ 1` first")
    maker = maker_of(last)
    if maker and maker.explain:
        paragraphs = list(maker.explain(last, subject_of(last, object)))
    else:
        paragraphs = [" ".join([f"The last result is from `{last.kind}`.", *(maker.help.split() if maker else ())])]
    codes = dict.fromkeys(entry["code"] for entry in last.notes)
    paragraphs += [f"The note `{code}` means that {MEANINGS[code]}" for code in codes if code in MEANINGS]
    text = "\n\n".join(paragraphs)
    return call.state, report("explain", info={"of": last.kind, "text": text}, view=View(above=(text,), headings=()))
