"""The functions that expressions and formulas can call. Each has R's name, arguments and defaults."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data import convert
from lapdsl.data.expressions import categories, dates, splines, summaries, text
from lapdsl.data.expressions.arguments import Arguments
from lapdsl.data.expressions.evaluate import MAX_SEQUENCE, Scope, check_lengths, merge, sequence
from lapdsl.data.expressions.summaries import summary
from lapdsl.data.polynomials import Polynomials, orthonormal
from lapdsl.data.table import Column, Numeric
from lapdsl.errors import LapError
from lapdsl.syntax import tree
from lapdsl.wording import listing, suggest

MAX_DEGREE = 25
OF_MODELS = ("residuals", "resid", "fitted")  # which only statements that know the models can evaluate

_POLY = "x, degree?, raw?"


def call(node: tree.Apply, scope: Scope) -> Column:
    """The value of a call of one of `FUNCTIONS`."""
    name = node.function.name
    if name not in FUNCTIONS:
        hint = suggest(name, FUNCTIONS) or f"; there are {listing(sorted(FUNCTIONS), most=len(FUNCTIONS))}"
        raise LapError(ELSEWHERE.get(name) or f"no function `{name}`{hint}", node.function.span)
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
    if any(len(given.value(name)) > 1 for name in given.named if name != "x"):
        message = "`poly` takes one column and a degree; for two, write `poly(x, 2) * poly(z, 2)`"
        raise LapError(message, given.node.span)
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
        return splines.outside_a_formula(given)
    return Numeric(poly_columns(given.node, given.scope)[:, 0])


def _elementwise(function: Callable[[Floats], Floats], given: Arguments) -> Column:
    return Numeric(function(given.numbers()))


def _log(given: Arguments) -> Column:
    base = given.number("base", math.e)
    exact: dict[float, Callable[[Floats], Floats]] = {math.e: np.log, 2: np.log2, 10: np.log10}
    return Numeric(exact[base](given.numbers()) if base in exact else np.log(given.numbers()) / np.log(base))


def _round(given: Arguments) -> Column:
    """Of the two neighbours with that many digits, the nearer; the even one if they are equally near."""
    x, digits = given.numbers(), given.count("digits", 0, -300, 300)
    finer, coarser = 10.0 ** max(digits, 0), 10.0 ** max(-digits, 0)  # 1e5 is exact as a float, and 1e-5 is not
    steps = x * finer / coarser
    below, above = (end(steps) * coarser / finer for end in (np.floor, np.ceil))
    down, up = x - below, above - x
    rounded = np.where((down < up) | ((down == up) & (np.floor(steps) % 2 == 0)), below, above)
    return Numeric(np.where(np.abs(steps) < 2.0**52, rounded, x))


def _scale(given: Arguments) -> Column:
    def setting(training: Arguments, name: str, usual: float, neutral: float) -> float:
        if name in training.named and isinstance(training.value(name), Numeric):
            return training.number(name)
        return usual if training.flag(name, True) else neutral

    def from_training(training: Arguments) -> tuple[float, float]:
        x = training.observed()
        centre = setting(training, "center", x.sum() / max(len(x), 1), 0.0)
        spread = setting(training, "scale", np.sqrt(np.square(x - centre).sum() / max(len(x) - 1, 1)), 1.0)
        if spread == 0 or (len(given.named) == 1 and np.all(x == x[:1])):  # a constant's mean can be off by rounding
            raise LapError(f"`{given.named['x'].span.text}` does not vary, so it cannot be scaled", given.node.span)
        return centre, spread

    centre, spread = given.learn(from_training)
    return Numeric((given.numbers() - centre) / spread)


def _rank(given: Arguments) -> Column:
    ordered, x = given.learn(lambda training: np.sort(training.numbers())), given.numbers()
    ranks = (np.searchsorted(ordered, x, "left") + np.searchsorted(ordered, x, "right") + 1) / 2
    return Numeric(np.where(np.isnan(x), np.nan, ranks))


def _ifelse(given: Arguments) -> Column:
    test, branches = given.numbers("test"), [given.value("yes"), given.value("no")]
    check_lengths([test, *branches], given.node.span)
    return merge(branches, lambda pair: np.where(np.isnan(test), np.nan, np.where(test != 0, *pair)), given.node.span)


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
    "pmin": ("..., na.rm?", partial(summaries.row_extremes, np.minimum, np.fmin)),
    "pmax": ("..., na.rm?", partial(summaries.row_extremes, np.maximum, np.fmax)),
    "ifelse": ("test, yes, no", _ifelse),
    "is.na": ("x", lambda given: convert.logical(given.value().missing)),
    "is.finite": ("x", lambda given: convert.logical(np.isfinite(given.numbers()))),
    "min": ("..., na.rm?", partial(summary, np.min, 1)),
    "max": ("..., na.rm?", partial(summary, np.max, 1)),
    "sum": ("..., na.rm?", partial(summary, np.sum, 0)),
    "mean": ("x, na.rm?", partial(summary, np.mean, 1)),
    "median": ("x, na.rm?", partial(summary, np.median, 1)),
    "sd": ("x, na.rm?", partial(summary, lambda x: x.std(ddof=1), 2)),
    "var": ("x, na.rm?", partial(summary, lambda x: x.var(ddof=1), 2)),
    "quantile": ("x, probs?, na.rm?", summaries.quantile),
    "IQR": ("x, na.rm?", partial(summary, lambda x: np.diff(np.quantile(x, [0.25, 0.75])), 1)),
    "range": ("..., na.rm?", partial(summary, lambda x: np.array([x.min(), x.max()]), 1)),
    "mad": ("x, center?, constant?, na.rm?", summaries.mad),
    "length": ("x", summaries.length),
    "cor": ("x, y, use?, method?", summaries.of_pair),
    "cov": ("x, y, use?", summaries.of_pair),
    "rowMeans": ("..., na.rm?", summaries.row_means),
    "rowSums": ("..., na.rm?", summaries.row_sums),
    "paste": ("..., sep?", partial(text.paste, " ")),
    "paste0": ("...", partial(text.paste, "")),
    "substr": ("x, start, stop", text.substr),
    "nchar": ("x", text.nchar),
    "toupper": ("x", partial(text.respell, str.upper)),
    "tolower": ("x", partial(text.respell, str.lower)),
    "trimws": ("x", partial(text.respell, str.strip)),
    "rank": ("x", _rank),
    "scale": ("x, center?, scale?", _scale),
    "poly": (_POLY, _poly),
    **{name: (signature, splines.outside_a_formula) for name, signature in splines.SIGNATURES.items()},
    "factor": ("x, levels?, labels?", categories.make_factor),
    "as.factor": ("x", categories.make_factor),
    "relevel": ("x, ref", categories.relevel),
    "cut": ("x, breaks, labels?, include.lowest?, right?", categories.cut),
    "interaction": ("..., sep?", categories.interaction),
    "as.numeric": ("x", categories.as_numeric),
    "as.integer": ("x", categories.as_integer),
    "as.character": ("x", categories.as_character),
    "as.Date": ("x, format?, origin?", dates.as_date),
    "seq": ("from, to, by?, length.out?", _seq),
}

ELSEWHERE = {
    "offset": "`offset()` can only be a term of its own, as in `y ~ x + offset(log(t))`",
    "cbind": "`cbind(successes, failures)` can only be the whole left side of a formula",
    "Error": "`Error()` can only be a term of its own with one argument, as in `y ~ a + Error(block / plot)`",
    "ordered": "there are no ordered factors; set the order with `factor`, and fit with `contrasts=poly`",
    "C": "a coding is set for the whole fit, as in `fit y ~ a contrasts=sum`",
    "ln": "no function `ln`; the natural logarithm is `log`",
    "complete.cases": "a fit leaves out incomplete rows by itself; to choose them, write `!is.na(x) & !is.na(z)`",
    "droplevels": "`droplevels` is not needed: levels without rows get no column",
    "table": "`table` gives several counts, so it can only be printed by itself, as in `print table(a, b)`",
    "nrow": "the number of rows is the `length` of any column",
    **{name: f"make it a column first, as in `let z = {name}(m)`, and use that here" for name in OF_MODELS},
    "s": "there are no penalised splines; `ns(x, df=4)` fits a smooth curve",
}
