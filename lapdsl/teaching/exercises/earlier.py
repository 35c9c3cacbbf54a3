"""What it takes to open and mark the exercises and answers of earlier releases, whose format is 1 or 2.

Those releases started under `noise laplace`, took every law at its word, and gave a second opinion under each table.
"""

import re
from dataclasses import replace

from lapdsl.explanation.note_meanings import MEANINGS
from lapdsl.interpreter import run_afresh
from lapdsl.noise.law import Law
from lapdsl.runtime.binding import Bound
from lapdsl.runtime.state import State
from lapdsl.teaching.exercises.work import Recorder

_NOTE = re.compile(r"""\bnote\(\s*["']?([\w-]+)["']?\s*\)""")
_OPINION = re.compile(r"\b(robust|rank)_p_value\b")


def starting_law() -> Law | None:
    """Return the law under which those releases started."""
    return run_afresh("noise laplace").law


def without_deleted_notes(statements: str) -> str:
    """Return statements with each test for a deleted note made false, or for `law-dependent` spelt out."""

    def spelt_out(found: re.Match[str]) -> str:
        if found[1] in MEANINGS:
            return found[0]
        return "(p_value < 0.05 & robust_p_value >= 0.05)" if found[1] == "law-dependent" else "FALSE"

    return _NOTE.sub(spelt_out, statements)


def with_second_opinions(recorder: Recorder, bound: Bound, state: State) -> State:
    """Return the state with `robust_p_value` or `rank_p_value` in its last table, if a statement asks for them."""
    for test in set(_OPINION.findall(bound.node.span.text)):
        work = next((work for work in reversed(recorder.works) if work.tested), None)
        if work is None or state.last is None:
            break
        retest = replace(work, bound=work.bound._replace(options=work.options | {"test": test}))
        if (other := recorder.again(retest, work.before)) and len(other.result.rows) == len(state.last.rows):
            pairs = zip(state.last.rows, other.result.rows, strict=True)
            rows = [row | {f"{test}_p_value": opinion["p_value"]} for row, opinion in pairs]
            state = replace(state, last=replace(state.last, rows=rows))
    return state


def with_their_numbers(recorder: Recorder, bound: Bound, state: State) -> State:
    """Return that state with `trust=true` on its law too, so that it gives what those releases gave."""
    return with_second_opinions(recorder, bound, replace(state, law=state.law and state.law.trusting()))
