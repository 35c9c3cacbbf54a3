"""The options that several statements share, and how a call's are turned into what `models` takes."""

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.expressions.evaluate import select_rows
from lapdsl.data.table import Factor, Table
from lapdsl.errors import LapError, located
from lapdsl.formula.contrasts import CODINGS
from lapdsl.inference.tests import TESTS, Offered, find_test
from lapdsl.inference.tests.protocol import Draws, Test
from lapdsl.models.comparison import Testing
from lapdsl.models.model import Model, Setting
from lapdsl.models.uncertainty import FOR_EVERY_LAW, RESAMPLED, Resampling, Uncertainty, uncertainty_of
from lapdsl.noise.law import Law
from lapdsl.runtime.call import SAFE_LIMITS, Call
from lapdsl.runtime.options import DRAWS, SEED, Option
from lapdsl.solvers.structure import Structure
from lapdsl.wording import listing

TEST_DRAWS = 9_999
_RESAMPLES = 1_999

CONTRASTS = Option("contrasts", "choice", "how factors are coded", "treatment", CODINGS)
WEIGHTS = Option(
    "weights",
    "expression",
    "a column of weights: each divides its row's noise scale (under `noise normal`, its variance)",
)
MEANS = Option("means", "numbers", "each group's true centre; a probability or a rate under binomial or Poisson noise")
TEST = Option(
    "test", "choice", "the test; the law's own if left out, which for most is `lr` (D_gen)", choices=Offered()
)
STRATA = Option("strata", "column", "for `test=permutation`: shuffle only within these blocks or pairs")
RANDOM_OPTIONS = (DRAWS._replace(help=f"the number of random draws; {TEST_DRAWS:,} if left out"), SEED, STRATA)
SE = Option(
    "se",
    "choice",
    "the kind of standard error; `iid` and `nid` are for `noise quantile`",
    "model",
    (*FOR_EVERY_LAW, "iid", "nid"),
)
RESAMPLING = (
    Option("resample", "choice", "what the bootstrap draws: rows, residuals or the law", "pairs", tuple(RESAMPLED)),
    DRAWS._replace(help=f"the number of resamples; {_RESAMPLES:,} if left out", low=2),
    SEED,
)


def chosen_setting(call: Call) -> Setting:
    """The session's data, `where` and law, with the call's weights and contrasts if it has those options."""
    table, where = call.table, call.state.where
    selected = select_rows(where, table)
    call.limit("rows", len(selected))
    setting = Setting(
        table,
        where,
        selected,
        call.law,
        contrasts=call.options.get("contrasts", CONTRASTS.default),
        column_limit=SAFE_LIMITS["model columns"] if call.safe else None,
    )
    return setting.weighted(call.options["weights"]) if call.options.get("weights") else setting


def chosen_test(call: Call, law: Law, structure: Structure) -> Test:
    """The test that was asked for, or the law's own. Options that it would ignore are refused."""
    with located(call.span("test")):
        test = find_test(call.options["test"], law, structure)
    for option, used in (("draws", test.random), ("strata", test.shuffles)):
        if call.given(option) and not used:
            shuffling = [f"test={name}" for name in Offered(call.node.name.name) if TESTS[name].shuffles]
            message = f"`{option}` does nothing for `test={test.name}`; leave it out, or use {listing(shuffling, 'or')}"
            raise LapError(message, call.span(option))
    return test


def chosen_testing(call: Call, model: Model) -> Testing:
    test, name = chosen_test(call, model.law, model.fit.design.structure), call.options["strata"]
    draws = Draws(call.rng(), call.draws(TEST_DRAWS)) if test.random else None
    if name is None:
        return Testing(test, draws)
    made_since = name not in model.setting.table.columns and model.describes(call.table)
    return Testing(
        test, draws, chosen_strata(call, call.table if made_since else model.setting.table, model.rows), name
    )


def chosen_strata(call: Call, table: Table, rows: Ints) -> Ints:
    """The stratum of each of these rows, as a number from 0."""
    name, span = call.options["strata"], call.span("strata")
    column = table.column(name, span).take(rows)
    if column.missing.any():
        place = table.place(rows[column.missing.argmax()])
        raise LapError(f"`{name}` is missing in {place}; start again after `where !is.na({name})`", span)
    return np.unique(column.codes if isinstance(column, Factor) else column.values, return_inverse=True)[1]


def chosen_se(call: Call, model: Model) -> str:
    se, law = call.options["se"], model.law
    if se not in (*FOR_EVERY_LAW, *law.standard_errors):
        own = [kind for kind in (*FOR_EVERY_LAW, *law.standard_errors) if law.smooth or kind != "jackknife"]
        raise LapError(f"the {law.name} law has no `{se}` standard errors; use {listing(own, 'or')}", call.span("se"))
    return str(se)


def refuse_resampling(call: Call, cure: str) -> None:
    for option in ("resample", "draws"):
        if call.given(option):
            raise LapError(f"`{option}` does nothing here, as nothing is resampled; add {cure}", call.span(option))


def chosen_resampling(call: Call, model: Model) -> Resampling:
    resample = call.options["resample"]
    if resample == "residuals" and not model.law.additive:
        message = "one row's residual, added to another's mean, makes no count; use `resample=pairs` or `parametric`"
        raise LapError(message, call.span("resample"))
    if model.fit.df_residual == 0 and resample != "parametric":
        raise LapError("the model has as many coefficients as rows, so there is nothing to resample")
    return Resampling(call.rng(), call.draws(_RESAMPLES), resample)


def chosen_uncertainty(call: Call, model: Model, cure: str = "`se=boot`") -> Uncertainty:
    """The covariance that `se=` asks for. `cure` names the options that would make use of `draws`."""
    se = chosen_se(call, model)
    if se != "boot":
        refuse_resampling(call, cure)
    with located(call.span("se")):
        return uncertainty_of(model, se, chosen_resampling(call, model) if se == "boot" else None)


def chosen_means(call: Call, law: Law) -> Floats:
    """`means=` on the scale of the linear predictor."""
    means, link = np.array(call.options["means"], dtype=float), law.link
    if np.abs(means).max() > 1e15:
        raise LapError("these `means` are too large to compute with; choose other units", call.span("means"))
    if np.any((means <= link.lowest) | (means >= link.highest)):
        within = f"between {link.lowest:g} and {link.highest:g}" if link.highest < np.inf else f"above {link.lowest:g}"
        raise LapError(f"under the {law.name} law each of `means` must be {within}", call.span("means"))
    return link.linear(means)


def limit_rows(call: Call, rows: int, most: int) -> None:
    call.limit("rows", rows, call.span("n"))
    if rows > most:
        raise LapError(f"that makes {rows:,} rows, and the limit here is {most:,}; use a smaller `n`", call.span("n"))
