"""Give the relabellings the genome-wide background that the true labels have by chance.

Samples differ at all their sites at once, as by their bisulfite conversion or their mix of cells. Few samples leave
each labelling with its own luck in that, which shifts or widens its z along the whole genome. If the true labels have
more of it than the relabellings, they make many more runs, and all of those would pass for findings.

So each relabelling's z is given the median and the quartiles' spread of the true one's. That is done only as far as
the relabellings' own scatter makes plausible. And it is not done at all if a t test shows the shift to be real, since
the groups then truly differ over much of the genome, as a tumour does from its tissue.
"""

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Ints

_FEWEST_SITES = 2_000  # fewer may all be one locus, whose shift is the very finding
_SITES = 200_000  # that are looked at
_PLAUSIBLE = 0.995  # the quantile of Student's t up to which a background is put down to chance
_NEAR, _TURNS = 1.7, 4  # times the distance between the quartiles, which makes about 2.2 SDs
_QUIET = 2.0  # times that distance
_STEPS = np.arange(-128, 128)


def match_backgrounds(steps: Ints, usable: Bools, df: int, signed: bool) -> None:
    """Change the relabellings' rows of z (1 + relabellings, sites), in place. `df` are the residuals'."""
    every = max(len(usable) // _SITES, 1)
    looked_at = steps[:, ::every][:, usable[::every]]
    if looked_at.shape[1] < _FEWEST_SITES:
        return
    low, middle, high = _quartiles(looked_at[0])
    quiet = np.abs(looked_at[0] - middle) < _QUIET * (high - low)  # a true effect narrows the relabellings' z
    low, middles, high = np.transpose([_quartiles(own[quiet]) for own in looked_at])
    spreads, reach = np.log(high - low), special.stdtrit(min(df, len(steps) - 1), _PLAUSIBLE)
    if signed and middles[0] ** 2 > reach**2 * np.square(middles[1:]).mean():
        return
    middle, spread = (_plausible(own[0], own[1:], reach) for own in (middles, spreads))
    for own, its_middle, its_spread in zip(steps[1:], middles[1:], spreads[1:], strict=True):
        moved = np.clip(np.rint(middle + (_STEPS - its_middle) * np.exp(spread - its_spread)), -127, 127)
        own[:] = np.roll(moved.astype(np.int8), 128)[own]  # a negative step counts from the end


def _quartiles(steps: Ints) -> Floats:
    """Those of the z near the middle, which true regions seldom reach. Each step is spread over its width."""
    shares = np.cumsum(np.bincount(steps.astype(np.intp) + 128, minlength=len(_STEPS)) + 1e-9) / len(steps)
    first, last = 0.0, 1.0
    for _ in range(_TURNS):
        low, middle, high = np.interp(np.linspace(first, last, 5)[1:4], shares, _STEPS + 0.5)
        first, last = np.interp(middle + _NEAR * (high - low) * np.array([-1, 1]), _STEPS + 0.5, shares)
    return np.array([low, middle, high])


def _plausible(true: float, relabelled: Floats, reach: float) -> float:
    """The value nearest to the true labels' that lies within `reach` SDs of the relabellings' mean."""
    mean, limit = relabelled.mean(), reach * relabelled.std()
    return float(np.clip(true, mean - limit, mean + limit))
