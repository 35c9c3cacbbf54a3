"""`noise`: choose the law."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.explanation import laws
from lapdsl.noise import families
from lapdsl.noise.family import Family, ParameterError
from lapdsl.noise.law import Law
from lapdsl.result import Result, View, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import Kind, Option
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.syntax.parser import parse_expression
from lapdsl.syntax.values import text_of
from lapdsl.wording import listing, suggest

_KINDS: dict[str, Kind] = {"number": "number", "choice": "choice", "function": "text"}
_OTHER_NAMES = {"gaussian": "normal", "lad": "laplace", "median": "quantile", "logistic": "binomial"}
_OTHER_NAMES |= dict.fromkeys(("nb", "nbinom", "nbinom2", "negative.binomial", "negativebinomial"), "negbin")
TRUST = Option(
    "trust",
    "flag",
    "takes the law at its word: its own ν, ζ and large-sample reference, as in the paper and `glm`",
    False,
)


def _options() -> tuple[Option, ...]:
    """Every law's parameters, each saying which laws take it."""
    takers: dict[str, list[str]] = {}
    parameters = {}
    for family in families().values():
        for parameter in family.parameters:
            takers.setdefault(parameter.name, []).append(family.name)
            parameters[parameter.name] = parameter
    own = (
        Option(name, _KINDS[one.kind], f"{one.help} ({', '.join(takers[name])})", choices=one.choices, infinite=True)
        for name, one in parameters.items()
    )
    return (*own, TRUST)


def _noise(call: Call) -> Outcome:
    """Choose the noise law for later fits, which at first is `auto`; bare `noise` shows the current one.

    Parameters without a law's name mean `hermite`, and `noise trust=true` alone keeps the current law. What you state
    is believed unless the data refute it, and what you leave out is measured. A model keeps the law that it was fitted
    with. The laws:

    """
    if not call.arguments and not call.node.options:
        return call.state, law_result(call.law, full=True)
    names = [keyword.key.name for keyword in call.node.options if keyword.key.name != TRUST.name]
    if not call.arguments and not names:
        law = call.law.trusting(call.options["trust"])
        return replace(call.state, law=law), law_result(law)
    family = _family(call.arguments[0]) if call.arguments else families()["hermite"]
    taken = {parameter.name: parameter for parameter in family.parameters}
    given = {}
    for name in names:
        if name not in taken:
            others = [other.name for other in families().values() if any(p.name == name for p in other.parameters)]
            own = f"it takes {listing(taken)}" if taken else "it takes none"
            message = f"the {family.name} law has no `{name}`; {own}. Did you mean `noise {others[0]}`?"
            raise LapError(message, call.span(name))
        given[name] = _function(call, name) if taken[name].kind == "function" else call.options[name]
    law = built(call, family, given)
    return replace(call.state, law=law), law_result(law)


_noise.__doc__ = (_noise.__doc__ or "") + "\n    ".join(f"- `{one.name}`: {one.help}" for one in families().values())
statement(
    "noise",
    topic="noise",
    usage="noise [LAW] [parameters]",
    example="noise p=53.41 q=0.0314",
    words=tuple(families()),
    count=(0, 1),
    options=_options(),
    explain=laws.noise,
)(_noise)


def _family(node: tree.Node) -> Family:
    name = text_of(node) or node.span.text
    if name == "from":
        raise LapError(
            "`noise from` needs a column of errors, or two of duplicates: `noise from rep1, rep2`", node.span
        )
    if name not in families():
        hint = suggest(_OTHER_NAMES.get(name, name), families()) or f"; there are {listing(families())}"
        raise LapError(f"no noise law `{name[:40]}`{hint}", node.span)
    return families()[name]


def built(call: Call, family: Family, given: dict[str, Any]) -> Law:
    """Build a law from the parameters that were given, trusted as the call says. A fault points at its option."""
    try:
        return family.build(**given).trusting(call.options["trust"])
    except ParameterError as error:
        raise LapError(error.message, call.span(error.parameter)) from None


def _function(call: Call, name: str) -> tuple[str, Any]:
    try:
        node = parse_expression(call.options[name])
        _of_u(node, 0.0)
    except LapError as error:
        raise LapError(f"`{name}` is an expression in `u`: {error.message}", call.span(name)) from None
    return deparse(node), partial(_of_u, node)


def _of_u(node: tree.Node, u: Floats | float) -> tuple[Any, Any, Any]:
    from lapdsl.syntax.calculus import Jet, differentiate

    return differentiate(node, lambda leaf: Jet(np.asarray(u), 1.0) if text_of(leaf) == "u" else None)


def law_info(law: Law) -> dict[str, Any]:
    """The `info` of a result of kind `noise`."""
    known = {**law.parameters(), **law.constants()}
    return {"law": law.name, **dict.fromkeys(("p", "q", "B", "Q", "nu", "zeta")), **known, "trust": law.trusted}


def law_result(law: Law, full: bool = False) -> Result:
    """Report a law and its parameters. If `full`, people are also shown the constants that follow from those."""
    rows = [{"parameter": name, "estimate": value, "se": None} for name, value in law.parameters().items()]
    constants = ", ".join(f"{name} = {value:.8g}" for name, value in law.constants().items())
    lines = (f"Noise: {law.describe()}", *([constants] if full and constants else []))
    return report("noise", rows, law_info(law), view=View(above=lines, headings=(), subject=law))
