"""Whether a model's limit cycles are the cycle that the data show.

An unstable equilibrium can lead, slowly, to a cycle many times longer than any in the data. That is no
evidence that the data's own cycle is sustained, so the two kinds are counted apart.
"""

from statistics import median

from fitting.report.names import duration
from fitting.report.text import known, listing, number, percents
from fitting.results.dynamics import DrawDynamics
from fitting.results.run import Data

_SAME_PERIOD = 1.5  # a factor; two or three cycles of data fix their period to well within it
_ROUNDING = 1e-9  # of a share that is a difference of two others


def is_unlike_the_data(data: Data, period: float) -> bool:
    """Of data with no cycle of their own, it is one that is longer than their span."""
    if data.period > 0:
        return not 1 / _SAME_PERIOD <= period / data.period <= _SAME_PERIOD
    times = [time for series in data.series.values() for time in series.times]
    return bool(times) and period > max(times) - min(times)


def unlike_share(data: Data, draws: DrawDynamics) -> float:
    """The share of all draws that end on a limit cycle unlike the data's."""
    periods = _periods(draws)
    unlike = [period for period in periods if is_unlike_the_data(data, period)]
    return draws.shares["cycles"] * len(unlike) / len(periods) if periods else 0.0


def _periods(draws: DrawDynamics) -> list[float]:
    """Evenly spaced quantiles. Older run folders hold only the median."""
    if draws.cycle_period is None:
        return []
    return draws.cycle_period_percentiles or [draws.cycle_period.q50]


def limit_cycle_shares(data: Data, draws: DrawDynamics) -> dict[str, float]:
    """The share of all draws that end on each kind of limit cycle, by a noun for that kind."""
    unlike = [period for period in _periods(draws) if is_unlike_the_data(data, period)]
    if not unlike:
        return {"sustained cycles": draws.shares["cycles"]}
    period = duration(data, number(median(unlike), 2))
    like = "sustained cycles of about the data’s period" if known(data.period) else "sustained cycles"
    share = unlike_share(data, draws)
    return {
        like: draws.shares["cycles"] - share,
        f"cycles unlike any in the data (median period {period})": share,
    }


def shares_in_words(shares: dict[str, float]) -> str:
    """Such as "a in 70 % and b in 30 %", for the parts of a whole."""
    common = sorted(
        (words for words in shares if shares[words] > _ROUNDING), key=lambda words: -shares[words]
    )
    shown = percents([shares[words] for words in common])
    return listing(f"{words} in {share}" for words, share in zip(common, shown, strict=True))
