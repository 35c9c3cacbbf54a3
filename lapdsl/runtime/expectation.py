"""What `expect` and `answer` take: the expressions of `let` and `where`, whose names are a result's keys."""

import math
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from lapdsl.data.convert import as_numbers, logical
from lapdsl.data.expressions.evaluate import Scope
from lapdsl.data.expressions.functions import FUNCTIONS
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.explanation.note_meanings import MEANINGS
from lapdsl.models.comparison.table import Comparison
from lapdsl.models.model import Model
from lapdsl.result import Result, subject_of
from lapdsl.syntax import tree
from lapdsl.syntax.values import number_of, text_of
from lapdsl.wording import listing, suggest

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=", "~=", "%in%")
_CONSTANTS = ("TRUE", "FALSE", "true", "false", "T", "F", "NA", "pi", "Inf", "inf")


class Judgement(NamedTuple):
    passed: bool
    actual: Any  # what the deciding comparison was about
    found: str  # the values that were looked up, in words


def judge(condition: tree.Node, result: Result, current: Model | None, tolerance: float | None) -> Judgement:
    """Whether a condition on a result holds, and the values that decided it. One that is NA fails."""
    facts = _Facts(Table({}), result=result, model=model_behind(result) or current, tolerance=tolerance)
    value = facts.value(condition)
    if not (isinstance(value, Factor) and value.logical):
        example = condition.span.text + (' == "…"' if isinstance(value, Factor) else " > 0")
        raise LapError(f"this is not true or false; compare it, as in `expect {example}`", condition.span)
    passed = _holds(value)
    deciding = [subject for held, subject in facts.compared if held == passed] or [s for _, s in facts.compared]
    actual = deciding[0] if deciding else next(iter(facts.found.values()), passed)
    return Judgement(passed, actual, ", ".join(f"{text} is {_shown(seen)}" for text, seen in facts.found.items()))


def value_of(node: tree.Node, last: Result | None, current: Model | None, table: Table | None) -> float | str | bool:
    """One value, from the last result; or from the data, as in `median(y)`, if it names columns and no keys."""
    result = last or Result("", [], {}, [])
    facts = _Facts(Table({}), result=result, model=model_behind(result) or current, tolerance=None)
    names = {part.name for part in node.walk() if isinstance(part, tree.Name)}
    if table is not None and names & set(table.columns) and not names & set(facts._keys()):
        column = Scope(table).value(node)
    elif last is None and names - set(_CONSTANTS) - set(FUNCTIONS):
        raise LapError("there is no result yet to take this from; `fit` or `compare` first", node.span)
    else:
        column = facts.value(node)
    if len(column) != 1:
        raise LapError(f"this is {len(column):,} values, and an answer is one", node.span)
    value = _plain(column)
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        raise LapError("this has no value: it is missing or infinite", node.span)
    return float(value) if isinstance(column, Numeric) else value


def model_behind(result: Result) -> Model | None:
    """The model that a result describes; of a table of tests, the largest."""
    comparison = subject_of(result, Comparison)
    return comparison.model if comparison else subject_of(result, Model)


@dataclass(frozen=True, eq=False, repr=False)
class _Known(tree.Node):
    """An operand that has been evaluated."""

    value: Column


@dataclass(eq=False, kw_only=True)
class _Facts(Scope):
    result: Result
    model: Model | None
    tolerance: float | None
    found: dict[str, Any] = field(default_factory=dict)
    compared: list[tuple[bool, Any]] = field(default_factory=list)

    def __len__(self) -> int:
        return 1

    def _value(self, node: tree.Node) -> Column:
        match node:
            case _Known():
                return node.value
            case tree.Name() if node.name in self._keys() or node.name not in _CONSTANTS:
                return self._noted(node, self._key(node))
            case tree.Apply() if node.function.name not in FUNCTIONS or self._picks_row(node):
                return self._noted(node, self._function(node))
            case tree.Binary():
                first, steps = node.chain()
                value = self._value(first)
                for step in steps:
                    value = self._step(step, value, self.value(step.right))
                return value
        return super()._value(node)

    def _step(self, step: tree.Binary, left: Column, right: Column) -> Column:
        if step.operator == "~=":
            value: Column = self._near(step, left, right)
        else:
            operands = _Known(step.left.span, left), _Known(step.right.span, right)
            value = super()._value(tree.Binary(step.span, step.operator, *operands))
        if step.operator in _COMPARISONS:
            typed_first = isinstance(step.left, tree.String) or _literal(step.left) is not None
            self.compared.append((_holds(value), _plain(right if typed_first else left)))
        return value

    def _near(self, step: tree.Binary, left: Column, right: Column) -> Factor:
        a, b = as_numbers(left, step.left.span), as_numbers(right, step.right.span)
        if len(a) != 1 or len(b) != 1:
            raise LapError("`~=` compares one number with another", step.span)
        tolerance = self.tolerance
        if tolerance is None:
            written = _literal(step.right) or _literal(step.left)
            if written is None:
                raise LapError("`~=` holds to the digits of a number as written; with none, add `tol=`", step.span)
            tolerance = _half_of_last_digit(written)
        rounding = 4 * np.spacing(np.minimum(np.abs(a), np.abs(b)))  # 0.125 ~= 0.13, though binary has no 0.13
        return logical(np.abs(a - b) <= tolerance + rounding, np.isnan(a) | np.isnan(b))

    def _noted(self, node: tree.Node, value: Any) -> Column:
        self.found[node.span.text] = value
        if isinstance(value, bool):
            return logical(np.array([value]))
        if isinstance(value, str):
            return Factor(np.zeros(1, dtype=np.int32), (value,))
        if isinstance(value, list | dict):
            raise LapError(f"`{node.span.text}` holds several values, and `expect` compares one", node.span)
        return Numeric(np.array([np.nan if value is None else value], dtype=float))

    def _keys(self) -> dict[str, Any]:
        return self.result.info | (self.result.rows[-1] if self.result.rows else {})

    def _key(self, node: tree.Name) -> Any:
        keys = self._keys()
        if node.name not in keys:
            known = f'; it has {listing(keys, most=30)}. Text goes in quotes, as in "{node.name}"' if keys else ""
            message = f"the last result, from `{self.result.kind}`, has no `{node.name}`"
            raise LapError(message + (suggest(node.name, keys) or known), node.span)
        return keys[node.name]

    def _picks_row(self, node: tree.Apply) -> bool:
        """Whether `min("y")` means a key that shares a function's name."""
        return node.function.name in self._keys() and all(isinstance(part, tree.String) for part in node.arguments)

    def _function(self, node: tree.Apply) -> Any:
        name, rows = node.function.name, self.result.rows
        if name in ("coef", "note"):
            word = text_of(node.arguments[0]) if len(node.children()) == len(node.arguments) == 1 else None
            if word is None:
                raise LapError(f'`{name}` takes one name in quotes, as in {name}("…")', node.span)
            return self._coefficient(word, node) if name == "coef" else self._has_note(word, node)
        if not rows or name not in rows[-1]:
            if name in self.result.info:
                raise LapError(f"`{name}` belongs to the whole result, not to a row; write plain `{name}`", node.span)
            hint = suggest(name, [*self._keys(), "coef", "note", *FUNCTIONS])
            raise LapError(f"`{name}` is neither a function nor a key of the last result{hint}", node.function.span)
        return _pick_row(rows, node).get(name)

    def _coefficient(self, name: str, node: tree.Node) -> float | None:
        if self.model is None:
            raise LapError("there is no model yet to take a coefficient from; make one with `fit y ~ x`", node.span)
        names = self.model.matrix.names
        for other, value in zip(names, self.model.beta.tolist(), strict=True):
            if other == name or (name not in names and _spelling(other) == _spelling(name)):
                return value if math.isfinite(value) else None
        hint = suggest(name, names) or f"; it has {listing(names)}"
        raise LapError(f"`{self.model.formula.text}` has no coefficient `{name}`{hint}", node.span)

    def _has_note(self, code: str, node: tree.Node) -> bool:
        given = any(entry["code"] == code for entry in self.result.notes)
        # A misspelt code must not make `!note(...)` true for ever.
        if not given and code not in MEANINGS:
            hint = suggest(code, MEANINGS) or f"; there are {listing(MEANINGS, most=len(MEANINGS))}"
            raise LapError(f"no note has the code `{code}`{hint}", node.span)
        return given


def _pick_row(rows: list[dict[str, Any]], node: tree.Apply) -> dict[str, Any]:
    """The one row that holds each argument in some cell, and each `key=value` under that key."""
    picked = rows
    for part in node.children():
        key, label = (part.key.name, part.value) if isinstance(part, tree.Keyword) else (None, part)
        if key is not None and key not in rows[-1]:
            raise LapError(f"the rows have no key `{key}`{suggest(key, rows[-1])}", part.span)
        text, number = text_of(label) or label.span.text, number_of(label)
        if key is None and number is not None:  # which could be any count in the row
            raise LapError(f'pick a row by its label in quotes, or by a key, as in `n={text}` or `"{text}"`', part.span)
        cells = [[row.get(key)] if key else list(row.values()) for row in picked]
        picked = [row for row, own in zip(picked, cells, strict=True) if any(_is(c, text, number) for c in own)]
        if not picked:
            labels = dict.fromkeys(str(c) for own in cells for c in own if key or isinstance(c, str))
            hint = suggest(text, labels) or (f"; there are {listing(labels)}" if labels else "")
            raise LapError(f"no row for `{text}`{hint}", part.span)
    if len(picked) > 1:
        example = f'{node.function.name}("a", "b")` or `{node.function.name}(n=20, test="lr")'
        raise LapError(f"{len(picked)} rows fit this; say more, as in `{example}`", node.span)
    return picked[0]


def _is(cell: Any, text: str, number: float | None) -> bool:
    return _spelling(cell) == _spelling(text) if isinstance(cell, str) else number is not None and cell == number


def _spelling(label: str) -> list[str]:
    """What is left of a label when spaces, and the order within an interaction, do not count."""
    return sorted("".join(label.split()).split(":"))


def _literal(node: tree.Node) -> tree.Number | None:
    while isinstance(node, tree.Group) or (isinstance(node, tree.Unary) and node.operator != "!"):
        node = node.children()[0]
    return node if isinstance(node, tree.Number) else None


def _half_of_last_digit(number: tree.Number) -> float:
    """0.005 for 18.75, and 5e-8 for 1.49e-5."""
    digits, _, exponent = number.span.text.lower().partition("e")
    place = float(exponent or 0) + int(Decimal(digits).as_tuple().exponent)
    if abs(place) > 300:
        raise LapError("this number is beyond what can be computed with", number.span)
    return float(0.5 * 10**place)


def _holds(value: Column) -> bool:
    return isinstance(value, Factor) and bool((value.codes == 1).all())


def _plain(value: Column) -> Any:
    if len(value) != 1 or value.missing[0]:
        return None
    if isinstance(value, Numeric):
        return value.values[0]
    return bool(value.codes[0]) if value.logical else value.levels[value.codes[0]]


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if value is None:
        return "missing"
    return f'"{value}"' if isinstance(value, str) else f"{value:.8g}"
