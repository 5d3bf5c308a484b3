"""Times that start again: a clock at midnight, and weeks or months at the new year."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from statistics import median

# The longest step that may cross the end of a period, in usual (median) steps. Plain numbers get more room
# because they must pass other tests as well.
_LONGEST_PLAIN_STEP = 2
_LONGEST_CYCLIC_STEP = 1.5
_LONGEST_PAUSE = 0.75  # of the period: a night without counts, but not a whole day


def periods_passed(times: Sequence[float], period: float, is_cyclic: bool) -> list[int]:
    """How many periods have passed at each time. All 0 if disorder or a restart explains it better.

    TimeColumns times and months' names are cyclic; plain numbers need more to show that they are.
    """
    forward = [b - a for a, b in pairwise(times) if b > a]
    back = [(b, b - a + period) for a, b in pairwise(times) if b < a]
    if len(back) > 2 * len(forward) > 0:  # the latest comes first
        return periods_passed(times[::-1], period, is_cyclic)[::-1]
    if not forward or not back:
        return [0] * len(times)
    usual = median(forward)
    mostly_rises = 2 * len(back) <= len(forward)

    def goes_on(time: float, step: float) -> bool:
        if not is_cyclic:
            return mostly_rises and 0 < step <= _LONGEST_PLAIN_STEP * usual and times[0] > time
        # A night may pass with no counts, but a return to 0:00 after a long gap is a new experiment.
        longest_pause = _LONGEST_PAUSE * period if time else 2 * max(forward)
        return step <= _LONGEST_CYCLIC_STEP * usual or (mostly_rises and step <= longest_pause)

    if not all(goes_on(time, step) for time, step in back):
        return [0] * len(times)
    return list(accumulate((1 if b < a else 0 for a, b in pairwise(times)), initial=0))


def periods_to_add(times: Sequence[float], period: float, span: tuple[float, float]) -> int:
    """For a run of times that never start again, beside others that do and so cover `span`.

    Weeks 1 to 3 beside weeks 50 to 3 belong to the new year. The answer is 1 if a period added brings the run
    nearer to the span, and otherwise 0.
    """

    def distance(shift: float) -> float:
        return sum(max(span[0] - time - shift, time + shift - span[1], 0) for time in times)

    return 1 if distance(period) < distance(0) else 0
