"""The level of a run's intervals and bands, and the cut-offs that follow from it."""

from statistics import NormalDist

DEFAULT_LEVEL = 0.95
# Some stored fields are the central 90 % whatever the run's level, since programs read them as that.
FIXED_LEVEL = 0.9


def tails(level: float) -> tuple[float, float]:
    """The probabilities of a central interval's two ends."""
    return round((1 - level) / 2, 12), round((1 + level) / 2, 12)


def normal_half_width(level: float) -> float:
    """The z for which that share of a standard normal lies within ±z; 1.96 at 95 %."""
    return NormalDist().inv_cdf(tails(level)[1])


def profile_threshold(level: float) -> float:
    """The rise in nll at the ends of a likelihood-ratio interval; 1.92 at 95 %.

    It is half that quantile of chi-squared with one degree of freedom.
    """
    return normal_half_width(level) ** 2 / 2
