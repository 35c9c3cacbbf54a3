"""Many sites side by side, in a panel for each gene; and the genes that columns' names tell of."""

import math
import re
from collections.abc import Sequence

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.table import Factor
from lapdsl.figures.strips import QUARTILES, Slot, quartiles
from lapdsl.report.plots.picture import Axis, Mark, Panel
from lapdsl.report.plots.scales import extent

MOST_GENES = 24
_MOST_SITES = 16  # in one panel
_AXIS = 0.7  # inches that a panel's y axis and margins take
_SITE = r"(?:cpg|cg|pos|site)[_. #]*\d"
_SPELLINGS = (
    rf"(?P<gene>.+?)[_. -]*(?P<site>{_SITE}.*)",  # H19_CpG3
    rf"(?P<site>{_SITE}+)[_. -]+(?P<gene>\D.*)",  # CpG3_H19
    rf"(?!{_SITE})(?P<gene>.+)[_. :-](?P<site>[^_. :-]+)",  # H19.3
)


def gene_and_site(name: str) -> tuple[str, str]:
    """The two parts of a name such as `H19_CpG3`. The gene is "" if the name has none."""
    found = next(filter(None, (re.fullmatch(spelling, name, re.IGNORECASE) for spelling in _SPELLINGS)), None)
    return (found["gene"], found["site"]) if found else ("", name)


def site_panels(
    sites: Factor, y: Floats, by: Factor, split: Factor, titles: Sequence[str], axes: tuple[str, str], width: float
) -> list[Panel]:
    """A panel for each level of `split`, with its own sites only; or several, where one cannot hold them in `width`.

    Each group's median and quartiles stand over its rows. `axes` are the labels of x and y.
    """
    groups = len(by.levels)
    least, liked = max(0.06 * groups + 0.03, 0.22), max(0.11 * groups, 0.3)  # inches for one site
    most = int(np.clip((width - _AXIS) / least, 2, _MOST_SITES))
    own_scales = are_nested(sites, split)  # genes differ far more than groups do
    panels = []
    for code, title in enumerate(titles):
        within = split.codes == code
        present = np.unique(sites.codes[within])
        up = Axis(axes[1], limits=extent([y[within] if own_scales else y]))
        names, label = _short_names([sites.levels[site] for site in present], title)
        for part in np.array_split(np.arange(len(present)), math.ceil(len(present) / most)):
            rows = np.flatnonzero(within & np.isin(sites.codes, present[part]))
            x = np.searchsorted(present[part], sites.codes[rows]).astype(float)
            ticks = {float(at): names[site] for at, site in enumerate(part)}
            across = Axis(label or ("" if title else axes[0]), ticks, (-0.6, len(part) - 0.4))
            marks = _marks(x, y[rows], by.codes[rows], by.levels)
            panels.append(Panel(across, up, marks, title, room=_AXIS + liked * max(len(part), 2)))
    return panels


def are_nested(sites: Factor, split: Factor) -> bool:
    """Whether there are several panels, and each site is in only one."""
    pairs = np.unique(sites.codes.astype(np.int64) * len(split.levels) + split.codes)
    return len(split.levels) > 1 and len(pairs) == len(sites.levels)


def _short_names(names: list[str], title: str) -> tuple[list[str], str]:
    """Without the gene that the title gives. If that leaves CpG1, CpG2, …, then 1, 2, … and "CpG" for the axis."""
    parts = [gene_and_site(name) for name in names]
    if all(gene == title for gene, _ in parts):
        names = [site for _, site in parts]
    numbered = [found for name in names if (found := re.fullmatch(r"([^\W\d_]+)[_. #]*(\d{1,3})", name))]
    if len(numbered) == len(names) and len({found[1] for found in numbered}) == 1:
        return [found[2] for found in numbered], numbered[0][1]
    return names, ""


def _marks(x: Floats, y: Floats, groups: Ints, labels: Sequence[str]) -> list[Mark]:
    marks = []
    for colour in np.unique(groups).tolist():
        own, slot = groups == colour, Slot(colour, len(labels))
        at, median, low, high = quartiles(x[own], y[own])
        at = slot.shifted(at, 0)
        marks += [
            Mark("points", slot.spread(x[own], y[own]), y[own], colour=colour, small=True),
            Mark("estimates", at, median, low, high, labels[colour] or QUARTILES, colour, small=True),
        ]
    return marks
