"""The `expect` statement."""

from lapdsl.errors import LapError
from lapdsl.result import View, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.expectation import judge
from lapdsl.runtime.options import Option
from lapdsl.syntax import tree


@statement(
    "expect",
    topic="session",
    usage="expect CONDITION",
    example=(
        "data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; compare y ~ 1\n"
        'expect statistic ~= 18.75 & p_value < 0.001\nexpect coef("treatmentL") < 0 hint="L should lie below H"'
    ),
    takes=("expression",),
    count=(1, 1),
    options=(
        Option("tol", "number", "the absolute tolerance of `~=`; half of the last digit written if left out", low=0),
        Option("hint", "text", "what to say if the condition fails"),
    ),
    keeps_last=True,
)
def _expect(call: Call) -> Outcome:
    """Assert something about the last result.

    A key such as `p_value` means the last row's, or else a fact about the whole result, such as `n` or `test`.
    `p_value("term")` picks a row, `coef("name")` is a coefficient, and `note("scale")` is true if that note was given.
    `~=` holds to the digits written. A failure does not stop the script; it makes the exit status 3.
    """
    node, state, hint = call.arguments[0], call.state, call.options["hint"]
    if state.last is None:
        raise LapError("there is no result yet to expect anything of; `fit` or `compare` first")
    if call.given("tol") and not any(isinstance(part, tree.Binary) and part.operator == "~=" for part in node.walk()):
        raise LapError("`tol` is for `~=`, as in `expect statistic ~= 18.75 tol=0.01`", call.span("tol"))
    passed, actual, found = judge(node, state.last, state.current, call.options["tol"])
    expression = " ".join(node.span.text.split())
    row = {"expression": expression, "actual": actual, "passed": passed, "message": found if passed else hint or found}
    line = f"{'Passed' if passed else 'FAILED'}: {expression}" + (f"  ({found})" if found else "")
    lines = (line, f"Hint: {hint}") if hint and not passed else (line,)
    return state, report("expect", [row], view=View(above=lines, headings=()))
