"""Paint a picture's SVG with matplotlib, for the other formats. All layout is the SVG's, so they all look the same.

This reads only as much of SVG as `svg` and `svg_marks` write.
"""

import re
from typing import Any
from xml.etree import ElementTree

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox, Transform, TransformedBbox

from lapdsl.report.plots.svg_marks import INCH

_ANCHORS = {"start": "left", "middle": "center", "end": "right"}
_QUARTER = np.array([1 + 0.5523j, 0.5523 + 1j, 1j])  # the cubic's points that lead along the unit circle from 1 to i


def figure_of(svg: str, width: float | None, height: float | None) -> Figure:
    """A size in inches is kept exactly. If the drawing needs more room than that, it is scaled down."""
    root = ElementTree.fromstring(svg)
    across, down = (float(root.attrib[side]) for side in ("width", "height"))
    pixel = min(1 / INCH, (width or np.inf) / across, (height or np.inf) / down)  # in inches
    figure = Figure(figsize=(width or across * pixel, height or down * pixel))
    page = Affine2D().scale(pixel, -pixel).translate(0, figure.get_figheight()) + figure.dpi_scale_trans

    def paint(element: ElementTree.Element, inherited: dict[str, str], place: Transform, clip: Any) -> None:
        own, tag = inherited | element.attrib, element.tag.rpartition("}")[2]
        x, y, turn = [*_numbers(own.pop("transform", "0 0")), 0.0][:3]
        place = Affine2D().rotate_deg(turn).translate(x, y) + place
        if tag == "svg":
            clip = TransformedBbox(Bbox.from_bounds(0, 0, float(own["width"]), float(own["height"])), place + page)
        elif tag == "path" and own["d"]:
            patch = figure.add_artist(PathPatch(_path(own["d"]), transform=place + page, **_pen(own, 72 * pixel)))
            patch.set_clip_box(clip)
        elif tag == "text":
            at = float(own["x"]), float(own["y"])
            figure.text(*at, element.text or "", transform=place + page, **_font(own, 72 * pixel))
        for child in element:
            paint(child, own | ({"turn": str(turn)} if turn else {}), place, clip)

    paint(root, {}, Affine2D(), None)
    return figure


def _numbers(text: str) -> list[float]:
    return [float(number) for number in re.findall(r"-?[\d.]+", text)]


def _path(data: str) -> Path:
    """Points are x + iy. Small letters move relative to the last point, and every arc is half of a circle."""
    points, codes, here = [], [], 0j
    for command, arguments in re.findall(r"([A-Za-z])([^A-Za-z]*)", data):
        letter, numbers = command.upper(), _numbers(arguments)
        if letter == "Z":
            points.append(here)
            codes.append(Path.CLOSEPOLY)
        elif letter == "A":
            radius = complex(*numbers[-2:]) / 2
            points += [*(here + radius - radius * _QUARTER), *(here + radius - 1j * radius * _QUARTER)]
            codes += [Path.CURVE4] * 6
        else:
            if letter in "HV":
                kept = here if command.isupper() else 0j
                numbers = [numbers[0], kept.imag] if letter == "H" else [kept.real, numbers[0]]
            for i in range(0, len(numbers), 2):
                here = complex(*numbers[i : i + 2]) + (here if command.islower() else 0)
                points.append(here)
                codes.append(Path.MOVETO if letter == "M" and not i else Path.LINETO)
        here = points[-1]
    return Path(np.column_stack([np.real(points), np.imag(points)]), codes)


def _pen(attributes: dict[str, str], unit: float) -> dict[str, Any]:
    """`unit` is a pixel's size in printer's points."""
    weight, fill = float(attributes.get("stroke-width", 1)), attributes["fill"]
    dashes = [length / weight for length in _numbers(attributes.get("stroke-dasharray", ""))]
    return {
        "facecolor": fill if fill == "none" else (fill, float(attributes.get("fill-opacity", 1))),
        "edgecolor": attributes.get("stroke", "none"),
        "linewidth": weight * unit,
        "linestyle": (0, dashes) if dashes else "-",
        "capstyle": attributes.get("stroke-linecap", "butt"),
        "snap": False,
        "antialiased": "shape-rendering" not in attributes,  # or there would be seams between cells
        "joinstyle": "round",
        "zorder": 3,  # that of text, so that all is painted in order
    }


def _font(attributes: dict[str, str], unit: float) -> dict[str, Any]:
    halo = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5}
    return {
        "size": float(attributes["font-size"]) * unit * 0.92,  # DejaVu Sans is wider than the fonts of a page
        "weight": "bold" if "font-weight" in attributes else "normal",
        "color": attributes["fill"],
        "ha": _ANCHORS[attributes.get("text-anchor", "start")],
        "rotation": -float(attributes.get("turn", 0)),
        "rotation_mode": "anchor",
        "bbox": halo if "paint-order" in attributes else None,
    }
