"""The least value that a path has taken so far, in continuous time, from its values at some times.

In both kernels the paths take the rows of `times` [course, time] in turn. A path that has failed is NaN from
there on.
"""

import math

import numpy as np

from fitting.arrays import Bools, Floats, Ints
from fitting.solve.cache import kernel, part

# An interval whose ends are higher than the minimum so far by this share of it is passed over. A grid on
# which a curve could dip so far between two times is too coarse for parabolas anyway.
_CLEAR = 0.25


@part
def _vertex(early: float, late: float, a: float, b: float, c: float) -> tuple[float, float]:
    """The time and value of the minimum of the parabola through (-early, a), (0, b) and (late, c).

    The time is NaN if it has no minimum.
    """
    before = (b - a) / early
    curvature = ((c - b) / late - before) / (early + late)
    if not curvature > 0:
        return math.nan, b
    slope = before + curvature * early
    time = -slope / (2 * curvature)
    return time, b + slope * time / 2


@kernel
def smooth_minima(times: Floats, smooth: Bools, values: Floats) -> Floats:
    """[path, time]: the running minimum of curves `values` [path, time] that are smooth between breaks.

    Between two times, a curve is taken to be the parabola through them and a neighbour: that of its
    logarithms, if it is positive. `smooth` [course, time] says where a time and both of its neighbours lie on
    one smooth piece.
    """
    paths, count = values.shape
    lowest = np.empty((paths, count))
    for path in range(paths):
        t, y, inner = times[path % len(times)], values[path], smooth[path % len(times)]
        least = lowest[path, 0] = y[0]
        for end in range(1, count):
            if min(y[end - 1], y[end]) - least > _CLEAR * abs(least) and y[end] > least:
                lowest[path, end] = least
                continue
            # The parabola is centred on the lower end of the interval, if the piece goes on past that.
            middle = end if y[end] < y[end - 1] else end - 1
            if not inner[middle]:
                middle = 2 * end - 1 - middle
            if inner[middle]:
                a, b, c = y[middle - 1], y[middle], y[middle + 1]
                at_an_edge = not (inner[middle - 1] and inner[middle + 1])
                if (b <= a and b <= c) or at_an_edge:
                    early, late = t[middle] - t[middle - 1], t[middle + 1] - t[middle]
                    if min(a, b, c) > 0:
                        time, logarithm = _vertex(early, late, math.log(a / b), 0.0, math.log(c / b))
                        value = b * math.exp(logarithm)
                    else:
                        time, value = _vertex(early, late, a, b, c)
                        if min(a, b, c) == 0:  # it has died out, and goes no lower
                            value = 0.0
                    if t[end - 1] <= t[middle] + time <= t[end]:
                        least = min(least, value)
            if not y[end] >= least:
                least = y[end]
            lowest[path, end] = least
    return lowest


@kernel
def bridge_minima(
    times: Floats,
    values: Floats,
    variances: Floats,
    columns: Ints,
    exponentials: Floats,
    between: np.random.Generator,
) -> Floats:
    """[path, time]: a draw of the running minimum of diffusions, given their `values` [path, time].

    Between two times, a path's logarithm is taken to be a Brownian bridge from a to b, whose increment has
    the variance v. It crosses a level m below both ends with probability exp(-2 (a - m) (b - m) / v). So for
    a standard exponential E, its minimum is (a + b - sqrt((a - b)**2 + 2 v E)) / 2. Where a path is not
    positive, it is itself the bridge. See Glasserman (2004), "Monte Carlo Methods in Financial Engineering",
    section 6.4.

    Args:
        variances: [path, time]: the rate at which the noise adds variance to the path itself.
        columns: [course, time]: the column of `exponentials` [path, step] for the interval that ends at each
            time. Where it is negative, `between` gives E.
    """
    paths, count = values.shape
    lowest = np.empty((paths, count))
    for path in range(paths):
        t, y, rate, column = (
            times[path % len(times)],
            values[path],
            variances[path],
            columns[path % len(times)],
        )
        least = lowest[path, 0] = y[0]
        for end in range(1, count):
            a, b = y[end - 1], y[end]
            e = exponentials[path, column[end]] if column[end] >= 0 else between.standard_exponential()
            weight = (t[end] - t[end - 1]) * e
            if a > 0 and b > 0:
                spread = weight * (rate[end - 1] / a / a + rate[end] / b / b)
                # Most intervals lie too high to matter, which this bound shows without a logarithm.
                if min(a, b) * (1 - math.sqrt(spread) / 2) < least:
                    rise = math.log(b / a)
                    least = min(least, a * math.exp((rise - math.sqrt(rise * rise + spread)) / 2))
            elif min(a, b) != 0:  # at 0 it has died out, and goes no lower
                spread = weight * (rate[end - 1] + rate[end])
                least = min(least, (a + b - math.sqrt((a - b) ** 2 + spread)) / 2)
            if not b >= least:
                least = b
            lowest[path, end] = least
    return lowest
