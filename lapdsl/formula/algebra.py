"""Expand the operators of a formula into a list of terms, in the order that R gives them.

A term is a set of variables, held as the bits of an integer. With a = 1, b = 2 and c = 4:

    (a + b) * c   ->   [a, b] + [c] + [a, b]:[c]   ->   [1, 2, 4, 5, 6]
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

from lapdsl import watch
from lapdsl.errors import LapError, Span
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse

MAX_TERMS = 2_000
MAX_WIDE = 30_000  # terms or columns of a penalised fit: enough for every gene

Terms = dict[int, None]  # an ordered set

_OPERATORS = {"+", "-", "*", ":", "/", "^", "%in%"}


@dataclass(frozen=True, eq=False, repr=False)
class Bar(tree.Node):
    """One term `(slopes | a:b)`. `(1 | a / b)` is two of them."""

    slopes: tree.Node
    factors: tuple[tree.Node, ...]
    correlated: bool = True
    stratum: bool = False  # of `Error()`, where the finest may be the rows themselves

    def written(self, names: Iterable[str]) -> str:
        return f"({deparse(self.slopes)} {'|' if self.correlated else '||'} {':'.join(names)})"


def is_dot(node: tree.Node | None) -> bool:
    """Whether this is a formula's `.`, and not a column of that name in backticks."""
    return isinstance(node, tree.Name) and node.name == "." and not node.quoted


class Expansion:
    """Collects variables in order of first appearance, and the intercept's fate, while it expands.

    `dot` gives the terms that `.` stands for, each as its variables, and False if it takes the intercept away.
    `unlisted` are the variables that it leaves out by itself, so that there is no slip in `y ~ . - y`.
    """

    def __init__(
        self,
        dot: Callable[[Span], tuple[Iterable[Iterable[tree.Node]], bool]],
        most: int = MAX_TERMS,
        unlisted: Iterable[str] = (),
    ) -> None:
        self.variables: list[tuple[str, tree.Node]] = []
        self.intercept = True
        self.idle: list[str] = []  # a message on each operation that changed nothing, or was read as another
        self._bits: dict[str, int] = {}
        self._dot, self._most, self._unlisted = dot, most, set(unlisted)

    def variable(self, node: tree.Node) -> int:
        text = node.written(sorted(map(deparse, node.factors))) if isinstance(node, Bar) else deparse(node)
        if text not in self._bits:
            self._bits[text] = 1 << len(self.variables)
            self.variables.append((text, node))
        return self._bits[text]

    def members(self, term: int) -> list[tuple[str, tree.Node]]:
        members = []
        while term:
            lowest = term & -term
            members.append(self.variables[lowest.bit_length() - 1])
            term ^= lowest
        return members

    def expand(self, node: tree.Node, adding: bool = True) -> Terms:
        """`adding` is false on the right of a minus, where `1` and `0` swap their meanings."""
        match node:
            case tree.Group(inner=tree.Binary(operator="|") as bar):
                doubled = "||" in bar.span.source.text[bar.left.span.end : bar.right.span.start]
                return self._bars(Bar(node.span, bar.left, (), not doubled), bar.right)
            case tree.Apply(function=tree.Name(name="Error"), arguments=(strata,)):
                return self._bars(Bar(node.span, tree.Number(node.span, 1.0), (), stratum=True), strata)
            case tree.Group():
                return self.expand(node.inner, adding)
            case tree.Number():
                if node.value not in (0, 1):
                    raise LapError("a formula's only numbers are 0 and 1; put arithmetic in `I()`", node.span)
                self.intercept = bool(node.value) == adding
                return {}
            case tree.Unary(operator="+"):
                return self.expand(node.operand, adding)
            case tree.Unary(operator="-"):
                self._note_removal({}, self.expand(node.operand, not adding), node.operand)
                return {}
            case tree.Binary(operator="|"):
                raise LapError(
                    "a group term goes in parentheses, as in `y ~ x + (1 | subject)`. "
                    "For a logical or, write `I(a | b)`",
                    node.span,
                )
            case tree.Binary() if node.operator in _OPERATORS:
                return self._chain(node, adding)
            case tree.String():
                raise LapError(f"a column's name goes in backticks, not quotes: `{node.value}`", node.span)
            case tree.Tilde():
                raise LapError("a formula has only one `~`", node.span)
            case tree.Vector():
                raise LapError(
                    'a formula joins its terms with `+`; a condition goes in `I()`, as in `I(a %in% c("u", "v"))`',
                    node.span,
                )
            case tree.Name() if is_dot(node):
                terms, intercept = self._dot(node.span)
                if not intercept:
                    self.intercept = not adding
                return self._distinct((_union(map(self.variable, term)) for term in terms), node.span)
        return {self.variable(node): None}

    def _bars(self, bar: Bar, factors: tree.Node) -> Terms:
        """One for each term of `factors`, whose variables are written from the innermost, as in lme4."""
        inner = Expansion(lambda _: ((), True))
        terms = inner.expand(factors)
        if not terms or any(isinstance(node, Bar) for _, node in inner.variables):
            raise LapError("the right of `|` names a column whose values mark the groups", factors.span)
        nested = any(isinstance(part, tree.Binary) and part.operator == "/" for part in factors.walk())
        members = ([node for _, node in inner.members(term)] for term in terms)
        return {self.variable(replace(bar, factors=tuple(own[::-1] if nested else own))): None for own in members}

    def _chain(self, node: tree.Binary, adding: bool) -> Terms:
        steps = node.chain()[1]
        start = max((i + 1 for i, step in enumerate(steps) if step.operator not in _OPERATORS), default=0)
        for step in steps[start:]:
            if step.operator not in "+-^" and any(isinstance(side, tree.Number) for side in step.children()):
                message = f"`{step.operator}` in a formula crosses terms; for arithmetic write `I({step.span.text})`"
                raise LapError(message, step.span)
        terms = self.expand(steps[start].left, adding)  # what precedes, such as `x %% 2`, is one variable
        for step in steps[start:]:
            watch.tick()
            terms = self._step(step, terms, adding)
        return terms

    def _step(self, step: tree.Binary, left: Terms, adding: bool) -> Terms:
        operator, span = step.operator, step.span
        if operator == "^":
            self._note_power(left, step)
            return self._power(left, step)
        right = self.expand(step.right, adding != (operator == "-"))
        if operator == "+":
            left.update(right)
            self._check_size(left, span)
            return left
        if operator == "-":
            self._note_removal(left, right, step.right)
            return {term: None for term in left if term not in right}
        if operator == "%in%":
            return self._crossed(left, [_union(right)], span)
        if operator == "/":
            return self._distinct([*left, *self._crossed([_union(left)], right, span)], span)
        if operator == "*" and left == right:
            self._note_power(left, step)
        crossed = self._crossed(left, right, span)
        return crossed if operator == ":" else self._distinct([*left, *right, *crossed], span)

    def _note_power(self, base: Terms, step: tree.Binary) -> None:
        if len(base) == 1 and not any(map(is_dot, step.walk())):
            text = deparse(step)
            self.idle.append(
                f"`{text}` in a formula crosses a term with itself, which adds nothing; for a power write `I({text})`"
            )

    def _note_removal(self, terms: Terms, removed: Terms, node: tree.Node) -> None:
        text = deparse(node)
        if removed and terms.keys().isdisjoint(removed) and text not in self._unlisted:
            self.idle.append(
                f"`- {text}` in a formula removes a term, and there is no such term before it; "
                "spell a term as the model does, and put arithmetic in `I()`"
            )

    def _power(self, base: Terms, step: tree.Binary) -> Terms:
        exponent = tree.ungrouped(step.right)
        power = exponent.value if isinstance(exponent, tree.Number) else 0.0
        if power < 1 or not power.is_integer():
            message = f"`^` in a formula crosses terms, up to a whole order; for arithmetic write `I({step.span.text})`"
            raise LapError(message, step.span)
        terms = base
        for _ in range(int(min(power, len(base))) - 1):
            before, terms = terms, self._crossed(base, terms, step.span)
            if len(terms) == len(before):
                break
        return terms

    def _crossed(self, left: Iterable[int], right: Iterable[int], span: Span) -> Terms:
        return self._distinct((one | other for one in left for other in right), span)

    def _distinct(self, terms: Iterable[int], span: Span) -> Terms:
        distinct: Terms = {}
        for term in terms:
            if term not in distinct:
                distinct[term] = None
                self._check_size(distinct, span)
        return distinct

    def _check_size(self, terms: Terms, span: Span) -> None:
        if len(terms) > self._most:
            cure = "use fewer variables" + (", or `fit` with `penalty=lasso`" if self._most < MAX_WIDE else "")
            raise LapError(f"this makes more than {self._most:,} terms, the limit; {cure}", span)


def _union(terms: Iterable[int]) -> int:
    return reduce(or_, terms, 0)
