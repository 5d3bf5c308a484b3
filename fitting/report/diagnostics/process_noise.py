"""Rules about process noise: that a fit needs it, or that its approximation is poor."""

from collections.abc import Iterator

from fitting.report.estimates.statements import main_fit
from fitting.report.process_noise.statements import NOTABLE_GAIN, needs_noise, noisy_twin
from fitting.report.text import called, code, decimals, known, strong
from fitting.results.diagnostics import Diagnostic
from fitting.results.run import Fit, Results

_COMMAND = "lynxfit run study.toml --process-noise --out with-noise"
# The gap allowed between the Gaussian filter's nll and the particle filter's. The nll is a sum over
# observations, so the allowance grows with their number.
_TOLERATED_GAP = 3.0
_TOLERATED_GAP_PER_OBSERVATION = 0.01


def process_noise_needed(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    test = fit.checks.process_noise if fit.checks else None
    if test is None or not test.needed:
        return
    in_need = [one for one in results.fits.values() if needs_noise(one)]
    doubted = "The intervals"
    if known(results.data.period) or any(map(_oscillates, in_need)):
        doubted += " and the verdict on cycles"
    headline = f"The data show {strong('process noise')}. {doubted} are not to be trusted"
    twin = noisy_twin(results, name)
    if twin:
        remedy = f"Fit {called(twin)} allows for it."
    else:
        remedy = (
            f"Repeat the command with {code('--process-noise')}, or in the run folder give {code(_COMMAND)}"
        )
    yield Diagnostic.headed(
        "process_noise_needed",
        "error" if name == main_fit(results) and not twin else "warning",
        headline,
        detail=f"adding it would lower the nll by {decimals(test.gain)}" if test.gain >= NOTABLE_GAIN else "",
        remedy=remedy,
        numbers={"gain": test.gain, "p_value": test.p_value},
    )


def _oscillates(fit: Fit) -> bool:
    return bool(fit.dynamics and (known(fit.dynamics.period) or fit.dynamics.cycle is not None))


def rough_approximation(results: Results, name: str) -> Iterator[Diagnostic]:
    best = results.fits[name].least_squares
    if best is None:
        return
    gap = abs(best.nll - best.approximate_nll)  # NaN without process noise
    if gap > _TOLERATED_GAP + _TOLERATED_GAP_PER_OBSERVATION * best.observations:
        yield Diagnostic.headed(
            "rough_approximation",
            "warning",
            f"The Gaussian filter is {strong('a rough approximation')}",
            detail=f"it misses the exact nll by {decimals(gap)}",
            remedy="The best fit, profiles and bootstrap rest on it, so prefer the posterior.",
            numbers={"gap": gap},
        )
