"""The checks of how a model, or the order of a table's rows, was chosen."""

from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics.protocol import Check
from lapdsl.noise.finding import Finding

CHECKS = (
    Check(
        "selected",
        code="selected",
        sentence="The terms were chosen by `step` or a lasso on these same data, so P values are too small, intervals "
        "too short "
        "and effects too large. Use this model to predict, and test in a model that you chose beforehand, or on new "
        "data.",
        look=lambda case: [Finding("selected", case.model.setting.stepwise)],
    ),
    Check(
        "omitted",
        code="omitted",
        sentence="For {rows} both models leave out terms that matter, so their residuals are wider than the scale "
        "used and the "
        "P value may be far too small. Leave out `trust=true`.",
        threatens=Assumes.COMMON_SCALE,
    ),
)
