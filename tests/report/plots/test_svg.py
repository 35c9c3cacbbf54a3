"""The back end that needs no library."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from pictures import AWKWARD, AWKWARD_PLOT, picture

from lapdsl.report.plots.picture import Axis, Mark, Panel, Picture
from lapdsl.report.plots.svg import draw

SIM1 = "data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; "


def placed(element, x=0.0, y=0.0):
    """Each element with the origin of its coordinates."""
    if moved := re.match(r"translate\((\S+) (\S+?)\)", element.get("transform", "")):
        x, y = x + float(moved[1]), y + float(moved[2])
    yield element, x, y
    for child in element:
        yield from placed(child, x, y)


def test_a_point_lies_level_with_the_ticks_of_its_numbers():
    points = Mark("points", np.array([100.0, 120, 140]), np.array([3.0, 1, 2]))
    root = ElementTree.fromstring(draw(Picture("Title", "", [Panel(Axis("across"), Axis("up"), (points,))])))
    labels, centres = {}, []
    for element, x, y in placed(root):
        if re.fullmatch(r"[0-9.]+", element.text or ""):
            labels[float(element.text)] = x + float(element.get("x")), y + float(element.get("y")) - 4
        elif dot := re.fullmatch(r"M(\S+) (\S+?)m.*z", element.get("d", "")):
            centres.append((x + float(dot[1]), y + float(dot[2])))
    expected = [(labels[x][0], labels[y][1]) for x, y in zip(points.x, points.y, strict=True)]
    assert np.array(centres) == pytest.approx(np.array(expected), abs=0.2)


def test_users_text_stays_text():
    root = ElementTree.fromstring(draw(picture(AWKWARD_PLOT, AWKWARD)))
    assert {"y $a$", "<b>x</b>", "对照\\x1b[2J", 'a id="b" url(#c)'} <= {element.text for element in root.iter()}


@pytest.mark.parametrize("script", ["plot", "plot residuals", "plot noise", "plot profile", "means treatment; plot"])
def test_a_plot_fits_a_phone_and_is_described(script):
    drawn = picture(SIM1 + script)
    text = draw(drawn, 340)
    root = ElementTree.fromstring(text)
    assert root.get("width") == "340" and root.get("aria-label").startswith(drawn.title)
    assert not re.search(r"nan|inf\b", text)
