"""What a Word file and a workbook both make of a result."""

from dataclasses import replace

from lapdsl.report.grid import Grid
from lapdsl.report.plots.files import encoded
from lapdsl.report.plots.picture import Picture
from lapdsl.report.text import note_lines
from lapdsl.result import Result

_DPI = 300  # the least that journals take


def png_of(picture: Picture) -> bytes:
    """The picture as it is embedded."""
    return encoded(replace(picture, dpi=picture.dpi or _DPI), "png")


def legend_of(result: Result, grid: Grid) -> list[str]:
    """The lines under a table or figure. They include the subtitle that a figure's file leaves off."""
    view, figure = result._view, result._view.figure
    subtitle = [figure.subtitle] if figure and figure.subtitle and not figure.own_subtitle else []
    return [*subtitle, *grid.footer, *view.below, *note_lines(result)]
