"""`anova` and `drop1`: one test for each term of a model."""

from lapdsl.errors import LapError
from lapdsl.explanation import testing
from lapdsl.models.comparison.terms import anova_table, drop1_table
from lapdsl.models.imputation.copies import Imputed
from lapdsl.models.imputation.tables import terms_table
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import Option
from lapdsl.runtime.requests import (
    TEST,
    TEST_OPTIONS,
    chosen_imputed_test,
    chosen_testing,
)


@statement(
    "anova",
    topic="models",
    usage="anova [MODEL]",
    example="data penguins; fit body_mass_g ~ species * sex; anova type=2",
    takes=("model",),
    count=(0, None),
    options=(
        Option("type", "count", "which other terms each one is added to", 1, low=1, high=3),
        TEST,
        *TEST_OPTIONS,
    ),
    explain=testing.paragraphs,
)
def _anova(call: Call) -> Outcome:
    """Test each term of a model.

    Type 1 adds the terms in R's order, so the order typed matters. Type 2 tests each after all others that do not
    contain it. Type 3 tests each after all others, under sum coding whatever the fit used. Every row uses the whole
    model's rows and its scale.
    """
    if len(call.arguments) > 1:
        names = ", ".join(node.span.text for node in call.arguments)
        raise LapError(f"`anova` takes one model; to test several against each other type `compare {names}`")
    model, kind = call.first_model(), call.options["type"]
    if kind == 3 and model.fit.design.rank + bool(model.formula.matched) < len(model.matrix.names):
        message = "type 3 tests are not defined with aliased columns, as from an empty cell; use `type=2`"
        raise LapError(message, call.span("type"))
    if isinstance(model, Imputed):
        return call.state, terms_table("anova", model, kind, chosen_imputed_test(call, model))
    return call.state, anova_table(model, kind, chosen_testing(call, model))


@statement(
    "drop1",
    topic="models",
    usage="drop1 [MODEL]",
    example="data stackloss; fit stack.loss ~ .; drop1",
    takes=("model",),
    count=(0, 1),
    options=(TEST, *TEST_OPTIONS),
    explain=testing.paragraphs,
)
def _drop1(call: Call) -> Outcome:
    """Test each term that can be dropped: one that no interaction in the model contains."""
    model = call.first_model()
    if isinstance(model, Imputed):
        return call.state, terms_table("drop1", model, 2, chosen_imputed_test(call, model))
    return call.state, drop1_table(model, chosen_testing(call, model))
