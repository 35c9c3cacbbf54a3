"""The plots of `smooth` and `mixture`."""

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.smoothing.curves import normal_density
from lapdsl.models.smoothing.mixture import Classes
from lapdsl.models.smoothing.smooth import Smooth
from lapdsl.report.plots.picture import GREY, INK, Axis, Mark, Panel, Picture, Plot, percent
from lapdsl.result import Result, subject_of

_POINTS = 201


def smooth_plot(result: Result) -> Plot:
    """The curve of `smooth` with its band, over the rows or their histogram."""
    smooth = subject_of(result, Smooth)
    assert smooth
    shares = np.linspace(0, 1, _POINTS // 2)  # both evenly spaced, and close where the rows are
    at = np.union1d(np.linspace(smooth.x.min(), smooth.x.max(), _POINTS), np.quantile(smooth.x, shares))
    if smooth.is_density:
        room = 2 * smooth.info["bandwidth"]
        low, high = smooth.info["bounds"]
        at = np.linspace(max(at[0] - room, low), min(at[-1] + room, high), _POINTS)
    estimate, _, lower, upper = smooth.band(at)
    marks = [
        _bars(smooth.x) if smooth.is_density else Mark("points", smooth.x, smooth.sample.y, colour=GREY),
        Mark("band", at, low=lower, high=upper, label=f"{percent(smooth.level)} interval"),
        Mark("line", at, estimate, label="estimate"),
    ]
    panel = Panel(Axis(smooth.x_name), _from_zero(marks) if smooth.is_density else Axis(smooth.sample.name), marks)
    return Plot(Picture(smooth.title, smooth.how, [panel]), notes=[*smooth.sample.notes, *smooth.notes])


def mixture_plot(result: Result) -> Plot:
    """The components of `mixture` and their sum, over the histogram."""
    classes = subject_of(result, Classes)
    assert classes
    sample = classes.sample
    around = [mean + sd * np.linspace(-3, 3, 41) for _, mean, sd in classes.components]  # so that no peak is missed
    at = np.union1d(np.linspace(sample.y.min(), sample.y.max(), _POINTS), np.concatenate(around))
    parts = [share * normal_density(at, mean, sd) for share, mean, sd in classes.components]
    marks = [
        _bars(sample.y),
        Mark("line", at, np.sum(parts, axis=0), label="mixture", colour=INK, dash="dashed"),
        *(Mark("line", at, part, label=f"component {j + 1}", colour=j) for j, part in enumerate(parts)),
    ]
    panel = Panel(Axis(sample.name), _from_zero(marks), marks)
    return Plot(Picture(f"Normal mixture of {sample.name}", f"k = {classes.k}", [panel]), notes=result.notes)


def _from_zero(marks: list[Mark]) -> Axis:
    return Axis("density", limits=(0.0, 1.06 * max(np.concatenate([mark.y, mark.high]).max() for mark in marks)))


def _bars(values: Floats) -> Mark:
    heights, edges = np.histogram(values, int(np.clip(2 * np.sqrt(len(values)), 8, 60)), density=True)
    return Mark("bars", edges, heights, label="histogram", colour=GREY)
