"""Which test a message may send a scan to: one that runs on this study, and keeps its level in the far tail."""

from lapdsl.inference.shuffling import df_within
from lapdsl.inference.tests.moderated import MODERATED
from lapdsl.noise.law import Law
from lapdsl.noise.normal import Normal
from lapdsl.scan.designs import Models
from lapdsl.scan.work import Plan
from lapdsl.solvers.groups import Grouping
from lapdsl.solvers.structure import INDEPENDENT, Structure

MODERATE = "`test=moderated`"

_MANY_SUBJECTS = 50  # for the far tail of χ² to hold between them


def best_test(law: Law, structure: Structure) -> str:
    """What to type, as words that can follow "use".

    Counts in groups are not sent to their own `lr`. It takes them to vary within a subject no more than their law
    allows, which sequencing reads nearly always do.
    """
    if not MODERATED.refusal(law, structure):
        return MODERATE
    if structure.matched is not None:
        return f"{MODERATE} with `strata=`" if law.additive else "`test=lr`"
    if law.additive and MODERATED.refusal(law, INDEPENDENT):  # a quantile, which no other law would test
        if structure.plain:
            return "`test=pooled`"
        return "`test=robust`" if structure.groups else "`test=score`"
    if structure.plain:
        return f"{MODERATE} under `noise {'binomial' if law.discrete else 'laplace'}`"
    test = "`test=lr`" if MODERATED.refusal(Normal(), structure) else MODERATE
    if law.least_squares:
        return test
    if law.discrete:
        return f"{test} under `noise normal`, on a matrix of {'proportions' if law.link.highest == 1 else 'log counts'}"
    return f"{test} under `noise normal`"


def better_test(plan: Plan) -> str:
    """A further sentence that names the best test for this scan; nothing, if that is in use."""
    test = best_test(plan.models.law, plan.models.structure)
    return "" if test == f"`test={plan.test.name}`" else f" Use {test}."


def keeping_counts(models: Models, subjects: Grouping) -> str:
    """A further sentence for counts in groups, with a way to keep them as counts; or else nothing."""
    law, complete = models.law, models.complete
    if law.additive or MODERATED.refusal(law, INDEPENDENT):
        return ""
    if df_within(complete.small, complete.large, subjects.codes) == complete.dfs[0]:
        return f" Or keep the counts, and write `strata={subjects.name}` in place of the group term, with {MODERATE}."
    return f" Or keep the counts, with `test=lr`, if `{subjects.name}` has {_MANY_SUBJECTS} levels or more."
