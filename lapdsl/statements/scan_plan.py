"""What a scan does at each site: the options about its test, checked against the study."""

from dataclasses import replace
from typing import Literal

from lapdsl.errors import LapError, located
from lapdsl.inference.moderation import null
from lapdsl.inference.shuffling import require_variation
from lapdsl.inference.tests import TESTS, pooled
from lapdsl.inference.tests.moderated import MODERATED
from lapdsl.inference.tests.protocol import Draws, Test
from lapdsl.runtime.call import SAFE_LIMITS, Call
from lapdsl.runtime.options import Option
from lapdsl.runtime.requests import TEST_DRAWS, chosen_strata, chosen_test
from lapdsl.scan.advice import best_test, keeping_counts
from lapdsl.scan.designs import Models
from lapdsl.scan.moderation import can_shuffle
from lapdsl.scan.question import Question, within_strata
from lapdsl.scan.work import Plan
from lapdsl.solvers.structure import INDEPENDENT
from lapdsl.syntax import tree

_FEWEST_DF_LEFT = 2  # after the latent factors


def chosen_plan(call: Call, question: Question, checked: bool) -> Plan:
    """`checked` says that the law has already read the values."""
    models, test = question.models, _test(call, question.models)
    if call.options["strata"]:
        with located(call.span("strata")):
            models = within_strata(models, chosen_strata(call, call.table, question.matrix.rows), test is MODERATED)
    mvalues = call.options["transform"] == "mvalue"
    plan = Plan(
        models, test, mvalues, checked, latent=_latent(call, models), anchors=question.anchors if mvalues else None
    )
    if test is MODERATED:
        if call.given("draws") and not can_shuffle(models):
            message = "`draws` does nothing here, as this study's P values come from the F law; leave it out"
            raise LapError(message, call.span("draws"))
        draws = Draws(call.rng(), _draws_in_all(call, null.DRAWS, null.FEWEST_DRAWS))
        return replace(plan, draws=draws, more_draws=not (call.given("draws") or call.safe))
    if not test.random:
        return plan
    small, large = models.complete.small, models.complete.large
    with located(call.span("strata")):
        require_variation(small, large)
    rng = call.rng()
    if not test.pools:
        return replace(plan, draws=Draws(rng, call.draws(TEST_DRAWS), restart=True))
    if large.constant is not None and small.constant is None:
        raise LapError(
            "the smaller model has no intercept, and the pooled test's shuffles cannot test one; leave `0` or `- 1` "
            "out of the formula, or use `test=permutation`"
        )
    draws = Draws(rng, _draws_in_all(call, pooled.DRAWS, pooled.FEWEST))
    return replace(plan, draws=draws, shuffler=pooled.Shuffler(int(rng.integers(2**63)), large.n, large.structure))


def check_test(call: Call) -> None:
    """What can be refused before any file is read."""
    test = TESTS[call.options["test"]]
    if test.pools and (why := test.refusal(call.law, INDEPENDENT)):
        message = f"the {call.law.name} law has no `{test.name}` test: {why}. Use {best_test(call.law, INDEPENDENT)}"
        raise LapError(message, call.span("test"))
    chosen_test(call, call.law, INDEPENDENT)


def _test(call: Call, models: Models) -> Test:
    """No test passes over the samples' groups or spread: it allows for them, or this says which test does."""
    law, structure, test = models.law, models.structure, TESTS[call.options["test"]]
    try:
        why = test.refusal(law if test.pools else law.under(structure), structure)
    except LapError as error:
        if MODERATED.refusal(law, structure):
            raise
        raise LapError(f"{error.message}, and so can `test=moderated`", call.span("test")) from None
    if not why:
        return test if test is MODERATED else chosen_test(call, law, structure)
    message = f"`test={test.name}` cannot take this model: {why}. Use {best_test(law, structure)}."
    if len(structure.groups) == 1 and structure.groups[0].intercept_only and structure.spread is None:
        message += keeping_counts(models, structure.groups[0])
    raise LapError(message.removesuffix("."), call.span("test"))


def _draws_in_all(call: Call, usual: int, fewest: int) -> int:
    draws = call.draws(min(usual, SAFE_LIMITS["draws"]) if call.safe else usual)
    if draws < fewest:
        message = f"the {call.options['test']} test needs at least {fewest:,} draws to fit a tail to"
        raise LapError(message, call.span("draws"))
    return draws


def _latent(call: Call, models: Models) -> int | Literal["auto"]:
    node, most = call.options["latent"], models.complete.dfs[1] - _FEWEST_DF_LEFT
    if node is None:
        return 0
    if call.options["test"] != MODERATED.name:
        raise LapError("`latent` goes with `test=moderated`; add that", call.span("latent"))
    if isinstance(node, tree.Name | tree.String) and node.span.text.strip("\"'") == "auto":
        return "auto"
    try:
        count: int = Option("latent", "count", "", low=0).read(node)
    except LapError:
        raise LapError("`latent` is a number of factors, such as `latent=4`, or `auto`", node.span) from None
    if count > max(most, 0):
        raise LapError(
            f"these samples leave room for at most {max(most, 0)} latent factors; try `latent=auto`", node.span
        )
    return count
