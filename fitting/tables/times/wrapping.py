"""Times that start again: a clock at midnight, and weeks or months at the new year."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from statistics import median


def laps(times: Sequence[float], period: float, is_cyclic: bool) -> list[int]:
    """How many periods have passed at each time. All 0 if disorder or a restart explains it better.

    Clock times and months' names are cyclic; plain numbers need more to show that they are.
    """
    forward = [b - a for a, b in pairwise(times) if b > a]
    back = [(b, b - a + period) for a, b in pairwise(times) if b < a]
    if len(back) > 2 * len(forward) > 0:  # the latest comes first
        return laps(times[::-1], period, is_cyclic)[::-1]
    if not forward or not back:
        return [0] * len(times)
    usual, mostly_rises = median(forward), 2 * len(back) <= len(forward)

    def goes_on(time: float, step: float) -> bool:
        if not is_cyclic:
            return mostly_rises and 0 < step <= 2 * usual and times[0] > time
        # A night may pass with no counts, but a return to 0:00 after a long gap is a new experiment.
        return step <= 1.5 * usual or (mostly_rises and step <= (0.75 * period if time else 2 * max(forward)))

    if not all(goes_on(time, step) for time, step in back):
        return [0] * len(times)
    return list(accumulate((b < a for a, b in pairwise(times)), initial=0))
