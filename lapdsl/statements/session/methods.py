"""The `methods` statement."""

from collections.abc import Sequence

from lapdsl.errors import LapError
from lapdsl.manuscript.methods.done import Done
from lapdsl.manuscript.methods.paragraphs import can_describe, methods
from lapdsl.result import note, subject_of
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import quote_name
from lapdsl.syntax.values import text_of
from lapdsl.wording import listing


@statement(
    "methods",
    topic="session",
    usage="methods [MODEL_OR_STATEMENT, ...]",
    example="data sim1\nfit y ~ treatment\ncompare y ~ 1\nmethods",
    takes=("text",),
    count=(0, None),
    explain=lambda result, _: [
        "This was written from what the session did, and says nothing of the design, the sampling or the laboratory "
        "work. Check it against what you report, and add any other analysis that you tried."
    ],
)
def _methods(call: Call) -> Outcome:
    """Write a paper's paragraph on the last analysis, with its references.

    It tells of the rows left out, the model, the law, the tests, their adjustment and the version. For a model it takes
    in all that was asked of it, such as `anova` and `means`. To have other analyses, or several, name their models or
    statements: `methods table1, m, scan`. Under `noise auto` the recipe follows in full, for a supplement.
    """
    state = call.state
    nodes = [step.node for step in state.history]
    every = [Done(kept.result, nodes[kept.step], nodes[: kept.step], kept.seed) for kept in state.analyses]
    known = list(filter(can_describe, every))
    if not known:
        raise LapError("there is no analysis yet that `methods` can describe; it comes after one such as `fit`")
    chosen = [_named(call, node, known) for node in call.arguments] or [_last(call, known)]
    analyses = {id(steps[-1]): steps for steps in (_with_what_led_to_it(done, known) for done in chosen)}
    return state, methods(list(analyses.values()))


def _last(call: Call, known: Sequence[Done]) -> Done:
    """A table 1 counts only if there is nothing else. A note names the analyses that this leaves out."""
    done = next((done for done in reversed(known) if done.result.kind != "table1"), known[-1])
    told = _with_what_led_to_it(done, known)
    beside = [model for other in known for model in other.models if other.columns]  # `models` stands for those
    others = (
        _name_for(call, other)
        for other in known
        if not any(other is one for one in told) and not any(map(other.is_about, beside))
    )
    if names := [name for name in dict.fromkeys(others) if name not in (one.result.kind for one in told)]:
        every = ", ".join([*names, _name_for(call, done)])
        message = f"This leaves out the session's {listing(names)}. To report them all, type `methods {every}`."
        call.notes.append(note("skipped", message))
    return done


def _name_for(call: Call, done: Done) -> str:
    """What to type after `methods` for this result: its model's name, or else its kind."""
    names = (quote_name(name) for name, model in call.state.models.items() if done.is_about(model))
    return next(names, done.result.kind)


def _named(call: Call, node: tree.Node, known: Sequence[Done]) -> Done:
    """The last result about the model of this name, or else the last of this statement."""
    name, models = text_of(node) or "", call.state.models
    for done in reversed(known):
        if done.is_about(models[name]) if name in models else done.result.kind == name:
            return done
    there = listing(dict.fromkeys([*models, *(done.result.kind for done in known)]), "or")
    raise LapError(f"`{node.span.text}` is no model, and no analysis of this session; name {there}", node.span)


def _with_what_led_to_it(done: Done, known: Sequence[Done]) -> list[Done]:
    """All the results about this one's models, or the scan that it went on from; and itself."""
    about = [other for other in known if any(map(other.is_about, done.models))]
    if done.result.kind == "regions":
        sites = subject_of(done.result, object)
        about = [other for other in known if other.result.kind == "scan" and subject_of(other.result, object) is sites]
    return about if done.model else [*about, done]
