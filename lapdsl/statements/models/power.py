"""`power`: how often each test would find an effect, and how many rows that takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lapdsl.errors import LapError, located
from lapdsl.explanation import simulations
from lapdsl.formula.terms import read_other_formula
from lapdsl.inference.power import CLASSICAL, SIMULATED, inner_draws, least_size, power
from lapdsl.inference.tests import find_test
from lapdsl.inference.tests.protocol import Test
from lapdsl.models.simulation.planning import Plan
from lapdsl.models.simulation.scenario import session_noise
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.runtime.call import SAFE_LIMITS, Call
from lapdsl.runtime.declare import Outcome, PlotKind, statement
from lapdsl.runtime.options import DRAWS, SEED, Option
from lapdsl.runtime.requests import ALTERNATIVE, MEANS, chosen_means, limit_rows
from lapdsl.syntax import tree
from lapdsl.wording import listing

if TYPE_CHECKING:
    from lapdsl.report.plots.picture import Plot

_MOST_ROWS = 200_000
_SEARCHED_ROWS = 50_000


def _plot(call: Call, result: Result) -> Plot:
    from lapdsl.figures.curves import power_plot

    return power_plot(result)


@statement(
    "power",
    topic="checks",
    usage="power [MODEL][, SMALLER_FORMULA]",
    example="noise p=53.41 q=0.0314; power n=[5, 10, 20] means=[0.48, 0.46]",
    takes=("model", "formula"),
    count=(0, 2),
    options=(
        Option("n", "counts", "the rows in each group; the model's own rows if left out", low=1, high=_MOST_ROWS),
        MEANS,
        ALTERNATIVE,
        Option(
            "test",
            "choices",
            "the tests; that of `compare`, and `rank` for Laplace types, if left out",
            choices=SIMULATED,
        ),
        Option("alpha", "number", "the level at which a test rejects", 0.05, low=0, high=0.5),
        Option("target", "number", "find the least n with this power", low=0, high=1),
        DRAWS._replace(help="the studies simulated for each n; 2,000 if left out, or 1,000 with a random test"),
        SEED,
    ),
    explain=simulations.power,
    plots=(
        PlotKind(
            "power",
            "the last `power`, as a curve for each test",
            _plot,
            "Each curve is the share of simulated studies of that size in which a test finds the assumed effect.",
        ),
    ),
)
def _power(call: Call) -> Outcome:
    """Simulate how often each test finds an effect, beside the classical F test.

    The truth is `means=` under the current law, or else the model as fitted. What is tested is every term, or those
    that a smaller formula lacks: `power . ~ . - dose`. `n` counts the rows in each group, which for a model is each
    cell of its factors, or all the rows if it has none. If its rows come in groups, `n` counts subjects instead.
    """

    plan = _from_means(call) if call.given("means") else _from_model(call)
    plan = plan._replace(side=call.options["alternative"])
    tests, alpha, target = _tests(call, plan), call.options["alpha"], call.options["target"]
    random = any(test.random for test in tests)
    draws, seed = call.draws(1_000 if random else 2_000), int(call.rng().integers(2**53))
    if random:
        if alpha < 1e-4:
            raise LapError("a random test would need too many draws at this level; use `test=lr`", call.span("alpha"))
        call.limit("draws", inner_draws(alpha), call.span("alpha"))

    @cache
    def simulated(n: int | None, chosen: tuple[Test, ...]) -> list[dict[str, Any]]:
        study = plan.study(n)
        if study.large.rank < plan.rank:
            raise LapError(f"with n = {n} the rows cannot tell the model's terms apart; use more", call.span("n"))
        total, label = study.large.n, f"studies of {study.large.n:,} rows"
        found = power(study, chosen, alpha, draws, np.random.default_rng([seed, n or 0]), label)
        even = plan.structure.plain and len(set(map(len, plan.cells))) == 1
        size = n or (total // len(plan.cells) if even else None)
        return [
            {"n": size, "total": total, "test": test.name, "power": share, "se": math.sqrt(share * (1 - share) / draws)}
            for test, share in zip(chosen, found, strict=True)
        ]

    least, sizes = plan.least, call.options["n"] or (() if target else (None,))
    for n in sizes:
        limit_rows(call, plan.size(n), _MOST_ROWS)
        if n and n < least:
            raise LapError(f"`n` must be at least {least}, to leave more rows than coefficients", call.span("n"))
    rows = [row for n in dict.fromkeys(sizes) for row in simulated(n, tests)]
    info: dict[str, Any] = {"draws": draws, "alpha": alpha, "groups": len(plan.cells), "target": target}
    info["unit"] = "subjects" if plan.subjects else "rows"
    below = [f"Each power is the share of {draws:,} simulated studies with P ≤ {alpha:g}{_about_f(plan, tests)}."]
    notes: list[Note] = []
    if random:
        below.append(f"In each study a random test makes {inner_draws(alpha):,} draws.")
    if target:
        needed, notes = _search(call, plan, tests, least, lambda test, n: simulated(n, (test,))[0]["power"])
        rows += [simulated(n, (test,))[0] for test in tests if (n := needed[test.name])]
        info["needed"] = needed
        found = ", ".join(f"{n:,} for {test}" for test, n in needed.items() if n)
        below += [f"For a power of {target:g}, n is about {found}."] if found else []
    several = plan.subjects or len(plan.cells) > 1
    headings = (
        *(
            [Heading("n", "Subjects a group" if plan.subjects else "n a group", "count")]
            if several and rows and rows[0]["n"]
            else []
        ),
        Heading("total", "Rows", "count"),
        Heading("test", "Test", "text"),
        Heading("power", "Power"),
        Heading("se", "MC error"),
    )
    view = View("Power", (f"Noise: {plan.noise.description}", plan.description), headings, tuple(below), subject=plan)
    return call.state, report("power", rows, info, [*plan.noise.notes, *notes], view)


def _about_f(plan: Plan, tests: tuple[Test, ...]) -> str:
    if CLASSICAL not in tests:
        return ""
    return "; F is the classical test" + ("" if plan.structure.plain else ", with the same groups and spread")


def _from_means(call: Call) -> Plan:
    means = call.options["means"]
    if call.arguments:
        raise LapError("`means` takes the place of a model; give one or the other", call.span("means"))
    if not 2 <= len(means) <= SAFE_LIMITS["model columns"]:
        raise LapError("`means` needs from 2 to 200 groups, as in `means=[0.48, 0.45]`", call.span("means"))
    if not call.given("n") and not call.given("target"):
        raise LapError("say how many rows each group has, as in `n=[10, 20, 40]`, or find that with `target=0.8`")
    noise, count = session_noise(call.law, call.state.current), len(means)
    description = f"Means: {', '.join(f'{mean:g}' for mean in means)}"
    cells = list(np.arange(count)[:, None])
    large = np.eye(count)
    large[:, 0] = 1  # treatment coding, so that `alternative` speaks of the second mean less the first
    return Plan(noise, description, large[:, :1], large, chosen_means(call, noise.law), cells, count)


def _from_model(call: Call) -> Plan:
    nodes = list(map(tree.ungrouped, call.arguments))
    formulas = [node for node in nodes if isinstance(node, tree.Tilde)]
    names = [node for node in nodes if not isinstance(node, tree.Tilde)]
    if len(formulas) > 1 or len(names) > 1:
        raise LapError("`power` takes one model and one smaller formula, as in `power full, y ~ age`")
    if not names and call.state.current is None:
        raise LapError("`power` needs effects: give them, as in `power n=20 means=[0.48, 0.45]`, or fit a model first")
    model = call.model(*names)
    null = read_other_formula(formulas[0], model.setting.table, model.formula) if formulas else None
    return Plan.of_model(model, null, resized=call.given("n") or call.given("target"))


def _tests(call: Call, plan: Plan) -> tuple[Test, ...]:
    law = plan.noise.law
    names = call.options["test"] or [None, *(["rank"] if law.amendment and plan.structure.plain else [])]
    with located(call.span("test")):
        tests = [find_test(name, law, plan.structure, SIMULATED) for name in names]
    # F estimates the errors' variance, which it cannot tell from that of `(1 | row)`.
    by_row = any(grouping.sizes.max() == 1 for grouping in plan.structure.groups)
    if not (by_row or CLASSICAL.refusal(law, plan.structure)):
        tests.append(CLASSICAL)
    return tuple(dict.fromkeys(tests))


def _search(
    call: Call, plan: Plan, tests: tuple[Test, ...], least: int, power_at: Callable[[Test, int], float]
) -> tuple[dict[str, int | None], list[Note]]:

    target, alpha = call.options["target"], call.options["alpha"]
    if target <= alpha:
        raise LapError(f"`target` must be above `alpha` ({alpha:g}); the usual one is 0.8", call.span("target"))
    small, order = plan.study(None).small, plan.rows(None)
    truth = plan.linear[None, order]
    if np.abs(small.linear(small.coordinates(truth)) - truth).max() <= 1e-12 * np.abs(truth).max():
        raise LapError("there is no effect to find, so no n gives more power than `alpha`", call.span("target"))
    while plan.study(least).large.rank < plan.rank:
        least += 1 + least // 8
    sizes = range(least, max((SAFE_LIMITS["rows"] if call.safe else _SEARCHED_ROWS) // plan.size(1), least) + 1)
    needed: dict[str, int | None] = dict.fromkeys(test.name for test in tests)
    start = 10
    for test in sorted(tests, key=lambda test: test.random):  # the quick tests first, to give the others a start
        needed[test.name] = least_size(partial(power_at, test), target, alpha, sizes, start)
        start = needed[test.name] or sizes[-1]
    short = [test for test, n in needed.items() if n is None]
    message = f"Even n = {sizes[-1]:,} falls short of that power for {listing(short)}; the search goes no further."
    return needed, [note("power", message)] if short else []
