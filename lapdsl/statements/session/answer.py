"""The `answer` statement."""

from collections.abc import Mapping

from lapdsl.errors import LapError
from lapdsl.result import View, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.expectation import value_of
from lapdsl.runtime.options import Option
from lapdsl.syntax import tree
from lapdsl.wording import listing, number_label, suggest


@statement(
    "answer",
    topic="session",
    usage="answer LABEL VALUE",
    example="data sim1; fit y ~ treatment; compare y ~ 1\nanswer p p_value\nanswer matters yes",
    count=(0, None),
    options=(Option("tol", "number", "in a solution: how far from this value a student's may lie", low=0),),
    free="a question's label, and your answer",
    keeps_last=True,
)
def _answer(call: Call) -> Outcome:
    """Answer one of an exercise's questions, as in `answer p 0.0219` or `answer matters yes`.

    Give a number to two significant digits or more. As in `expect`, a key such as `p_value` stands for the last
    result's. Your last answer to each question is the one that counts.
    """
    questions = call.state.questions
    if call.arguments or not call.free:
        label = next(iter(questions or {}), "p")
        form = f"`answer {label} VALUE`, with one number or word, and a point for decimals"
        raise LapError(f"an answer has the form {form}", call.arguments[-1].span if call.arguments else None)
    values = {label: _value(call, keyword.value, _choices(questions, keyword)) for label, keyword in call.free.items()}
    rows = [{"label": label, "value": value} for label, value in values.items()]
    lines = tuple(f"Answer to `{label}`: {_shown(value)}" for label, value in values.items())
    return call.state, report("answer", rows, view=View(above=lines, headings=()))


def _choices(questions: Mapping[str, tuple[str, ...]] | None, keyword: tree.Keyword) -> tuple[str, ...]:
    """Outside an exercise any label will do, so that a saved answer runs as a script."""
    label = keyword.key.name
    if questions is not None and label not in questions:
        known = f"; it asks {listing(questions)}" if questions else "; it asks none, and `submit` marks your results"
        raise LapError(f"the exercise has no question `{label}`{suggest(label, questions) or known}", keyword.key.span)
    return questions[label] if questions else ()


def _value(call: Call, node: tree.Node, choices: tuple[str, ...]) -> float | str:
    state = call.state
    by_spelling = {choice.casefold(): choice for choice in choices}
    if node.span.text.casefold() in by_spelling:
        return by_spelling[node.span.text.casefold()]
    keys = {*state.last.info, *(key for row in state.last.rows[-1:] for key in row)} if state.last else set()
    if isinstance(node, tree.Name) and node.name not in {*keys, "TRUE", "FALSE"}:
        value: float | str | bool = node.name
    else:
        value = value_of(node, state.last, state.current, state.table)
    if isinstance(value, bool):
        value = "yes" if value else "no"
    if not choices:
        return value
    text = _shown(value)
    if text.casefold() not in by_spelling:
        raise LapError(f"`{text}` is not one of the choices, which are {listing(choices)}", node.span)
    return by_spelling[text.casefold()]


def _shown(value: float | str) -> str:
    return value if isinstance(value, str) else number_label(float(f"{value:.8g}"))
