"""A picture's colours: the usual ones, and those that a user names."""

import re
from collections.abc import Sequence

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.report.plots.picture import GREY, INK
from lapdsl.wording import shown, suggest

# Okabe and Ito's colours, which most colour-blind readers can tell apart; the shapes help in black and white.
COLOURS = dict(enumerate(["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#7f6a3a"]))
COLOURS |= {INK: "#1d2530", GREY: "#8d96a3"}
SOFT, GRID, NO_VALUE = "#5b6675", "#e8ebef", "#a8a8a8"
DIVERGING = ("#08467a", "#5aa2d0", "#f7f7f7", "#e8925a", "#8f2d04")
RISING = ("#fbf7d5", "#7cc5b8", "#2878b0", "#10204f")

# As R has them.
_NAMED = {
    "black": "000000", "white": "ffffff", "grey": "bebebe", "darkgrey": "a9a9a9", "lightgrey": "d3d3d3",
    "red": "ff0000", "darkred": "8b0000", "firebrick": "b22222", "tomato": "ff6347", "salmon": "fa8072",
    "pink": "ffc0cb", "orange": "ffa500", "darkorange": "ff8c00", "gold": "ffd700", "yellow": "ffff00",
    "brown": "a52a2a", "green": "00ff00", "darkgreen": "006400", "forestgreen": "228b22", "seagreen": "2e8b57",
    "cyan": "00ffff", "turquoise": "40e0d0", "blue": "0000ff", "darkblue": "00008b", "navy": "000080",
    "steelblue": "4682b4", "royalblue": "4169e1", "skyblue": "87ceeb", "lightblue": "add8e6", "purple": "a020f0",
    "violet": "ee82ee", "magenta": "ff00ff",
}  # fmt: skip


def colour_named(name: str) -> str:
    """A colour such as #0072b2, from that, from #07b, or from a name such as `navy` or `grey40`."""
    word = name.lower().replace(" ", "").replace("gray", "grey")
    if re.fullmatch("#[0-9a-f]{6}", word):
        return word
    if re.fullmatch("#[0-9a-f]{3}", word):
        return "#" + "".join(2 * digit for digit in word[1:])
    if re.fullmatch("grey(100|[0-9]{1,2})", word):
        return "#" + 3 * f"{int(2.55 * int(word[4:]) + 0.5):02x}"
    if word not in _NAMED:
        hint = suggest(word, _NAMED) or '; give a common name such as `navy` or `grey40`, or a code such as "#0072b2"'
        raise LapError(f"no colour {shown(name)}{hint}")
    return f"#{_NAMED[word]}"


def blended(colours: Sequence[str], shades: Floats) -> list[str]:
    """The colour at each shade, on a scale that runs evenly through `colours` from 0 to 1."""
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in colours])
    parts = [np.interp(shades, np.linspace(0, 1, len(stops)), part) for part in stops.T]
    return ["#" + bytes(mixed).hex() for mixed in np.round(parts).astype(int).T.tolist()]


def darker(colour: str) -> str:
    """A colour such as #0072b2, made a quarter darker."""
    return "#" + bytes(round(0.75 * part) for part in bytes.fromhex(colour[1:])).hex()
