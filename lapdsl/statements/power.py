"""`power`: how often each test would find an effect, and how many rows that takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lapdsl.errors import LapError
from lapdsl.formula.terms import read_formula
from lapdsl.inference import montecarlo
from lapdsl.models.caveats import crossed
from lapdsl.models.comparison import TESTS, require_test
from lapdsl.models.model import bind, usable_rows
from lapdsl.models.scenario import MEANS, Noise, fitted_noise, limit_rows, linear_means, session_noise
from lapdsl.noise.location import Location
from lapdsl.result import Heading, Note, View, note, report
from lapdsl.runtime.call import SAFE_LIMITS
from lapdsl.runtime.declare import statement
from lapdsl.runtime.options import DRAWS, SEED, Option
from lapdsl.solvers.structure import Structure
from lapdsl.syntax import tree
from lapdsl.wording import listing

if TYPE_CHECKING:
    from lapdsl.arrays import Floats, Ints
    from lapdsl.inference.power import Study
    from lapdsl.runtime.call import Call
    from lapdsl.runtime.declare import Outcome

_MOST_ROWS = 200_000
_SEARCHED_ROWS = 50_000


class Plan(NamedTuple):
    """A pattern of rows that studies of any size repeat: both models' columns there, and the true linear predictor."""

    noise: Noise
    description: str
    small: Floats
    large: Floats
    linear: Floats
    cells: list[Ints]  # each group's rows
    rank: int  # of `large`
    weights: Floats | None = None
    offsets: tuple[Floats | None, Floats | None] = (None, None)

    def study(self, n: int | None) -> Study:
        """With n rows in each cell, evenly spaced among its own; or with the rows as they are."""
        from lapdsl.inference.power import Study

        rows = np.concatenate(
            [own if n is None else own[(2 * np.arange(n) + 1) * len(own) // (2 * n)] for own in self.cells]
        )
        law, linear, weights = self.noise.law, self.linear[rows], None if self.weights is None else self.weights[rows]
        small, large = (
            law.prepare(x[rows], Structure.of(weights, None if offset is None else offset[rows]))
            for x, offset in zip((self.small, self.large), self.offsets, strict=True)
        )
        return Study(law, small, large, lambda rng, count: self.noise.draw(rng, large, linear, count))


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
        Option(
            "test",
            "choices",
            "the tests; the law's own, and `rank` for Laplace types, if left out",
            choices=(*TESTS, "F"),
        ),
        Option("alpha", "number", "the level at which a test rejects", 0.05, low=0, high=0.5),
        Option("target", "number", "find the least n with this power", low=0, high=1),
        DRAWS._replace(help="the studies simulated for each n; 2,000 if left out, or 1,000 with a random test"),
        SEED,
    ),
)
def _power(call: Call) -> Outcome:
    """Simulate how often each test finds an effect, beside the classical F test.

    The truth is `means=` under the current law, or else the model as fitted. What is tested is every term, or those
    that a smaller formula lacks: `power . ~ . - dose`. `n` counts the rows in each group, which for a model is each
    cell of its factors, or all the rows if it has none.
    """
    from lapdsl.inference.power import inner_draws, power

    plan = _from_means(call) if call.given("means") else _from_model(call)
    tests, alpha, target = _tests(call, plan), call.options["alpha"], call.options["target"]
    random = any(test in montecarlo.TESTS for test in tests)
    draws, seed = call.draws(1_000 if random else 2_000), int(call.rng().integers(2**53))
    if random:
        if alpha < 1e-4:
            raise LapError("a random test would need too many draws at this level; use `test=lr`", call.span("alpha"))
        call.limit("draws", inner_draws(alpha), call.span("alpha"))

    @cache
    def simulated(n: int | None, chosen: tuple[str, ...]) -> list[dict[str, Any]]:
        study = plan.study(n)
        if study.large.rank < plan.rank:
            raise LapError(f"with n = {n} the rows cannot tell the model's terms apart; use more", call.span("n"))
        total, label = study.large.n, f"studies of {study.large.n:,} rows"
        found = power(study, chosen, alpha, draws, np.random.default_rng([seed, n or 0]), label)
        size = n or (total // len(plan.cells) if len(set(map(len, plan.cells))) == 1 else None)
        return [
            {"n": size, "total": total, "test": test, "power": share, "se": math.sqrt(share * (1 - share) / draws)}
            for test, share in zip(chosen, found, strict=True)
        ]

    least, sizes = plan.rank // len(plan.cells) + 1, call.options["n"] or (() if target else (None,))
    for n in sizes:
        limit_rows(call, n * len(plan.cells) if n else len(plan.linear), _MOST_ROWS)
        if n and n < least:
            raise LapError(f"`n` must be at least {least}, to leave more rows than coefficients", call.span("n"))
    rows = [row for n in dict.fromkeys(sizes) for row in simulated(n, tests)]
    info: dict[str, Any] = {"draws": draws, "alpha": alpha, "groups": len(plan.cells), "target": target}
    below = [f"Each power is the share of {draws:,} simulated studies with P ≤ {alpha:g}; F is the classical test."]
    notes: list[Note] = []
    if random:
        below.append(f"In each study a random test makes {inner_draws(alpha):,} draws.")
    if target:
        needed, notes = _search(call, plan, tests, least, lambda test, n: simulated(n, (test,))[0]["power"])
        rows += [simulated(n, (test,))[0] for test, n in needed.items() if n]
        info["needed"] = needed
        found = ", ".join(f"{n:,} for {test}" for test, n in needed.items() if n)
        below += [f"For a power of {target:g}, n is about {found}."] if found else []
    headings = (
        *([Heading("n", "n a group", "count")] if len(plan.cells) > 1 and rows and rows[0]["n"] else []),
        Heading("total", "Rows", "count"),
        Heading("test", "Test", "text"),
        Heading("power", "Power"),
        Heading("se", "MC error"),
    )
    view = View("Power", (f"Noise: {plan.noise.description}", plan.description), headings, tuple(below))
    return call.state, report("power", rows, info, [*plan.noise.notes, *notes, *_cautions(plan, rows)], view)


def _from_means(call: Call) -> Plan:
    means = call.options["means"]
    if call.arguments:
        raise LapError("`means` takes the place of a model; give one or the other", call.span("means"))
    if not 2 <= len(means) <= SAFE_LIMITS["model columns"]:
        raise LapError("`means` needs from 2 to 200 groups, as in `means=[0.48, 0.45]`", call.span("means"))
    if not call.given("n") and not call.given("target"):
        raise LapError("say how many rows each group has, as in `n=[10, 20, 40]`, or find that with `target=0.8`")
    noise, count = session_noise(call), len(means)
    description = f"Means: {', '.join(f'{mean:g}' for mean in means)}"
    cells = list(np.arange(count)[:, None])
    return Plan(noise, description, np.ones((count, 1)), np.eye(count), linear_means(call, noise.law), cells, count)


def _from_model(call: Call) -> Plan:
    nodes = list(map(tree.ungrouped, call.arguments))
    formulas = [node for node in nodes if isinstance(node, tree.Tilde)]
    names = [node for node in nodes if not isinstance(node, tree.Tilde)]
    if len(formulas) > 1 or len(names) > 1:
        raise LapError("`power` takes one model and one smaller formula, as in `power full, y ~ age`")
    if not names and call.state.current is None:
        raise LapError("`power` needs effects: give them, as in `power n=20 means=[0.48, 0.45]`, or fit a model first")
    model = call.model(*names)
    fit, matrix, setting = model.fit, model.matrix, model.setting
    level = replace(model.formula.with_terms(()), intercept=fit.design.constant is not None)  # as for `y ~ 0 + group`
    null = read_formula(formulas[0], setting.table, model.formula) if formulas else level
    complete = np.isin(model.rows, usable_rows([(setting, null)])[0]).all()
    small = bind(call, setting, null, model.rows) if complete else None
    if not small or null.response_text != model.formula.response_text or not fit.design.contains(small.design):
        raise LapError(
            f"`{null.text}` is not nested in `{model.formula.text}`; fit the larger model and name the smaller"
        )
    if small.design.rank == fit.design.rank:
        raise LapError(f"`{model.formula.text}` has nothing to test against `{null.text}`; fit a larger model")
    # In order of their fitted values, so that evenly spaced rows span the covariates.
    codes = crossed(matrix.factors, len(model.rows)).codes
    cells = np.split(np.lexsort((*matrix.x.T, fit.linear, codes)), np.cumsum(np.bincount(codes))[:-1])
    weights = None if fit.design.weights is None else fit.design.weights[0]
    description = f"Effects: as fitted by {model.formula.text}, tested against {null.text}"
    offsets = (small.matrix.offset, matrix.offset)
    return Plan(
        fitted_noise(fit), description, small.matrix.x, matrix.x, fit.linear, cells, fit.design.rank, weights, offsets
    )


def _tests(call: Call, plan: Plan) -> tuple[str, ...]:
    law = plan.noise.law
    asked = call.options["test"] or (law.default_test, *["rank"] * law.second_opinion)
    for test in asked:
        require_test(call, law, test, ("F",))
    if isinstance(law, Location) or plan.offsets[1] is None:
        return tuple(dict.fromkeys([*asked, "F"]))
    if "F" in asked:
        raise LapError(
            "least squares cannot allow for an offset on the link's scale, so there is no `F`", call.span("test")
        )
    return tuple(dict.fromkeys(asked))


def _search(
    call: Call, plan: Plan, tests: tuple[str, ...], least: int, power_at: Callable[[str, int], float]
) -> tuple[dict[str, int | None], list[Note]]:
    from lapdsl.inference.power import least_size

    target, alpha = call.options["target"], call.options["alpha"]
    if target <= alpha:
        raise LapError(f"`target` must be above `alpha` ({alpha:g}); the usual one is 0.8", call.span("target"))
    small, order = plan.study(None).small, np.concatenate(plan.cells)
    truth = plan.linear[None, order]
    if np.abs(small.linear(small.coordinates(truth)) - truth).max() <= 1e-12 * np.abs(truth).max():
        raise LapError("there is no effect to find, so no n gives more power than `alpha`", call.span("target"))
    while plan.study(least).large.rank < plan.rank:
        least += 1 + least // 8
    sizes = range(least, max((SAFE_LIMITS["rows"] if call.safe else _SEARCHED_ROWS) // len(plan.cells), least) + 1)
    needed: dict[str, int | None] = dict.fromkeys(tests)
    start = 10
    for test in sorted(tests, key=montecarlo.TESTS.__contains__):  # the quick tests first, to give the others a start
        needed[test] = least_size(partial(power_at, test), target, alpha, sizes, start)
        start = needed[test] or sizes[-1]
    short = [test for test, n in needed.items() if n is None]
    message = f"Even n = {sizes[-1]:,} falls short of that power for {listing(short)}; the search goes no further."
    return needed, [note("power", message)] if short else []


def _cautions(plan: Plan, rows: list[dict[str, Any]]) -> list[Note]:
    """A test that rejects true nulls too often has power that it has not earned."""
    law = plan.noise.law
    rough = [row for row in rows if row["test"] in ("lr", "wald") and row["total"] - plan.rank < 16]
    if law.reports_f or not rough:
        return []
    message = (
        f"With so few rows `{rough[0]['test']}` tends to reject true nulls more often than `alpha`, which flatters "
        f"its power. `test={'exact' if 'exact' in law.tests else 'permutation'}` gives a fair figure."
    )
    return [note("small-sample", message)]
