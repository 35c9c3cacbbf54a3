"""`groups`: how much of the variation lies between groups."""

from lapdsl.errors import located
from lapdsl.explanation import groups as explanation
from lapdsl.models.estimates.variances import effects_table, groups_table
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import MODEL
from lapdsl.syntax.deparse import deparse


@statement(
    "groups",
    topic="models",
    usage="groups [GROUP]",
    example="data h19; noise laplace p=75.53; fit CpG13 ~ parity + (1 | row); groups",
    takes=("column",),
    count=(0, 1),
    options=(MODEL,),
    explain=explanation.groups,
)
def _groups(call: Call) -> Outcome:
    """Show the SD between the levels of each grouping and within them, or one grouping's predicted effects.

    With `spread=`, each level has a Residual row of its own.
    """
    if not call.arguments:
        return call.state, groups_table(call.model())
    node = call.arguments[0]
    name = deparse(node).strip('"').replace("`", "")
    current = call.state.current
    if name in call.state.models and not (current and any(term.name == name for term in current.formula.groups)):
        return call.state, groups_table(call.model(node))
    model = call.model()
    with located(node.span):
        return call.state, effects_table(model, name)
