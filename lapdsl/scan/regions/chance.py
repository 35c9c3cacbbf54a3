"""The runs that the relabellings make, and the P value and FDR that they give to a run of the data."""

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints

_RUNS_FOR_TAIL = 8  # that a relabelling must make on average. With fewer, all the sites may well move as one
_TAIL_RUNS = 30  # the fewest highest scores that the tail is fitted to
_TAIL_POWER, _TAIL_STRETCH = 5, 2.0  # both make the tail longer than the exponential one that theory gives


class Chance:
    """Gathers the scores of runs under so many relabellings."""

    def __init__(self, relabellings: int) -> None:
        self.relabellings, self.runs = relabellings, 0
        self.highest = np.empty(0, np.int64)  # the highest few scores, in order, of runs of any length
        self._candidates = [np.empty(0, np.int64)]

    def add(self, scores: Ints, long: Bools) -> None:
        """Those runs that are `long` enough count as candidates. The others only help to show the tail."""
        self._candidates.append(scores[long])
        self.runs += len(scores)
        self.highest = np.sort(np.append(self.highest, scores))[-max(_TAIL_RUNS, 2 * self.relabellings) :]

    def error_rates(self, scores: Floats) -> tuple[Floats, Floats]:
        """The P value and FDR of the data's scores, which come from the highest down.

        P is the share of the relabellings' candidates that are as high, and the FDR their mean count over the data's.
        The run itself is counted among them, as in any Monte Carlo test. Otherwise the best run of a study in which
        nothing differs would too often have an FDR of 0.
        """
        candidates = np.sort(np.concatenate(self._candidates))
        as_high = len(candidates) - np.searchsorted(candidates, scores) + self._itself(scores)
        rates = as_high / self.relabellings / np.searchsorted(-scores, -scores, "right")
        return as_high / (len(candidates) + 1), np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1.0)

    def _itself(self, scores: Floats) -> Floats:
        """What each run counts for: 1, which fades beyond the highest score of chance if its tail can be seen."""
        if self.runs < _RUNS_FOR_TAIL * self.relabellings + _TAIL_RUNS:
            return np.ones(len(scores))
        scale = _TAIL_STRETCH * max(float(self.highest.mean() - self.highest[0]), 1.0)
        return (1 + np.maximum(scores - self.highest[-1], 0) / (_TAIL_POWER * scale)) ** -_TAIL_POWER
