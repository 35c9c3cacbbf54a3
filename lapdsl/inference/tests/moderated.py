"""The moderated test's entry in the registry. Its work is in `inference/moderation/`, since it needs all the sites."""

from lapdsl.inference.tests.asymptotic import lr
from lapdsl.inference.tests.protocol import Assumes, Test
from lapdsl.noise.law import Law
from lapdsl.solvers.structure import Structure


def _objection(law: Law, structure: Structure) -> str | None:
    if law.centre_name.endswith("quantile"):
        return "it compares the centres of the errors, and no other quantile"
    if not (law.additive or getattr(law, "mean_only", False)):
        return "it moderates a dispersion of its own, under `noise binomial` or `noise poisson`"
    if structure.matched is not None:
        return "it takes matched sets as `strata=pair`, and not as `strata(pair)` in the formula"
    if not (law.additive or structure.plain):
        return "it allows for groups and `spread` only in measurements, such as M values, and not in counts"
    if len(structure.groups) > 1 or not all(grouping.intercept_only for grouping in structure.groups):
        return "it allows for one term such as `(1 | subject)`, with no slope"
    return None


# `run` gives what the test comes to at one site alone, with no others to borrow from.
MODERATED = Test(
    "moderated",
    "Moderated",
    lr,
    lambda law: Assumes.EXCHANGEABLE,
    objection=_objection,
    structured=True,
    random=True,
    shuffles=True,
    pools=True,
    only_in="scan",
)
TESTS = (MODERATED,)
