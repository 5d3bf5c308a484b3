"""Rules about process noise: the need for it, a poor approximation to it, and outliers under it."""

from collections.abc import Iterator
from statistics import NormalDist

from fitting.report.adequacy import needs_noise
from fitting.report.estimates.statements import main_fit
from fitting.report.names import dated, series_label
from fitting.report.process_noise.statements import NOTABLE_GAIN, gain_in_words, noisy_twin
from fitting.report.text import called, code, decimals, known, listing, strong
from fitting.results.diagnostics import Diagnostic
from fitting.results.run import Fit, Results

_COMMAND = "lynxfit run study.toml --process-noise --out with-noise"
# The gap allowed between the Gaussian filter's nll and the particle filter's. The nll is a sum over
# observations, so the allowance grows with their number.
_TOLERATED_GAP = 3.0
_TOLERATED_GAP_PER_OBSERVATION = 0.01
_OUTLIER_LEVEL = 0.01  # the chance that a right model has any outlier; strict, since every fit is tested
_MOST_OUTLIERS = 3  # that are named, which keeps the warning to a line or two


def process_noise_needed(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    test = fit.checks.process_noise if fit.checks else None
    if test is None or not test.needed:
        return
    in_need = [one for one in results.fits.values() if needs_noise(one)]
    doubted = "The intervals, tests and p-values"
    if known(results.data.period) or any(map(_oscillates, in_need)):
        doubted = "The intervals, tests, p-values and the verdict on cycles"
    headline = f"The data show {strong('process noise')}. {doubted} are not to be trusted"
    twin = noisy_twin(results, name)
    if results.recommended and results.fits[results.recommended].noise.process_noise:
        twin = results.recommended
    if twin:
        headline = f"The data show {strong('process noise')}, so intervals and tests are only a guide"
        remedy = f"Fit {called(twin)} allows for it."
    else:
        remedy = (
            f"Repeat the command with {code('--process-noise')}, or in the run folder give {code(_COMMAND)}"
        )
    yield Diagnostic.headed(
        "process_noise_needed",
        "error" if name == main_fit(results) and not twin else "warning",
        headline,
        detail=f"adding it would {gain_in_words(test)}" if test.gain >= NOTABLE_GAIN and not twin else "",
        remedy=remedy,
        numbers={"gain": test.gain, "p_value": test.p_value},
    )


def _oscillates(fit: Fit) -> bool:
    return bool(fit.dynamics and (known(fit.dynamics.period) or fit.dynamics.cycle is not None))


def rough_approximation(results: Results, name: str) -> Iterator[Diagnostic]:
    best = results.fits[name].least_squares
    if best is None or results.fits[name].noise_floor:  # whose own warning says more
        return
    gap = abs(best.nll - best.approximate_nll)  # NaN without process noise
    if gap > _TOLERATED_GAP + _TOLERATED_GAP_PER_OBSERVATION * best.observations:
        yield Diagnostic.headed(
            "rough_approximation",
            "warning",
            f"The Gaussian filter is {strong('a rough approximation')}",
            detail=f"it misses the particle filter’s nll by {decimals(gap)}",
            remedy="The best fit, profiles and bootstrap rest on it, so prefer the posterior.",
            numbers={"gap": gap},
        )


def outliers(results: Results, name: str) -> Iterator[Diagnostic]:
    """Counts far from their predictions one step ahead, by Bonferroni's test of the standardised residuals.

    The smoothed path bends towards every count, so that a figure of the fit does not show them.
    """
    fit = results.fits[name]
    if not (fit.least_squares and fit.noise.process_noise):
        return
    limit = -NormalDist().inv_cdf(_OUTLIER_LEVEL / (2 * fit.least_squares.observations))
    found = [
        (score, time, track)
        for track, residuals in fit.least_squares.residuals.items()
        for time, score in zip(residuals.times, residuals.standardised, strict=True)
        if abs(score) > limit
    ]
    if not found:
        return
    found.sort(key=lambda one: -abs(one[0]))
    phrases = []
    for score, time, track in found:
        series, _, experiment = track.removesuffix("]").partition("[")
        place = f"{series_label(results.data, series)} at {time:.10g}{dated(results.data, time)}"
        if experiment:
            place += f" in {experiment}"
        phrases.append(f"{place} ({decimals(abs(score))} sd {'above' if score > 0 else 'below'})")
    yield Diagnostic.headed(
        "outliers",
        "caution",
        f"Some counts are {strong('outliers')}, far from their predictions",
        detail=listing(phrases, most=_MOST_OUTLIERS),
        remedy="Check them for slips, or for an event that the model lacks.",
        numbers={"outliers": len(found), "largest_residual": found[0][0], "time": found[0][1]},
        names=list(dict.fromkeys(track for _, _, track in found)),
    )
