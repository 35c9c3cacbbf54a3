"""Match a parsed statement with its declaration, before anything runs."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from lapdsl.errors import LapError
from lapdsl.runtime.declare import Declaration
from lapdsl.syntax import tree
from lapdsl.syntax.r_habits import r_assignment
from lapdsl.wording import listing, suggest

Find = Callable[[str], Declaration | None]
Declarations = Callable[[], Mapping[str, Declaration]]

_R_ARGUMENTS = {"data": 'data "file.csv"', "subset": "where age >= 18", "family": "noise binomial"}


class Bound(NamedTuple):
    """A statement whose name and options are known to be right. `options` holds every declared one."""

    node: tree.Statement
    declaration: Declaration
    options: dict[str, Any]
    free: dict[str, tree.Keyword]


def bind(node: tree.Statement, find: Find, declarations: Declarations) -> Bound:
    """The statement with its declaration and its options' values; an error if it does not fit one.

    A `Bare` line is no statement yet: see `calls.translation`. `find` looks up one statement. `declarations` loads them
    all, which is slow, so only errors call it.
    """
    declaration = _declaration(node, find, declarations)
    options = {name: option.default for name, option in declaration.options.items()}
    free = {}
    seen = set()
    for keyword in node.options:
        key = keyword.key
        option = declaration.options.get(key.name)
        declared = option is not None and not (declaration.free and (key.quoted or option.unless_column))
        if (key.name, declared) in seen:
            raise LapError(f"`{key.name}` is given twice", key.span)
        seen.add((key.name, declared))
        if declared:
            options[key.name] = declaration.options[key.name].read(keyword.value)
        elif declaration.free:
            free[key.name] = keyword
        else:
            raise _unknown_option(node, keyword, declaration)
    _check_arguments(node, declaration)
    return Bound(node, declaration, options, free)


def _declaration(node: tree.Statement, find: Find, declarations: Declarations) -> Declaration:
    name = node.name.name
    declaration = find(name)
    if declaration is None and node.arguments and node.arguments[0].span.text.startswith("~"):
        formula = node.name.span.to(node.arguments[0].span)
        raise LapError(f"a formula alone does nothing; type `fit {formula.text[:80]}`", formula)
    if declaration is None:
        from lapdsl.runtime.calls.table import hint_for

        if node.arguments and node.arguments[0].span.text.startswith("("):
            raise LapError(f"no statement `{name}`; a call has no space before its bracket, as in `{name}(`", node.span)
        habit = hint_for(name)
        if node.target and not habit and not suggest(name, ["fit"]):
            raise LapError(r_assignment(node.span.text), node.span)
        alone = not (node.arguments or node.options or node.target)
        hint = (
            f"; for a model type `summary {name}`, and for a column `print {name}`" if alone else "; `help` lists them"
        )
        hint = suggest(name, declarations()) or hint
        raise LapError(habit or f"no statement `{name}`{hint}", node.name.span)
    if node.word and "topic" not in declaration.takes:
        declaration = find(f"{name} {node.word.name}")
        if declaration is None:
            hint = suggest(
                f"{name} {node.word.name}", (other for other in declarations() if other.startswith(f"{name} "))
            )
            hint = hint or "; is an operator, a comma or `=` missing before it? A name with spaces goes in backticks"
            raise LapError(f"unexpected `{node.arguments[0].span.text}`{hint}", node.arguments[0].span)
    if node.target and not declaration.names_model:
        raise LapError(f"`{name}` gives no model to name; that is for `fit`, as in `m <- fit y ~ x`", node.target.span)
    return declaration


def _unknown_option(node: tree.Statement, keyword: tree.Keyword, declaration: Declaration) -> LapError:
    name, key = declaration.name, keyword.key
    hint = suggest(key.name, declaration.options)
    if "expression" in declaration.takes and not hint:
        wanted = f"{key.span.text} == {keyword.value.span.text}"
        return LapError(f"`=` sets an option; to compare, write `==`, as in `{name} {wanted}`", keyword.span)
    if "formula" in declaration.takes and (ours := _R_ARGUMENTS.get(key.name)) and not hint:
        return LapError(f"R's `{key.name}=` is a statement of its own here, such as `{ours}`", keyword.span)
    if "formula" in declaration.takes and len(node.arguments) < declaration.count[0] and not hint:
        wanted = f"{name} {key.span.text} ~ {keyword.value.span.text}"
        return LapError(f"a formula is written with `~`, as in `{wanted}`", keyword.span)
    known = f"; it takes {listing(declaration.options, most=30)}" if declaration.options else "; it takes none"
    return LapError(f"`{name}` has no option `{key.name}`{hint or known}", key.span)


def _check_arguments(node: tree.Statement, declaration: Declaration) -> None:
    least, most = declaration.count
    if len(node.arguments) < least:
        raise LapError(f"`{declaration.name}` needs more: {declaration.usage}", node.span)
    if most is not None and len(node.arguments) > most:
        extra = node.arguments[most].span
        raise LapError(f"unexpected `{extra.text[:40]}`; the form is: {declaration.usage}", extra)
