"""`check`: test a model's law against its residuals."""

from typing import Any

from lapdsl.errors import LapError
from lapdsl.explanation import laws, matrices
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics import every_check, notes_of
from lapdsl.models.diagnostics.protocol import Case
from lapdsl.result import Heading, View, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import DRAWS, SEED
from lapdsl.statements.scans import check_matrix
from lapdsl.statements.scans.check_matrix import is_of_matrix
from lapdsl.syntax import tree
from lapdsl.wording import listing, some

_DRAWS = 999
_MOST_VIFS = 12
_MOST_CELLS = 50_000  # rows × columns of a model that is refitted without being asked

_HEADINGS = (
    Heading("check", "Check", "text"),
    Heading("statistic", "Statistic"),
    Heading("p_value", "P", "p"),
    Heading("passed", "Passed", "text"),
    Heading("finding", "Finding", "text"),
)


@statement(
    "check",
    topic="checks",
    usage='check [MODEL], or check "matrix" id=COLUMN',
    example="data h19; noise p=75.53 q=0.4999; fit CpG13 ~ parity; check",
    takes=("model", "path"),
    count=(0, 1),
    options=(
        DRAWS._replace(help="the refits of simulated data; 999 if left out, or none for a large model", low=99),
        SEED,
        *check_matrix.OPTIONS,
    ),
    explain=lambda result, model: matrices.check(result) if is_of_matrix(result) else laws.check(result, model),
    plots=check_matrix.PLOTS,
)
def _check(call: Call) -> Outcome:
    """Test a model's noise law against its residuals, and look for rows that stand out.

    The checks are scale, shape, equal spread between groups, rows on the bound, outliers, leverage, influence (Cook's
    distance), curvature, collinearity (VIFs), and how the normal law compares; for counts, overdispersion and
    separation. One with a P value fails when that is at most 0.01 and the departure is large enough to matter. Each
    failure has a note that says what to type next.

    Given a matrix in a file, as `scan` reads one, it has a row for each sample instead: the share of missing values,
    the level and spread, principal components, and whether it stands out or looks like a repeat of another.
    """
    if call.arguments and isinstance(file := call.arguments[0], tree.String) and file.value not in call.state.models:
        return call.state, check_matrix.check_matrix(call, file)
    for option in (option.name for option in check_matrix.OPTIONS if call.given(option.name)):
        raise LapError(f'`{option}` is for a matrix, as in `check "betas.csv" id=sample`', call.span(option))
    model = call.first_model()
    fit = model.fit
    if fit.df_residual < 3:
        raise LapError(
            f"`{model.formula.text}` leaves {fit.df_residual} residual degrees of freedom, and there is nothing to "
            "check with fewer than 3; fit a smaller model"
        )
    draws = call.draws(_DRAWS if fit.design.n * fit.design.rank <= _MOST_CELLS else 0)
    case = Case(model, rng=call.rng(), draws=draws)
    every = [(check.name, entry) for check in every_check() if check.look for entry in check.look(case)]
    found = {name: entry for name, entry in every if entry.words}
    left_out = {name: entry.left_out for name, entry in every if entry.left_out}
    rows = [
        {"check": name, "statistic": entry.statistic, "p_value": entry.p_value}
        | {"passed": None if entry.failed is None else not entry.failed}
        | {"finding": entry.words, "rows": [int(row) + 1 for row in entry.rows]}
        for name, entry in found.items()
    ]
    below = [
        f"Left out: {listing(name for name in left_out if left_out[name] == reason)}, because {reason}."
        for reason in dict.fromkeys(left_out.values())
    ]
    facts = {key: value for entry in found.values() for key, value in entry.info.items()}
    if vifs := facts.get("vif"):
        below.insert(0, _inflation_line(vifs))
    passed = not any(entry.failed for entry in found.values())
    info = {"n": fit.design.n, "draws": draws, "passed": passed, "left_out": left_out, **facts}
    view = View(f"Checks of {model.formula.text}", model.heading, _HEADINGS, tuple(below), subject=model)
    return call.state, report("check", rows, info, notes_of(found.values(), ~Assumes(0)), view)


def _inflation_line(vifs: list[dict[str, Any]]) -> str:
    """The largest first."""
    ordered = sorted(vifs, key=lambda entry: -round(entry["se_ratio"], 9))[:_MOST_VIFS]
    parts = []
    for each in ordered:
        df = f" on {each['df']} df" if each["df"] > 1 else ""
        parts.append(f"{each['term']} {each['gvif']:,.{2 if each['gvif'] < 100 else 0}f}{df}")
    return f"VIFs: {some(parts, len(vifs))}."
