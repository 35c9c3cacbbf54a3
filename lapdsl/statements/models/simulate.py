"""`simulate`: data drawn from the current model, or from nothing but a law and some means."""

from dataclasses import replace

import numpy as np

from lapdsl.data.table import Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.explanation import simulations
from lapdsl.models.simulation.response import redrawn
from lapdsl.models.simulation.scenario import session_noise
from lapdsl.result import View, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import SEED, Option
from lapdsl.runtime.requests import MEANS, chosen_means, limit_rows

_MOST_ROWS = 10_000_000


@statement(
    "simulate",
    topic="checks",
    usage="simulate [MODEL]",
    example="noise p=53.41 q=0.0314; simulate n=20 means=[0.48, 0.45]; fit y ~ group; compare y ~ 1",
    takes=("model",),
    count=(0, 1),
    options=(
        Option("n", "counts", "the rows in each group: one number, or one a group", low=1, high=_MOST_ROWS),
        MEANS,
        SEED,
    ),
    explain=simulations.simulate,
)
def _simulate(call: Call) -> Outcome:
    """Replace the response with draws from a model, or make new data from `n` and `means`.

    New data have the columns `y` and `group`, with the groups g1, g2 and so on, and their noise is the current law's.
    No file is touched, and the models stay as they were: fit again to analyse the draws.
    """
    if not call.given("n") and not call.given("means"):
        table, result = redrawn(call.first_model(), call.table, call.rng())
        return replace(call.state, table=table), result
    if call.arguments or not (call.given("n") and call.given("means")):
        raise LapError(
            "new data need both `n` and `means`, and no model, as in `simulate n=20 means=[0.48, 0.45]`; "
            "with neither, the model's own rows are drawn again"
        )
    noise, means, sizes = session_noise(call.law, call.state.current), call.options["means"], call.options["n"]
    if len(sizes) not in (1, len(means)):
        raise LapError(f"`n` is one number, or one for each of the {len(means)} means", call.span("n"))
    sizes = sizes * (len(means) // len(sizes))
    limit_rows(call, sum(sizes), _MOST_ROWS)
    groups = Factor(np.repeat(np.arange(len(means)), sizes), tuple(f"g{i + 1}" for i in range(len(means))))
    design = noise.law.prepare(np.ones((len(groups), 1)))
    y = noise.draw(call.rng(), design, chosen_means(call, noise.law)[groups.codes], 1)[0]
    table = Table({"y": Numeric(y.astype(float)), "group": groups}, "simulated data")
    rows = [{"group": g, "n": n, "mean": mean} for g, n, mean in zip(groups.levels, sizes, means, strict=True)]
    above = (f"Simulated {len(table):,} rows of `y` and `group`.", f"Noise: {noise.description}")
    info = {"n": len(table), "columns": list(table.columns), "law": noise.law.name}
    return replace(call.state, table=table, where=None), report("simulate", rows, info, noise.notes, View(above=above))
