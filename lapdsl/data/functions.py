"""The functions that expressions and formulas can call. Each has R's name, arguments and defaults."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from itertools import product

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data import convert
from lapdsl.data.arguments import Arguments
from lapdsl.data.expressions import MAX_SEQUENCE, Scope, check_lengths, merge, sequence
from lapdsl.data.levels import label_value
from lapdsl.data.polynomials import Polynomials, orthonormal
from lapdsl.data.table import Column, Factor, Numeric
from lapdsl.errors import LapError, listing, suggest
from lapdsl.syntax import tree

MAX_DEGREE = 25

_POLY = "x, degree?, raw?"


def call(node: tree.Apply, scope: Scope) -> Column:
    name = node.function.name
    if name not in FUNCTIONS:
        hint = suggest(name, FUNCTIONS) or f"; there are {listing(sorted(FUNCTIONS), most=len(FUNCTIONS))}"
        raise LapError(_ELSEWHERE.get(name) or f"no function `{name}`{hint}", node.function.span)
    signature, function = FUNCTIONS[name]
    return function(Arguments.match(node, scope, signature))


def poly_columns(node: tree.Apply, scope: Scope) -> Floats:
    """The columns of `poly(x, degree)`: orthonormal over the training rows, or with `raw=TRUE` plain powers."""
    given = Arguments.match(node, scope, _POLY)
    x = convert.as_numbers(scope.column(given.named["x"]), given.named["x"].span)
    basis = given.learn(_poly_basis)
    with np.errstate(all="ignore"):
        return basis.at(x) if isinstance(basis, Polynomials) else x[:, None] ** np.arange(1, basis + 1)


def _poly_basis(given: Arguments) -> Polynomials | int:
    degree = given.count("degree", 1, 1, MAX_DEGREE)
    if given.flag("raw"):
        return degree
    x = given.observed()
    if (distinct := len(np.unique(x))) <= degree:
        message = f"degree {degree} needs at least {degree + 1} distinct values, and there are {distinct}; lower it"
        raise LapError(message, given.node.span)
    with np.errstate(all="ignore"):
        return orthonormal(x, degree)[1]


def _poly(given: Arguments) -> Column:
    if given.count("degree", 1, 1, MAX_DEGREE) > 1:
        raise LapError("`poly` gives several columns, so it can only be a term of a formula", given.node.span)
    return Numeric(poly_columns(given.node, given.scope)[:, 0])


def _elementwise(function: Callable[[Floats], Floats], given: Arguments) -> Column:
    return Numeric(function(given.numbers()))


def _log(given: Arguments) -> Column:
    base = given.number("base", math.e)
    exact: dict[float, Callable[[Floats], Floats]] = {math.e: np.log, 2: np.log2, 10: np.log10}
    return Numeric(exact[base](given.numbers()) if base in exact else np.log(given.numbers()) / np.log(base))


def _round(given: Arguments) -> Column:
    """Of the two neighbours with that many digits, the nearer; the even one if they are equally near."""
    x, unit = given.numbers(), 10.0 ** given.count("digits", 0, -300, 300)
    below, above = np.floor(x * unit), np.ceil(x * unit)
    down, up = x - below / unit, above / unit - x
    rounded = np.where((down < up) | ((down == up) & (below % 2 == 0)), below, above) / unit
    return Numeric(np.where(np.abs(x * unit) < 2.0**52, rounded, x))


def _parallel(strict: np.ufunc, lenient: np.ufunc, given: Arguments) -> Column:
    values = given.all_numbers()
    check_lengths(values, given.node.span)
    return Numeric(reduce(lenient if given.flag("na.rm") else strict, values))


def _summary(function: Callable[[Floats], float], least: int, given: Arguments) -> Column:
    def lesson(training: Arguments) -> Column:
        x = np.concatenate(training.all_numbers() or [training.numbers()])
        missing = np.isnan(x)
        if missing.any() and not training.flag("na.rm"):
            text = given.node.span.text
            message = f"`{text}` is NA, as {missing.sum():,} of its values are; write `{text[:-1]}, na.rm=TRUE)`"
            raise LapError(message, given.node.span)
        return Numeric(np.array([function(x[~missing]) if (~missing).sum() >= least else np.nan]))

    return given.learn(lesson)


def _quantile(given: Arguments) -> Column:
    share = given.number("probs")
    if not 0 <= share <= 1:
        raise LapError("`probs` must be from 0 to 1", given.named["probs"].span)
    return _summary(lambda x: np.quantile(x, share), 1, given)


def _scale(given: Arguments) -> Column:
    def setting(training: Arguments, name: str, usual: float, neutral: float) -> float:
        if name in training.named and isinstance(training.value(name), Numeric):
            return training.number(name)
        return usual if training.flag(name, True) else neutral

    def lesson(training: Arguments) -> tuple[float, float]:
        x = training.observed()
        centre = setting(training, "center", x.sum() / max(len(x), 1), 0.0)
        spread = setting(training, "scale", np.sqrt(np.square(x - centre).sum() / max(len(x) - 1, 1)), 1.0)
        if spread == 0 or ("scale" not in given.named and np.all(x == x[:1]) and "center" not in given.named):
            raise LapError(f"`{given.named['x'].span.text}` does not vary, so it cannot be scaled", given.node.span)
        return centre, spread

    centre, spread = given.learn(lesson)
    return Numeric((given.numbers() - centre) / spread)


def _rank(given: Arguments) -> Column:
    ordered, x = given.learn(lambda training: np.sort(training.numbers())), given.numbers()
    ranks = (np.searchsorted(ordered, x, "left") + np.searchsorted(ordered, x, "right") + 1) / 2
    return Numeric(np.where(np.isnan(x), np.nan, ranks))


def _ifelse(given: Arguments) -> Column:
    test, branches = given.numbers("test"), [given.value("yes"), given.value("no")]
    check_lengths([test, *branches], given.node.span)
    return merge(branches, lambda pair: np.where(np.isnan(test), np.nan, np.where(test != 0, *pair)), given.node.span)


def _factor(given: Arguments) -> Column:
    def lesson(training: Arguments) -> list[str]:
        factor = convert.as_factor(training.value())
        if "levels" not in given.named:
            return convert.used_levels(factor)
        return convert.listed_levels(factor, training.value("levels"), owner, given.named["levels"].span)

    owner = given.named["x"].span.text
    levels, factor = given.learn(lesson), convert.as_factor(given.value())
    if "levels" not in given.named:  # a value that is new stays, to be reported as an unseen level
        levels = list(dict.fromkeys([*levels, *convert.used_levels(factor)]))
    return _labelled(replace(convert.recode(factor, levels), logical=False), given, len(given.learn(lesson)))


def _labelled(factor: Factor, given: Arguments, count: int) -> Factor:
    """The factor with its first `count` levels renamed by `labels=`. Levels given one label are merged."""
    if "labels" not in given.named:
        return factor
    labels = [label for label in convert.labels_of(convert.as_factor(given.value("labels"))) if label is not None]
    if len(labels) != count:
        raise LapError(f"there are {count} levels, and {len(labels)} labels", given.named["labels"].span)
    labels += factor.levels[count:]
    return convert.recode(Factor(factor.codes, tuple(labels)), tuple(dict.fromkeys(labels)))


def _relevel(given: Arguments) -> Column:
    factor, reference, owner = given.value(), given.value("ref"), given.named["x"].span.text
    if isinstance(factor, Numeric):
        raise LapError(f"`{owner}` is numbers; write `factor({owner})`", given.named["x"].span)
    if isinstance(reference, Numeric):  # a position, as in R
        if any(label_value(level) == given.number("ref") for level in factor.levels):
            typed = given.named["ref"].span
            raise LapError(f'`{typed.text}` could be a level or a position; for the level, write "{typed.text}"', typed)
        reference = Factor(np.array([given.count("ref", 1, 1, len(factor.levels)) - 1]), factor.levels)
    return convert.with_reference(factor, reference, owner, given.named["ref"].span)


def _cut(given: Arguments) -> Column:
    breaks = given.learn(lambda training: np.sort(training.numbers("breaks")))
    if len(breaks) < 2 or not np.all(breaks[1:] > breaks[:-1]):
        raise LapError("`breaks` lists distinct limits, as in `c(0, 18, 65, Inf)`", given.named["breaks"].span)
    x, right, closed = given.numbers(), given.flag("right", True), given.flag("include.lowest")
    codes = np.searchsorted(breaks, x, "left" if right else "right") - 1
    for digits in range(3, 18):
        ends = [f"{end:.{digits}g}".replace("inf", "Inf") for end in breaks + 0.0]
        if len(set(ends)) == len(ends):
            break
    levels = [f"({ends[i]},{ends[i + 1]}]" if right else f"[{ends[i]},{ends[i + 1]})" for i in range(len(ends) - 1)]
    if closed:
        outer = 0 if right else len(levels) - 1
        codes[x == breaks[0 if right else -1]] = outer
        levels[outer] = f"[{levels[outer][1:-1]}]"
    return _labelled(Factor(np.where(codes < len(levels), codes, -1), tuple(levels)), given, len(levels))


def _interaction(given: Arguments) -> Column:
    def crossed(arguments: Arguments) -> Factor:
        factors = [convert.as_factor(arguments.scope.value(node)) for node in reversed(given.several)]
        check_lengths(factors, given.node.span)
        if math.prod(len(factor.levels) for factor in factors) > MAX_SEQUENCE:
            raise LapError(f"this makes more than {MAX_SEQUENCE:,} levels, the limit", given.node.span)
        codes = reduce(lambda so_far, factor: so_far * len(factor.levels) + factor.codes, factors, np.zeros(1, int))
        missing = reduce(np.logical_or, (factor.missing for factor in factors))
        levels = [".".join(reversed(labels)) for labels in product(*(factor.levels for factor in factors))]
        if len(set(levels)) < len(levels):
            raise LapError("two combinations would get the same label; rename levels that hold a dot", given.node.span)
        return Factor(np.where(missing, -1, codes), tuple(levels))

    factor = crossed(given)
    known = given.learn(lambda training: crossed(training).levels)
    return convert.recode(factor, tuple(dict.fromkeys([*known, *convert.used_levels(factor)])))


def _as_integer(given: Arguments) -> Column:
    value = given.value()
    if isinstance(value, Numeric) or value.logical:
        return Numeric(np.trunc(convert.as_numbers(value, given.node.span)))
    if _is_character(given.named["x"]):
        return Numeric(np.trunc(convert.per_level(value, [label_value(level) for level in value.levels])))
    return Numeric(convert.per_level(value, np.arange(len(value.levels)) + 1))


def _as_numeric(given: Arguments) -> Column:
    value, text = given.value(), given.named["x"].span.text
    if isinstance(value, Numeric) or value.logical:
        return Numeric(convert.as_numbers(value, given.node.span))
    spelled = [label_value(level) for level in value.levels]
    if _is_character(given.named["x"]):
        return Numeric(convert.per_level(value, spelled))
    if not np.isnan(spelled).all():
        raise LapError(
            f"the levels of `{text}` look like numbers; write `as.numeric(as.character({text}))` for those numbers, "
            f"or `as.integer({text})` for the levels' positions",
            given.node.span,
        )
    return Numeric(convert.per_level(value, np.arange(len(value.levels)) + 1))


def _is_character(node: tree.Node) -> bool:
    return isinstance(node, tree.String) or (isinstance(node, tree.Apply) and node.function.name == "as.character")


def _as_character(given: Arguments) -> Column:
    (codes,), levels = convert.shared_codes([given.value()])
    return Factor(codes, levels)


def _seq(given: Arguments) -> Column:
    start, stop = given.number("from"), given.number("to")
    if "length.out" not in given.named:
        return sequence(start, stop, given.number("by", 1.0 if stop >= start else -1.0), given.node.span)
    if "by" in given.named:
        raise LapError("give `by` or `length.out`, not both", given.node.span)
    return Numeric(np.linspace(start, stop, given.count("length.out", 1, 1, MAX_SEQUENCE)))


_ELEMENTWISE: dict[str, Callable[[Floats], Floats]] = {
    "log2": np.log2, "log10": np.log10, "log1p": np.log1p, "exp": np.exp, "expm1": np.expm1, "sqrt": np.sqrt,
    "abs": np.abs, "sign": np.sign, "floor": np.floor, "ceiling": np.ceil, "trunc": np.trunc,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "asinh": np.arcsinh, "atanh": np.arctanh,
    "logit": lambda p: np.log(p / (1 - p)), "qlogis": lambda p: np.log(p / (1 - p)),
    "plogis": lambda x: 1 / (1 + np.exp(-x)),
}  # fmt: skip

FUNCTIONS: dict[str, tuple[str, Callable[[Arguments], Column]]] = {
    **{name: ("x", partial(_elementwise, function)) for name, function in _ELEMENTWISE.items()},
    "I": ("x", Arguments.value),
    "log": ("x, base?", _log),
    "round": ("x, digits?", _round),
    "pmin": ("..., na.rm?", partial(_parallel, np.minimum, np.fmin)),
    "pmax": ("..., na.rm?", partial(_parallel, np.maximum, np.fmax)),
    "ifelse": ("test, yes, no", _ifelse),
    "is.na": ("x", lambda given: convert.logical(given.value().missing)),
    "is.finite": ("x", lambda given: convert.logical(np.isfinite(given.numbers()))),
    "min": ("..., na.rm?", partial(_summary, np.min, 1)),
    "max": ("..., na.rm?", partial(_summary, np.max, 1)),
    "sum": ("..., na.rm?", partial(_summary, np.sum, 0)),
    "mean": ("x, na.rm?", partial(_summary, np.mean, 1)),
    "median": ("x, na.rm?", partial(_summary, np.median, 1)),
    "sd": ("x, na.rm?", partial(_summary, partial(np.std, ddof=1), 2)),
    "var": ("x, na.rm?", partial(_summary, partial(np.var, ddof=1), 2)),
    "quantile": ("x, probs, na.rm?", _quantile),
    "rank": ("x", _rank),
    "scale": ("x, center?, scale?", _scale),
    "poly": (_POLY, _poly),
    "factor": ("x, levels?, labels?", _factor),
    "as.factor": ("x", _factor),
    "relevel": ("x, ref", _relevel),
    "cut": ("x, breaks, labels?, include.lowest?, right?", _cut),
    "interaction": ("...", _interaction),
    "as.numeric": ("x", _as_numeric),
    "as.integer": ("x", _as_integer),
    "as.character": ("x", _as_character),
    "seq": ("from, to, by?, length.out?", _seq),
}

_ELSEWHERE = {
    "offset": "`offset()` can only be a term of its own, as in `y ~ x + offset(log(t))`",
    "cbind": "`cbind(successes, failures)` can only be the whole left side of a formula",
    "Error": "there are no error strata; put the block in as a factor, as in `y ~ block + a`",
    "ordered": "there are no ordered factors; set the order with `factor`, and fit with `contrasts=poly`",
    "C": "a coding is set for the whole fit, as in `fit y ~ a contrasts=sum`",
    "ln": "no function `ln`; the natural logarithm is `log`",
}
