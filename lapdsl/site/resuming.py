"""Bring a session back after a reload, without repeating the statements that only showed something.

A test, a scan or a plot leaves the data and the models as they were. So its first run notes what little it did change,
and a later run of the same session applies that note. Its result is computed again only if a statement such as
`explain` or `take` asks for it.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from lapdsl.interpreter import Emit, Interpreter
from lapdsl.result import Result
from lapdsl.runtime.binding import Bound
from lapdsl.runtime.state import Analysis, State, Step

Effects = dict[str, Any]  # the fields of the state that a statement changed, as JSON

_RESULTS = ("last", "scan")


class Resuming(Interpreter):
    """Appends each statement's effects to `noted`, and takes those of an earlier run from `known` while there are any.

    Both lists have None for a statement that has to be run.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.known: list[Effects | None] = []
        self.noted: list[Effects | None] = []

    def _run(self, bound: Bound, before: State, emit: Emit, folder: Path, depth: int) -> State:
        run = partial(super()._run, bound, before, folder=folder, depth=depth)
        if depth:
            return run(emit)
        effects = self.known.pop(0) if self.known else None
        if effects is None:
            after = run(emit)
            self.noted.append(_effects(bound, before, after))
            return after
        self.noted.append(effects)
        outcome = cache(lambda: run(lambda *_: None))
        analyses = before.analyses
        if analysis := effects["analysis"]:
            seed, kind, place = analysis
            fit = None if place is None else before.fits_in_use[place]
            analyses = before.keeping(Analysis(_Deferred(outcome, "last"), len(before.history), seed, kind, fit))
        return replace(
            before,
            analyses=analyses,
            **{name: _Deferred(outcome, name) for name in effects["results"]},  # type: ignore[arg-type]
            streams=effects["streams"],
            said=frozenset(effects["said"]),
            inputs=before.inputs | {Path(name).resolve() for name in effects["inputs"]},
            history=(*before.history, Step(bound.node, bound.declaration, folder)),
        )


def settle(state: State) -> None:
    """Compute the results that were put off, since a file that they rest on is about to change."""
    for result in (state.last, state.scan, *(analysis.result for analysis in state.analyses)):
        getattr(result, "kind", None)


def _effects(bound: Bound, before: State, after: State) -> Effects | None:
    changed = {field.name for field in fields(State) if getattr(after, field.name) is not getattr(before, field.name)}
    ran_alone = [step.node for step in after.history[len(before.history) :]] == [bound.node]  # unlike `source`
    if not ran_alone or changed - {*_RESULTS, "analyses", "streams", "said", "inputs", "history"}:
        return None
    analysis = None
    if "analyses" in changed:
        new, fits = after.analyses[-1], before.fits_in_use
        if new.result is not after.last:
            return None
        analysis = [new.seed, new.kind, fits.index(new.fit) if new.fit in fits else None]
    return {
        "analysis": analysis,
        "results": [name for name in _RESULTS if name in changed],
        "streams": after.streams,
        "said": sorted(after.said),
        "inputs": sorted(map(os.path.relpath, after.inputs)),
    }


class _Deferred(Result):
    """The result in a field of a state that is computed when the result is first looked at."""

    def __init__(self, state: Callable[[], State], field: str) -> None:
        object.__setattr__(self, "_source", (state, field))

    def __getattribute__(self, name: str) -> Any:
        state, field = object.__getattribute__(self, "_source")
        return getattr(getattr(state(), field), name)
