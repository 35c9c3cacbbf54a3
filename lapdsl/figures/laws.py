"""`plot noise`: a law's density and shape; or, for a law without a density, what it has instead."""

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.inference.smoothing.curves import normal_density
from lapdsl.noise.counts.dispersed import Dispersed
from lapdsl.noise.counts.glm import Counts
from lapdsl.noise.law import Dispersion, Law
from lapdsl.noise.location import Distribution
from lapdsl.noise.measurements.shapes import Shape
from lapdsl.report.plots.picture import Axis, Mark, Panel, Picture, Plot, rule

_POINTS = 201


def noise_plot(law: Law, dispersion: Dispersion | None) -> Plot:
    """`dispersion` is that of a model fitted under this law, if there is one."""
    name, caption = law.scale_name, []
    law = law.holding(dispersion) if dispersion else law
    scale = law.parameters().get(name) or (dispersion and float(dispersion.scale[0]))
    if not scale:
        scale, dispersion = 1.0, None
        if law.amendment and not law.amendment.integrable(scale):
            raise LapError(f"this shape has no density until `{name}` is known; give `{name}`, or fit a model first")
        caption.append(f"Each fit estimates its own {name}; this is drawn with {name} = 1.")
    for other, value in ({} if dispersion else law.estimates(Dispersion(np.ones(1), np.ones(1), np.ones(1)))).items():
        if other != name and law.parameters()[other] is None:
            caption.append(f"Each fit estimates its own {other}; this is drawn with {other} = {value:g}.")
    if law.density:
        panels = _densities(law.density, scale)
        if law.amendment and law.amendment.plain:
            caption.append("Here g = 1, so log g and its derivatives are 0.")
        elif law.amendment:
            panels[1:] = _shape(law.amendment, panels[0].marks[0].x[-1])
            caption.append("The density is proportional to exp(-pu) g(u), where u = |error|.")
    elif isinstance(law, Counts | Dispersed):
        panels = _link(law, scale)
        caption.append("This law has no error to add to the fit; it is a link, and a variance for each mean.")
    else:
        panels = _loss(law, scale)
        caption = [f"The {law.name} law assumes no density; this is the loss that it minimises."]
    return Plot(Picture(f"Noise: {law.describe(dispersion)}", "", panels), caption, {"law": law.name, name: scale})


def bell_shaped(law: Distribution, scale: float) -> bool:
    """Whether the law is a normal one itself, whose log density falls four times as far at twice the distance."""
    top, near, far = law.log_density(law.tail_point(np.array([0.5]), scale) * np.arange(3), scale)
    return bool(abs((top - far) - 4 * (top - near)) <= 1e-9 * abs(top - near))


def _densities(law: Distribution, scale: float) -> list[Panel]:
    reach = 1.1 * float(law.tail_point(np.array([0.002]), scale)[0])
    z = reach * np.linspace(-1, 1, 2 * _POINTS - 1)
    density = np.exp(law.log_density(z, scale))
    marks = [Mark("line", z, density, label=f"{law.name} law")]
    if not bell_shaped(law, scale):
        # E z² is the integral of u² over the tail probability, here in steps of its logarithm.
        tails = np.geomspace(1e-14, 1, 4001)
        sizes = law.tail_point(np.sqrt(tails[1:] * tails[:-1]), scale) / reach
        deviation = reach * float(np.sqrt(np.square(sizes) @ np.diff(tails)))
        marks.append(Mark("line", z, normal_density(z, 0, deviation), label="normal, same sd", colour=1, dash="dotted"))
    top = max(mark.y.max() for mark in marks)
    return [
        Panel(Axis("error"), Axis("density", limits=(0.0, 1.05 * top)), marks),
        Panel(Axis("error"), Axis("density, on a log scale", log=True), marks),
    ]


def _shape(shape: Shape, reach: float) -> list[Panel]:
    u = np.linspace(0, shape.bound if np.isfinite(shape.bound) else reach, _POINTS)
    with np.errstate(all="ignore"):
        curves = {"log g": shape.log_g(u), "slope, (log g)′": shape.slope(u), "bend, (log g)″": shape.bend(u)}
    return [_panel("u = |error|", name, u, values) for name, values in curves.items()]


def _loss(law: Law, scale: float) -> list[Panel]:
    """A row's loss is half the deviance of a model with that one row and no coefficient."""
    r = 4 * scale * np.linspace(-1, 1, _POINTS)
    loss = law.solve(law.prepare(np.empty((1, 0))), r[:, None], np.full(len(r), scale)).deviance / 2
    slope = np.diff(loss) / np.diff(r)
    return [_panel("residual", "loss", r, loss), _panel("residual", "its slope", (r[1:] + r[:-1]) / 2, slope)]


def _link(law: Counts | Dispersed, dispersion: float) -> list[Panel]:
    linear = np.linspace(-4, 4, _POINTS)
    mean, variance = law.link.mean(linear)[0], law.variance(linear, dispersion)
    return [_panel("linear predictor", "mean", linear, mean), _panel("mean", "variance of one row", mean, variance)]


def _panel(across: str, up: str, x: Floats, y: Floats) -> Panel:
    return Panel(Axis(across), Axis(up), [rule(y=[0]), Mark("line", x, y)])
