"""Ways into a plot's data, for tests."""

from support import last


def picture(script, data=None):
    return last(script, data)._view.figure


def marks(panel, kind, label=None):
    return [mark for mark in panel.marks if mark.kind == kind and label in (None, mark.label)]


def mark(panel, kind, label=None):
    (only,) = marks(panel, kind, label)
    return only


AWKWARD = {
    "y $a$": [1.0, 2.0, 2.5, 3.0, 5.0, 4.0, 7.0, 6.0, 9.0],
    "_g": ["<b>x</b>"] * 3 + ["对照\x1b[2J"] * 3 + ['a id="b" url(#c)'] * 3,
    "h": ["_first", "$5 and $\\6", "_first"] * 3,
}
AWKWARD_PLOT = "fit `y $a$` ~ `_g` + h; plot"
