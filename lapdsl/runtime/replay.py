"""The statements that succeeded, as a script that gives the same results."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from lapdsl.errors import Span
from lapdsl.runtime.inline import statements_for
from lapdsl.runtime.state import Preloaded, State, Step
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import quote_text
from lapdsl.syntax.values import text_of

_NOT_REPLAYED = ("save", "help", "quit")


def replay_of(state: State, folder: Path, run_afresh: Callable[[str], State]) -> list[str]:
    """The history as statements to be saved in `folder`: paths lead from there, and nothing writes a file.

    A call of R's stays a call, since the law that its statements name must not outlast it.
    """
    statements, translation = [], None
    for step in state.history:
        node, call = step.node, step.node.span.source.origin
        if isinstance(node, Preloaded) and node.given is None:
            statements += statements_for(node.table, run_afresh)
        elif isinstance(node, Preloaded):
            moved = _moved(node.given or "", step.folder, folder, state)
            statements.append(f"data {moved or node.given}")
        elif node.name.name in _NOT_REPLAYED or node.span.source is translation:
            continue
        else:
            translation, whole = call and node.span.source, call or node.span
            kept, at = [], whole.start
            for span, new in _edits(step, folder, state):
                kept += [whole.source.text[at : span.typed.start], new]
                at = span.typed.end
            statements.append("".join([*kept, whole.source.text[at : whole.end]]))
    return statements


def _edits(step: Step, folder: Path, state: State) -> Iterator[tuple[Span, str]]:
    """The stretches of a statement to replace, from left to right."""
    node, declaration, origin = step
    for argument in node.arguments if "path" in declaration.takes else ():
        for part in argument.walk():
            named = isinstance(part, tree.String) and not part.triple
            if named and (moved := _moved(text_of(part) or "", origin, folder, state)):
                yield part.span, moved
    previous = (node.arguments or [node.name])[-1]
    for keyword in node.options:
        option = declaration.options.get(keyword.key.name)
        if option and option.kind == "path":
            # A path that was not read is an output. The statement stays, since it may draw random numbers.
            moved = None if option.name == "to" else _moved(text_of(keyword.value) or "", origin, folder, state)
            start = keyword.value.span.start if moved else previous.span.end
            yield keyword.span._replace(start=start), moved or ""
        previous = keyword


def _moved(text: str, origin: Path, folder: Path, state: State) -> str | None:
    """The literal that leads from `folder` to the file that `text` named from `origin`; None if none was read."""
    from lapdsl.scan.sequencing.pattern import is_pattern

    typed = Path(os.path.expanduser(text))
    if (origin / typed).resolve() not in state.inputs and not is_pattern(text):
        return None
    if typed.is_absolute():
        return quote_text(text)
    # The file's own name is kept even if it is a link, since results cite it and its extension says how to read it.
    target = (origin / typed).parent.resolve() / typed.name
    try:
        relative = Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return quote_text(str(target))
    return quote_text(f"./{relative}" if relative.startswith("~") else relative)
