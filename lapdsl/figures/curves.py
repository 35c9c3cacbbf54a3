"""`plot profile` and `plot power`."""

from collections.abc import Sequence

import numpy as np

from lapdsl.errors import LapError
from lapdsl.inference.profile import profile_curve
from lapdsl.inference.wald import coefficients
from lapdsl.models.model import Model
from lapdsl.report.plots.picture import MAX_PANELS, Axis, Mark, Panel, Picture, Plot, percent, rule
from lapdsl.result import Result
from lapdsl.watch import tick
from lapdsl.wording import listing


def profile_plot(model: Model, columns: Sequence[int], level: float) -> Plot:
    """A panel for each of these columns of the model matrix: D_gen against its coefficient."""
    fit, names, errors = model.fit, model.matrix.names, coefficients(model.fit).se
    if not np.isfinite(fit.covariance.matrix).all():
        raise LapError("this fit has no D_gen to profile; the notes of `summary` say why")
    panels, caption, intervals = [], [], {}
    for done, j in enumerate(shown := columns[:MAX_PANELS]):
        tick("profiles", done, len(shown))
        curve = profile_curve(fit, j, level)
        ends = np.array([curve.lower, curve.upper])
        wald = np.square((curve.values - curve.estimate) / errors[j])
        marks = [
            rule(y=[curve.cutoff], label=f"{percent(level)} cut-off"),
            Mark("rules", ends, label="interval", colour=0, dash="dotted"),
            Mark("line", curve.values, wald, label="Wald", colour=1, dash="dotted"),
            Mark("line", curve.values, curve.d_gen, label="profile"),
        ]
        height = Axis(fit.law.words.statistic, limits=(-0.05 * curve.cutoff, 2 * curve.cutoff))
        panels.append(Panel(Axis(f"coefficient of {names[j]}"), height, marks))
        low, high = ("not found" if np.isnan(end) else f"{end:.4g}" for end in ends)
        walled = "; the curve stops where the law's bound allows no fit" if np.isinf(curve.d_gen).any() else ""
        caption.append(
            f"`{names[j]}`: {curve.estimate:.4g}, with a {percent(level)} interval from {low} to {high}{walled}."
        )
        intervals[names[j]] = ends
    if rest := [names[j] for j in columns[MAX_PANELS:]]:
        caption.append(f"There is no room for {listing(rest, most=6)}; `term=` picks them.")
    picture = Picture(f"Profile of {model.formula.text}", "; ".join(model.heading), panels)
    return Plot(picture, caption, {"level": level, "intervals": intervals}, model.caveats())


def power_plot(power: Result) -> Plot:
    """A curve for each test; or, where only one size was tried, the tests side by side."""
    if not power.rows:
        raise LapError("the last `power` found no size to draw; give it some, as in `n=[10, 20, 40]`")
    key = "n" if power.rows[0]["n"] and power.info["groups"] > 1 else "total"
    unit = f"{power.info['unit']} in each group" if key == "n" else "rows"
    sizes, tests = sorted({row[key] for row in power.rows}), list(dict.fromkeys(row["test"] for row in power.rows))
    marks: list[Mark] = []
    for colour, test in enumerate(tests):
        own = {row[key]: (row["power"], row["se"]) for row in power.rows if row["test"] == test}
        n, share, se = np.array([(size, *own[size]) for size in sorted(own)], float).T
        x, label = (n, test) if len(sizes) > 1 else (np.array([float(colour)]), "")
        if len(x) > 1:
            marks.append(Mark("line", x, share, label=label, colour=colour))
        marks.append(
            Mark("estimates", x, share, np.maximum(share - 2 * se, 0), np.minimum(share + 2 * se, 1), label, colour)
        )
    levels = {name: power.info[name] for name in ("target", "alpha") if power.info[name]}
    marks += [rule(y=[value], label=f"{name} = {value:g}") for name, value in levels.items()]
    if len(sizes) > 1:
        across = Axis(unit, {size: str(size) for size in sizes}, log=sizes[-1] > 16 * sizes[0])
    else:
        across = Axis(f"test, with {sizes[0]:,} {unit}", dict(enumerate(tests)), (-0.6, len(tests) - 0.4))
    panel = Panel(across, Axis("power", limits=(0.0, 1.02)), marks, legend_title="test" if len(sizes) > 1 else "")
    caption = [f"Bars reach two Monte Carlo errors either way, from {power.info['draws']:,} simulated studies."]
    if not any(mark.kind == "line" for mark in marks):
        caption.append("For curves, give `power` several sizes, as in `n=[10, 20, 40]`.")
    return Plot(Picture("Power", "; ".join(power._view.above), [panel]), caption, {}, power.notes)
