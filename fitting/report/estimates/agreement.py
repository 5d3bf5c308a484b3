"""Where the methods disagree, and what AR(1) errors change."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from fitting.report.estimates.statements import (
    Ends,
    estimated_names,
    intervals,
    is_noise,
    shown_interval,
)
from fitting.report.names import symbols
from fitting.report.text import called, decimals, known, listing, maths, number
from fitting.results.run import Fit, Results

NOTABLE_RATIO = 1.5  # of two intervals' widths, past which the methods are said to disagree
_WIDER = 1.1  # the least ratio of widths that shows when it is printed to one decimal


def widths(spans: Sequence[Ends]) -> list[float]:
    """Of closed intervals; on the log scale if all are positive, so that skew does not pass for width."""
    closed = [(lower, upper) for lower, upper in spans if known(lower) and known(upper)]
    if all(min(ends) > 0 for ends in closed):
        return [math.log(upper) - math.log(lower) for lower, upper in closed]
    return [upper - lower for lower, upper in closed]


def disagreements(fit: Fit) -> list[str]:
    """Sentences on the methods' intervals; none where there is nothing to compare."""
    every = {name: intervals(fit, name) for name in estimated_names(fit)}
    found = {name: methods for name, methods in every.items() if len(methods) > 1}
    if not found:
        return []
    closed = {name: _closed(methods) for name, methods in found.items()}
    partly_open = {
        name: methods
        for name, methods in found.items()
        if closed[name] and any(None in ends for ends in methods.values())
    }
    comparable = {name: ends for name, ends in closed.items() if len(ends) == len(found[name])}
    sentences = [*_open_sides(partly_open), *_unequal(comparable)]
    if sentences:
        return ["The methods disagree.", *sentences, "The wider interval is the safer one to quote."]
    if not comparable:
        return []
    scope = "" if len(comparable) == len(found) else " where their intervals are closed"
    return [
        f"The methods agree{scope}: all overlap, and none is over {NOTABLE_RATIO} times as wide as another."
    ]


def _closed(methods: Mapping[str, Ends]) -> dict[str, tuple[float, float]]:
    return {method: (low, high) for method, (low, high) in methods.items() if known(low) and known(high)}


def _open_sides(found: Mapping[str, Mapping[str, Ends]]) -> Iterator[str]:
    if found:
        methods = dict.fromkeys(m for ends in found.values() for m in ends if None in ends[m])
        yield (
            f"For {symbols(found)}, the {listing(methods, 'or')} finds no limit on a side where another "
            "method gives one."
        )
    if any(None in ends.get("profile", ()) and "posterior" in ends for ends in found.values()):
        yield "Where the profile is open, the posterior’s limit comes from the prior."


def _unequal(found: Mapping[str, Mapping[str, tuple[float, float]]]) -> Iterator[str]:
    apart = []
    unequal: dict[tuple[str, str], dict[str, float]] = {}
    for name, methods in found.items():
        lowers, uppers = zip(*methods.values(), strict=True)
        narrow, *_, wide = sorted(zip(widths(list(methods.values())), methods, strict=True))
        if max(lowers) > min(uppers):
            apart.append(name)
        elif wide[0] > NOTABLE_RATIO * narrow[0]:
            unequal.setdefault((wide[1], narrow[1]), {})[name] = (
                wide[0] / narrow[0] if narrow[0] else math.inf
            )
    if apart:
        yield f"For {symbols(apart)}, some of the intervals do not even overlap."
    for (widest, narrowest), ratios in unequal.items():
        factor = (
            f"{_span(list(ratios.values()))} times as wide as"
            if max(ratios.values()) < 100
            else "far wider than"
        )
        yield f"For {symbols(ratios)}, the {widest} interval is {factor} the {narrowest} one."


def _span(ratios: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(decimals(ratio) for ratio in (min(ratios), max(ratios))))


@dataclass(frozen=True)
class Widening:
    """A fit with AR(1) errors beside its twin with independent ones."""

    fit: str
    twin: str
    method: str
    rows: dict[str, tuple[Ends, Ends, float]]  # the twin's interval, this fit's, and their widths' ratio

    @property
    def ratios(self) -> list[float]:
        return [row[2] for row in self.rows.values()]

    @property
    def widens(self) -> bool:
        return max(self.ratios) >= _WIDER

    @property
    def summary(self) -> str:
        return (
            f"Here AR(1) errors (fit {called(self.fit)}) {self._verb} the {self.method} intervals of "
            f"{called(self.twin)}: they become {_span(self.ratios)} times as wide."
        )

    @property
    def effect(self) -> str:
        """The same, where both fits have just been named."""
        return (
            f"Its AR(1) errors {self._verb} the {self.method} intervals, which become {_span(self.ratios)} "
            "times as wide."
        )

    @property
    def _verb(self) -> str:
        if not self.widens:
            return "do not widen"
        return "widen" if median(self.ratios) >= _WIDER else "widen only some of"


def widenings(results: Results) -> list[Widening]:
    found = (
        _widening(results, name) for name, fit in results.fits.items() if fit.independent_twin in results.fits
    )
    return [widening for widening in found if widening]


def _widening(results: Results, name: str) -> Widening | None:
    fit = results.fits[name]
    assert fit.independent_twin
    twin = results.fits[fit.independent_twin]
    sampled = all(one.posterior and one.posterior.converged for one in (fit, twin))
    methods = ("posterior", "profile", "linearised") if sampled else ("profile", "linearised")
    for method in methods:
        rows = {}
        for parameter in estimated_names(fit):
            before, after = (intervals(one, parameter).get(method, (None, None)) for one in (twin, fit))
            sizes = widths([before, after])
            if len(sizes) == 2 and sizes[0] > 0 and fit.parameters[parameter].role == "free":
                rows[parameter] = (before, after, sizes[1] / sizes[0])
        rows = {parameter: row for parameter, row in rows.items() if not is_noise(fit, parameter)}
        if rows:
            return Widening(name, fit.independent_twin, method, rows)
    return None


def error_correlation(fit: Fit, twin: Fit) -> str:
    """The fitted correlation of successive errors, as a sentence."""
    parts = []
    for name, estimate in (fit.least_squares.parameters if fit.least_squares else {}).items():
        if is_noise(fit, name) and name not in twin.parameters:
            ends = intervals(fit, name)
            best = next((ends[m] for m in ("profile", "linearised", "posterior") if m in ends), None)
            parts.append(
                f"{maths(name)} = {number(estimate.value, 2)}"
                + (f" ({shown_interval(*best)})" if best else "")
            )
    return f"The correlation of successive errors is {listing(parts)}." if parts else ""
