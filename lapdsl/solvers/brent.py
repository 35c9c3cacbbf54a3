"""The maximum of a function of one number."""

import math
from collections.abc import Callable

_GOLDEN = (3 - math.sqrt(5)) / 2
_RESOLUTION = math.sqrt(2.2e-16)  # relative: nearer to a smooth peak than this, heights differ only by rounding
_MOST_STEPS = 500


def maximise(function: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """Where a peak lies strictly between `low` and `high`, by Brent's method.

    Each step goes to the top of the parabola through the three best points, if that lies within the bracket and the
    steps are shrinking. Otherwise it takes the golden section of the bracket's larger side.
    """
    best = second = third = low + _GOLDEN * (high - low)
    heights = {best: function(best)}
    step = earlier = 0.0
    for _ in range(_MOST_STEPS):
        middle, least = (low + high) / 2, _RESOLUTION * abs(best) + tolerance / 3
        if abs(best - middle) <= 2 * least - (high - low) / 2:
            break
        jump = _to_vertex(best, second, third, heights) if abs(earlier) > least else math.nan
        if abs(jump) < abs(earlier) / 2 and low < best + jump < high:
            near_end = min(best + jump - low, high - best - jump) < 2 * least
            earlier, step = step, math.copysign(least, middle - best) if near_end else jump
        else:
            earlier = (low if best >= middle else high) - best
            step = _GOLDEN * earlier
        x = best + math.copysign(max(abs(step), least), step)
        heights[x] = function(x)
        if heights[x] >= heights[best]:
            low, high = (best, high) if x >= best else (low, best)
            best, second, third = x, best, second
            continue
        low, high = (x, high) if x < best else (low, x)
        if heights[x] >= heights[second] or second == best:
            second, third = x, second
        elif heights[x] >= heights[third] or third in (best, second):
            third = x
    return float(best)


def _to_vertex(x: float, u: float, v: float, heights: dict[float, float]) -> float:
    """The step from x to the vertex of the parabola through three points; NaN if they lie on a line."""
    first = (x - u) * (float(heights[x]) - float(heights[v]))
    second = (x - v) * (float(heights[x]) - float(heights[u]))
    return ((x - v) * second - (x - u) * first) / (2 * (first - second)) if first != second else math.nan
