"""Make a block's values fit to be fitted, and rule out the sites that cannot be."""

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.scan.designs import Models
from lapdsl.scan.reading.blocks import Block
from lapdsl.scan.records import Records, Status

EDGE = 0.001  # under `transform=mvalue`, the furthest that 0 and 1 are moved
MOVED = "moved"  # the tally of those
EXCLUDED = "excluded"  # the tally of the sites that `exclude=` left out


def responses(
    block: Block, models: Models, mvalues: bool, checked: bool, records: Records
) -> tuple[Floats, Floats | None]:
    """y (k, n), and each site's own weights if it has such. Values that are `checked` have been through the law."""
    if block.counted and (shares := _as_shares(block, models, records)):
        return shares
    weights, in_place = block.weights, not mvalues and not checked and not models.law.additive
    y = np.array(block.values, order="C", copy=in_place or None)
    records.tallies[EXCLUDED] += block.excluded
    for site, fault in block.faults.items():
        records.rule_out(site, Status.UNREADABLE, fault)
    low, high = _range(y)
    for site in np.flatnonzero(np.maximum(-low, high) > 1e100).tolist():
        records.rule_out(site, Status.INVALID, f"holds {max(low[site], high[site], key=abs):g}")
    if mvalues:
        for site in np.flatnonzero((low < 0) | (high > 1)).tolist():
            value = low[site] if low[site] < 0 else high[site]
            needs = "`transform=mvalue` needs values from 0 to 1, or from 0 to 100 at most sites"
            records.rule_out(site, Status.INVALID, f"holds {value * block.divisor:g}, and {needs}")
        y, moved = to_mvalues(y, np.intersect1d(records.standing, np.flatnonzero((low == 0) | (high == 1))))
        records.tallies[MOVED] += moved
    elif in_place:
        weights = _as_counts(y, block.trials, models, records)
        low, high = _range(y)
    _rule_out_level(low, high, models, records)
    return y, weights


def _as_shares(block: Block, models: Models, records: Records) -> tuple[Floats, Floats] | None:
    """Counts that their reader has checked need no more than dividing, unless the law has conditions of its own."""
    assert block.trials is not None
    try:
        models.law.response(np.eye(2), None)
    except LapError:
        return None
    if models.structure.weights is not None:
        return None
    with np.errstate(invalid="ignore"):
        y = block.values / block.trials
    records.tallies[EXCLUDED] += block.excluded
    _rule_out_level(*_range(y), models, records)
    return y, np.maximum(block.trials, 1.0)


def _rule_out_level(low: Floats, high: Floats, models: Models, records: Records) -> None:
    """Rule out the sites that have no value, or only one."""
    records.rule_out(np.flatnonzero(np.isnan(low)), Status.EMPTY)
    level = (models.structure.offset is None and models.complete.small.constant is not None) | (high == 0)
    records.rule_out(np.flatnonzero((low == high) & level), Status.CONSTANT)


def _range(y: Floats) -> tuple[Floats, Floats]:
    return np.fmin.reduce(y, axis=1), np.fmax.reduce(y, axis=1)


def to_mvalues(beta: Floats, touching: Ints) -> tuple[Floats, int]:
    """log2(β / (1 - β)), and how many values were moved. Only the sites `touching` have any 0 or 1.

    Those move inwards, but stay the site's most extreme values.
    """
    odds, moved = 1 - beta, 0
    parts = beta[touching], odds[touching]
    for values in parts:
        edge = np.where(values > 0, values / 2, EDGE).min(axis=1, keepdims=True, initial=EDGE)
        moved += int(np.count_nonzero(values == 0))
        np.copyto(values, edge, where=values == 0)
    with np.errstate(all="ignore"):  # at sites that have been ruled out
        np.divide(beta, odds, out=odds)
        odds[touching] = parts[0] / parts[1]
        return np.log2(odds, out=odds), moved


def _as_counts(y: Floats, trials: Floats | None, models: Models, records: Records) -> Floats | None:
    """Have the law read each site, in place. Gives their weights, unless those are just the model's."""
    if trials is not None:
        y[np.isnan(trials) | ((trials == 0) & (y == 0))] = np.nan
    given = np.ones(y.shape[1]) if models.structure.weights is None else models.structure.weights[0]
    weights = np.tile(given, (len(y), 1))
    sites = records.standing
    if trials is not None:
        sites = _unless_read_together(y, trials, weights, models, sites)
    for site in sites.tolist():
        rows = ~np.isnan(y[site])
        values = y[site, rows]
        if trials is not None:
            if (over := np.flatnonzero(y[site] > trials[site])).size:
                count, total = y[site, over[0]], trials[site, over[0]]
                records.rule_out(site, Status.INVALID, f"has a count of {count:g} in {total:g} trials")
                continue
            values = np.column_stack([values, trials[site, rows] - values])
        try:
            if len(values):
                y[site, rows], own = models.law.response(
                    values, None if models.structure.weights is None else given[rows]
                )
                weights[site, rows] = 1.0 if own is None else own
        except LapError as error:
            records.rule_out(site, Status.INVALID, error.message)
    return None if trials is None and (weights == given).all() else weights


def _unless_read_together(y: Floats, trials: Floats, weights: Floats, models: Models, sites: Ints) -> Ints:
    """Counts out of trials are read cell by cell, so one call can do for many sites. Gives those that are left."""
    cells = np.zeros(y.shape, bool)
    cells[sites] = ((trials > 1) & (y >= 0))[sites].any(axis=1, keepdims=True)  # a law may refuse single trials
    cells &= ~np.isnan(y) & ~(y > trials).any(axis=1, keepdims=True)
    pairs = np.column_stack([y[cells], trials[cells] - y[cells]])
    try:
        shares, own = models.law.response(pairs, None if models.structure.weights is None else weights[cells])
    except LapError:
        return sites
    y[cells], weights[cells] = shares, 1.0 if own is None else own
    return sites[~cells[sites].any(axis=1)]
