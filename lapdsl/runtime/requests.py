"""The options that several statements share, and how a call's are turned into what `models` takes."""

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import identities
from lapdsl.data.expressions.evaluate import check_names, columns_in, select_rows
from lapdsl.data.table import Table
from lapdsl.errors import LapError, located
from lapdsl.formula.contrasts import CODINGS
from lapdsl.formula.terms import Formula, is_update
from lapdsl.inference.tests import TESTS, find_test, usable_tests
from lapdsl.inference.tests.protocol import ALTERNATIVES, Draws, Test
from lapdsl.models.comparison.table import Testing
from lapdsl.models.estimates.uncertainty import FOR_EVERY_LAW, RESAMPLED, Resampling, Uncertainty, uncertainty_of
from lapdsl.models.model import Model
from lapdsl.models.setting import Setting
from lapdsl.noise.law import Law
from lapdsl.runtime.call import SAFE_LIMITS, Call
from lapdsl.runtime.options import DRAWS, SEED, Option
from lapdsl.solvers.design.structure import Structure
from lapdsl.syntax import tree
from lapdsl.wording import listing

TEST_DRAWS = 9_999
_RESAMPLES = 1_999

CONTRASTS = Option("contrasts", "choice", "how factors are coded", "treatment", CODINGS)
WEIGHTS = Option(
    "weights",
    "expression",
    "a column of weights: each divides its row's variance (under a Laplace-type law or a quantile, its scale)",
)
MEANS = Option("means", "numbers", "each group's true centre; a probability or a rate under binomial or Poisson noise")
TEST = Option(
    "test",
    "choice",
    "the test; if left out, D_gen against a reference that holds in a sample of this size",
    choices=TESTS,
)
STRATA = Option("strata", "column", "for `test=permutation`: shuffle only within these blocks or pairs")
ALTERNATIVE = Option(
    "alternative",
    "choice",
    "on 1 df: whether the coefficient is `less` or `greater` than 0; `doubled` is twice the smaller tail",
    "two.sided",
    ALTERNATIVES,
)
SPREAD = Option(
    "spread", "expression", "a factor, or several joined by `:`, whose levels each have a scale of their own"
)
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
TEST_OPTIONS = (
    ALTERNATIVE,
    DRAWS._replace(help=f"the number of random draws; {TEST_DRAWS:,} if left out, or for `se=boot` {_RESAMPLES:,}"),
    SEED,
    STRATA,
    SE._replace(help="for `test=wald`: the kind of standard error, as in `summary`"),
    RESAMPLING[0],
)


def chosen_setting(call: Call) -> Setting:
    """The session's data, `where` and law, with the call's weights, spread, method and contrasts if it has those
    options.
    """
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
        spread=_factors(call.options["spread"], table) if call.options.get("spread") else (),
        restricted=call.options.get("method") != "ml",
    )
    return setting.weighted(call.options["weights"]) if call.options.get("weights") else setting


def follows_a_search(call: Call, node: tree.Tilde, formula: Formula) -> bool:
    """Whether a formula has the terms that `step` or a lasso chose on these data, typed again or built upon."""
    current = call.state.current
    for model in filter(None, [current, *call.state.models.values()]):
        retyped = model.formula.response_text == formula.response_text and model.chose(formula)
        built_on = model is current and model.setting.stepwise and is_update(node)
        if (retyped or built_on) and model.describes(call.table):
            return True
    return False


def _factors(node: tree.Node, table: Table) -> tuple[tree.Node, ...]:
    """Those of `a`, `"a"`, `a:b`, `a * b` or `[a, b]`."""
    node = tree.ungrouped(node)
    if isinstance(node, tree.Vector) or (isinstance(node, tree.Binary) and node.operator in (":", "*")):
        return tuple(factor for part in node.children() for factor in _factors(part, table))
    node = tree.Name(node.span, node.value, quoted=True) if isinstance(node, tree.String) else node
    check_names(node, table)
    if isinstance(node, tree.Tilde) or not columns_in(node, table):
        raise LapError("`spread` takes a column, as in `spread=treatment`", node.span)
    return (node,)


def chosen_test(call: Call, law: Law, structure: Structure) -> Test:
    """The test that was asked for, or the law's own. Options that it would ignore are refused."""
    with located(call.span("test")):
        test = find_test(call.options["test"], law, structure)
    if call.given("strata") and not structure.plain:
        raise LapError("the model's own groups settle what is shuffled; leave out `strata`", call.span("strata"))
    resampled = call.options.get("se") == "boot"
    if call.options.get("se", "model") != "model" and not test.uses_covariance:
        raise LapError(f"`test={test.name}` uses no standard error; write `test=wald` with `se`", call.span("se"))
    if call.given("resample") and not resampled:
        raise LapError("`resample` is for `test=wald se=boot`; leave it out", call.span("resample"))
    for option, use in (("draws", "random"), ("strata", "shuffles")):
        if call.given(option) and not getattr(test, use) and not (option == "draws" and resampled):
            takers = [
                f"test={one.name}"
                for one in TESTS.values()
                if getattr(one, use) and not one.refusal(law.under(structure), structure)
            ]
            message = f"`{option}` does nothing for `test={test.name}`; leave it out" + (
                f", or use {listing(takers, 'or')}" if takers else ""
            )
            raise LapError(message, call.span(option))
    return test


def chosen_testing(call: Call, model: Model) -> Testing:
    """The test that a call asks for, with its draws, strata, side and standard errors."""
    test, name = chosen_test(call, model.law, model.fit.design.structure), call.options["strata"]
    draws = Draws(call.rng(), call.draws(TEST_DRAWS)) if test.random else None
    if name is None:
        uncertainty = None if call.options["se"] == "model" else chosen_uncertainty(call, model)
        return Testing(test, draws, side=call.options["alternative"], uncertainty=uncertainty)
    made_since = name not in model.setting.table.columns and model.describes(call.table)
    return Testing(
        test,
        draws,
        chosen_strata(call, call.table if made_since else model.setting.table, model.rows),
        name,
        call.options["alternative"],
    )


def chosen_imputed_test(call: Call, model: Model) -> Test:
    """For imputed copies: Wald's unless another is named, and one that draws nothing."""
    for option in ("alternative", "strata", "draws", "se", "resample"):
        if call.given(option):
            raise LapError(f"tests of imputed copies take no `{option}`; leave it out", call.span(option))
    with located(call.span("test")):
        name = call.options["test"] or "wald"
        usable = [own for own in usable_tests(model.law, model.fit.design.structure) if not TESTS[own].random]
        if name not in usable:
            why = "cannot be combined over imputed copies"
            if name in TESTS and not TESTS[name].random:
                why = f"does not suit the {model.law.name} law"
            raise LapError(f"`test={name}` {why}; use {listing(usable, 'or')}")
    return TESTS[name]


def chosen_strata(call: Call, table: Table, rows: Ints) -> Ints:
    """The stratum of each of these rows, as a number from 0."""
    name, span = call.options["strata"], call.span("strata")
    column = table.column(name, span).take(rows)
    if column.missing.any():
        place = table.place(rows[column.missing.argmax()])
        raise LapError(f"`{name}` is missing in {place}; start again after `where !is.na({name})`", span)
    return np.unique(identities(column), return_inverse=True)[1]


def chosen_se(call: Call, model: Model) -> str:
    """The kind of standard error that a call asks for; an error if it does not suit the model."""
    se, law = call.options["se"], model.law
    if se == "jackknife":
        model.require("refit")
    if not model.fit.design.structure.plain and se in ("sandwich", *law.standard_errors):
        message = (
            f"`se={se}` takes the rows as independent; the model's own standard errors allow for its groups and spread"
        )
        if not model.fit.design.structure.crossed:
            message += ", and so does `se=boot`"
        raise LapError(message, call.span("se"))
    if se not in (*FOR_EVERY_LAW, *law.standard_errors):
        own = [kind for kind in (*FOR_EVERY_LAW, *law.standard_errors) if law.smooth or kind != "jackknife"]
        raise LapError(f"the {law.name} law has no `{se}` standard errors; use {listing(own, 'or')}", call.span("se"))
    return str(se)


def refuse_options(call: Call, model: Model) -> None:
    """For a statement whose options are all about uncertainty, of which this model has none."""
    for option in filter(call.given, call.options):
        with located(call.span(option)):
            model.require(f"{option}=")


def refuse_resampling(call: Call, cure: str) -> None:
    """Refuse `resample` and `draws` where nothing is resampled. `cure` names the options that would use them."""
    for option in ("resample", "draws"):
        if call.given(option):
            raise LapError(f"`{option}` does nothing here, as nothing is resampled; add {cure}", call.span(option))


def chosen_resampling(call: Call, model: Model) -> Resampling:
    """The bootstrap that a call asks for; an error if it does not suit the model."""
    model.require("refit")
    resample = call.options["resample"]
    if resample == "residuals" and not model.fit.design.structure.plain:
        message = "this model's residuals are not interchangeable; use `resample=pairs` or `parametric`"
        raise LapError(message, call.span("resample"))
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
    """Refuse an `n` that would simulate more than `most` rows, or more than safe mode allows."""
    call.limit("rows", rows, call.span("n"))
    if rows > most:
        raise LapError(f"that makes {rows:,} rows, and the limit here is {most:,}; use a smaller `n`", call.span("n"))
