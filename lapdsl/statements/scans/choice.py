"""Which test a scan gets, and the options about that test, checked against the study."""

from typing import Literal

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError, located
from lapdsl.inference.resampling.shuffling import require_variation
from lapdsl.inference.tests import find_test
from lapdsl.inference.tests.protocol import Draws
from lapdsl.noise import default_law
from lapdsl.noise.law import Law
from lapdsl.runtime.call import SAFE_LIMITS, Call
from lapdsl.runtime.options import Option
from lapdsl.runtime.requests import TEST_DRAWS, chosen_strata, chosen_test
from lapdsl.scan.designs import Models
from lapdsl.scan.engine import Apart, Request, ScanTest
from lapdsl.scan.moderated.learned import FEWEST_SITES
from lapdsl.scan.moderated.test import MODERATED, has_shuffles
from lapdsl.scan.pooled.test import POOLED
from lapdsl.scan.question import Question, within_strata
from lapdsl.scan.sitewise.test import site_by_site
from lapdsl.scan.sources import Origin, first_values
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.structure import INDEPENDENT, Structure
from lapdsl.statements.scans.sample_files import is_sequenced
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import listing

POOLING = {test.name: test for test in (MODERATED, POOLED)}  # the tests that learn from all the sites

_SITES_FOR_LAW = 1000
_FEWEST_DF_LEFT = 2  # after the latent factors


def scan_law(call: Call) -> Law:
    """The session's law; or the one that it has for successes and failures, if there are trials."""
    return call.law.for_response(lambda: np.empty((0, 2))) if call.given("trials") or is_sequenced(call) else call.law


def law_of_sites(law: Law, sites: Origin) -> Law:
    """Return the law that fits the sites.

    The starting law gives way to the binomial if each column of a list has two outcomes, or a matrix only 0 and 1.
    """
    if sites.laws:
        return next((own for own in sites.laws.values() if own == law), next(iter(sites.laws.values())))

    def outcomes() -> Floats:
        values = np.unique(first_values(sites.source, _SITES_FOR_LAW))
        return np.arange(2.0 if values[~np.isnan(values)].tolist() == [0, 1] else 3.0)

    return law if law.discrete else law.for_response(outcomes)


def check_test(call: Call, law: Law) -> None:
    """What can be refused before any file is read."""
    if call.options["test"]:
        _named(call, law, INDEPENDENT)


def chosen_scan(call: Call, question: Question, sites: Origin) -> tuple[Models, ScanTest, Request]:
    """The models with any strata, the test, and what that is told."""
    models, strata = question.models, call.options["strata"]
    test = _named(call, models.law, models.structure) if call.options["test"] else _default(call, models, sites)
    groups = models.structure.groups
    subjects = groups[0] if len(groups) == 1 and groups[0].intercept_only else None
    if strata:
        subjects = Grouping.of(quote_name(strata), chosen_strata(call, call.table, question.matrix.rows))
        with located(call.span("strata")):
            models = within_strata(models, subjects.codes, test.strata_as_terms)
    if test.random and not test.strata_as_terms:
        with located(call.span("strata")):
            require_variation(models.complete.small, models.complete.large)
    request = Request(
        _draws(call, test),
        not (call.given("draws") or call.safe),
        call.given("draws"),
        call.given("test"),
        _latent(call, test, models),
        question.cells,
        question.slopes,
        subjects,
        _apart(call, models, test, sites),
    )
    if test.check:
        test.check(models, request)
    return models, test, request


def _default(call: Call, models: Models, sites: Origin) -> ScanTest:
    """Choose the test when none is named.

    A list, or a matrix of under 50 sites, gives each site its own test. A larger matrix, and any scan with `latent`,
    gets the moderated test. But that test would not fit a named law such as Laplace's, so such a law gets the pooled
    test instead, if the samples can be shuffled.

    A matrix of counts out of trials gets the moderated test however small it is, unless the law is trusted. Reads vary
    far more than the binomial allows, and a site's own test would believe that law wherever a few samples agree.
    """
    law, structure = models.law, models.structure
    can_moderate, can_pool = (not test.refusal(law, structure) for test in (MODERATED, POOLED))
    are_reads = sites.logs and sites.has_trials and law.discrete and not law.trusted
    if can_moderate and (call.given("latent") or are_reads):
        return MODERATED
    if sites.logs and len(first_values(sites.regions or sites.source, FEWEST_SITES)) >= FEWEST_SITES:
        suits_law = law.name == default_law().name or law.least_squares or law.discrete
        if can_moderate and (suits_law or not has_shuffles(models)):
            return MODERATED
        if can_pool:
            return POOLED
    if call.given("draws"):
        raise LapError(
            "`draws` does nothing here, as each site has its own default test; leave it out", call.span("draws")
        )
    with located(call.span("test")):
        return site_by_site(find_test(None, law, structure))


def _apart(call: Call, models: Models, test: ScanTest, sites: Origin) -> Apart | None:
    """The responses of two outcomes in a list that also has measurements."""
    if not (laws := {name: law for name, law in sites.laws.items() if law != models.law}):
        return None
    if test.name in POOLING:
        message = f"{listing(laws, most=3)} would be fitted as binomial, unlike the rest, so the list cannot be pooled"
        raise LapError(f"{message}; scan such apart, or name one law for all, as in `noise normal`", call.span("test"))
    law = next(iter(laws.values()))
    with located(call.span("test")):
        return Apart(tuple(laws), law, find_test(call.options["test"], law, models.structure))


def _named(call: Call, law: Law, structure: Structure) -> ScanTest:
    """Return the test that `test=` names; or raise, if it cannot allow for the samples' groups or spread."""
    name = call.options["test"]
    if name not in POOLING:
        return site_by_site(chosen_test(call, law, structure))
    if why := POOLING[name].refusal(law, structure):
        message = f"`test={name}` cannot take this model under the {law.name} law: {why}. Leave `test` out"
        raise LapError(message, call.span("test"))
    return POOLING[name]


def _draws(call: Call, test: ScanTest) -> Draws | None:
    if not test.random:
        return None
    if not test.usual_draws:
        return Draws(call.rng(), call.draws(TEST_DRAWS))
    number = call.draws(min(test.usual_draws, SAFE_LIMITS["draws"]) if call.safe else test.usual_draws)
    if number < test.fewest_draws:
        message = f"the {test.name} test needs at least {test.fewest_draws:,} draws to fit a tail to"
        raise LapError(message, call.span("draws"))
    return Draws(call.rng(), number)


def _latent(call: Call, test: ScanTest, models: Models) -> int | Literal["auto"]:
    node, most = call.options["latent"], models.complete.dfs[1] - _FEWEST_DF_LEFT
    if node is None:
        return 0
    if not test.takes_latent:
        raise LapError("`latent` goes with `test=moderated`, and no other test", call.span("latent"))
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
