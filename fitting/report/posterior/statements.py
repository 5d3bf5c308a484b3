"""What comes from the prior, how posteriors differ, and whether they predict the data."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from fitting.report.estimates.statements import (
    free_names,
    main_fit,
)
from fitting.report.finding import Finding, Rank
from fitting.report.names import series_label, symbols
from fitting.report.text import called, code, decimals, known, level_words, listing, maths, number, percent
from fitting.results.fits import Posterior
from fitting.results.run import Data, Fit, Overlay, Results
from fitting.results.uncertainty import PredictiveCheck

MOST_OVERLAYS = 2  # the section on uncertainty has the rest
NOTABLE_SHIFT = 0.5  # of a median, in standard deviations
SURPRISING = 0.05  # a predictive check's p-value
_NORMAL_90_WIDTH = 3.29  # from the 5 % to the 95 % point of a standard normal
# Pseudo-marginal chains stick once the sd of the log likelihood's estimate is much above 1; see Doucet, Pitt,
# Deligiannidis and Kohn (2015), "Efficient implementation of Markov chain Monte Carlo when using an unbiased
# likelihood estimator".
_NOISY_ESTIMATE = 1.5
_STEPS_FOR_MORE_PARTICLES = 5000  # lets the sampler add particles three times
_MOST_SENSITIVE = 5  # parameters that are named, which keeps the finding to a line
_MORE_STEPS = 4  # times as many, when those ran out


def findings(results: Results) -> Iterator[Finding]:
    name = main_fit(results)
    if name:
        sources = prior_sources(results.fits[name])
        scope = f" of fit {called(name)}" if len(results.fits) > 1 else ""
        parts = role_of_prior(results.fits[name])
        if parts:
            rank = Rank.NORMAL if "prior" in sources else Rank.LOW
            if results.fits[name].noise.process_noise:  # two kinds of noise leave much to the priors
                rank = Rank.HIGH
            lead = f"In the posterior{scope}, the prior"
            yield Finding(f"{lead} {', and '.join(parts)}.", rank=rank, short=f"{lead} {parts[0]}.")
    for position, overlay in enumerate(results.overlays[:MOST_OVERLAYS], 1):
        yield Finding(overlay_verdict(results, overlay), evidence=f"overlay {position}")


def how_sampled(posterior: Posterior) -> str:
    """The method under process noise, with its particles and time steps. Older run folders lack the steps."""
    use = posterior.particle_filter
    if use is None:
        correction = posterior.correction
        return f"importance sampling with {correction.particles} particles" if correction else ""
    method = "importance sampling" if posterior.correction else "pseudo-marginal MCMC"
    text = f"{method} with {use.particles} particles and time steps of {number(use.time_step, 2)}"
    if known(use.time_step_error_sd):
        text += f" (their error in the nll has an sd of {number(use.time_step_error_sd, 1)})"
    return text


class Cause(NamedTuple):
    words: str  # a sentence without its full stop
    remedy: str


def cause_under_process_noise(posterior: Posterior) -> Cause | None:
    """Why a posterior that was sampled with a particle filter has not converged."""
    use = posterior.particle_filter
    if posterior.converged or use is None:
        return None
    if any(one.code == "too_many_modes" for one in posterior.shortfalls):  # more steps cannot help
        return None
    steps = max(_MORE_STEPS * posterior.steps, _STEPS_FOR_MORE_PARTICLES)
    more_steps = (
        f"Set {code(f'max_steps = {steps}')} in the fit’s table of {code('study.toml')}, and run that"
    )
    if all(one.code == "time_step" for one in posterior.shortfalls):
        return Cause(
            "The time steps are too long for the fastest of the draws",
            f"{more_steps}: the sampler shortens them between rounds. If it cannot, bound the fastest rates.",
        )
    if use.log_likelihood_sd > _NOISY_ESTIMATE:
        return Cause(
            f"The estimate of the log likelihood is noisy (sd {decimals(use.log_likelihood_sd)} with "
            f"{use.particles} particles), so walkers stick",
            f"{more_steps}: the sampler adds particles between rounds.",
        )
    return Cause("The sampler had too few steps", f"{more_steps}.")


def prior_sources(fit: Fit) -> dict[str, list[str]]:
    """Parameters by where their posterior comes from: "data", "prior" or "both"."""
    sources: dict[str, list[str]] = {}
    for name, check in (fit.checks.priors if fit.checks else {}).items():
        sources.setdefault(check.source, []).append(name)
    return sources


def role_of_prior(fit: Fit) -> list[str]:
    """Such as "mainly sets K" and "has a say in r".

    A long list would hide what the prior decides, so it is cut to the most sensitive free parameters.
    """
    sources = prior_sources(fit)
    phrases = []
    if "prior" in sources:
        phrases.append(f"mainly sets {symbols(sources['prior'])}")
    shared = sources.get("both", [])
    if fit.checks and len(shared) > _MOST_SENSITIVE:
        checks = fit.checks.priors
        free = [name for name in free_names(fit) if name in shared] or shared
        most = sorted(free, key=lambda name: -checks[name].prior_sensitivity)[:_MOST_SENSITIVE]
        phrases.append(f"has a say in {len(shared)} quantities, most in {symbols(most)}")
    elif shared:
        phrases.append(f"has a say in {symbols(shared)}")
    return phrases


def prior_influence(fit: Fit) -> list[str]:
    sources = prior_sources(fit)
    if not sources:
        return []
    sentences = []
    if "prior" in sources:
        sentences.append(
            f"What the posterior says of {symbols(sources['prior'])} comes mainly from the prior."
        )
    if "both" in sources:
        sentences.append(f"Prior and data both shape {symbols(sources['both'])}.")
    pressed = pressed_phrases(fit)
    if "data" in sources and not pressed:
        scope = symbols(sources["data"]) if sentences else "any parameter"
        sentences.append(f"The prior hardly matters for {scope}.")
    if pressed:
        sentences.append(
            f"The posterior piles up against a limit of the prior or range: {listing(pressed)}. That limit "
            "may shape the other parameters too, in a way that the test of prior sensitivity cannot see."
        )
    return sentences


def overlaid(results: Results, overlay: Overlay) -> tuple[dict[str, Posterior], list[str]]:
    """The overlay's posteriors, and the parameters that are free in one of them and vary in all."""
    fits = {name: results.fits[name] for name in overlay.fits if name in results.fits}
    posteriors = {name: fit.posterior for name, fit in fits.items() if fit.posterior}
    names = dict.fromkeys(
        p for noise in (False, True) for fit in fits.values() for p in free_names(fit, noise)
    )

    def varies(name: str, posterior: Posterior) -> bool:
        marginal = posterior.parameters.get(name)
        return bool(marginal and marginal.q05 < marginal.q50 < marginal.q95)

    shared = [name for name in names if all(varies(name, posterior) for posterior in posteriors.values())]
    return posteriors, shared if len(posteriors) > 1 else []


def _median_shifts(results: Results, overlay: Overlay) -> dict[str, float]:
    """How far apart each parameter's medians lie, in standard deviations."""
    posteriors, shared = overlaid(results, overlay)
    shifts = {}
    for parameter in shared:
        marginals = [posterior.parameters[parameter] for posterior in posteriors.values()]
        spread = (
            min(one.q95 - one.q05 for one in marginals) / _NORMAL_90_WIDTH
        )  # the smaller sd, were they normal
        shifts[parameter] = (max(one.q50 for one in marginals) - min(one.q50 for one in marginals)) / spread
    return shifts


def posteriors_agree(results: Results, overlay: Overlay) -> bool:
    shifts = _median_shifts(results, overlay)
    converged = all(posterior.converged for posterior in overlaid(results, overlay)[0].values())
    return bool(shifts) and converged and max(shifts.values()) <= NOTABLE_SHIFT


def overlay_verdict(results: Results, overlay: Overlay) -> str:
    posteriors, _ = overlaid(results, overlay)
    shifts = _median_shifts(results, overlay)
    if not shifts:
        return ""
    subject = f"The posteriors of {listing(map(called, posteriors))}"
    if not all(posterior.converged for posterior in posteriors.values()):
        return f"{subject} cannot be compared, since not all have converged."
    most = max(shifts, key=lambda parameter: shifts[parameter])
    if shifts[most] <= NOTABLE_SHIFT:
        bound = decimals(math.floor(10 * shifts[most] + 1) / 10)
        return f"{subject} agree: no median differs by as much as {bound} standard deviations."
    medians = listing(number(posterior.parameters[most].q50) for posterior in posteriors.values())
    return f"{subject} differ, most in {maths(most)} (medians {medians})."


def pressed_phrases(fit: Fit) -> list[str]:
    checks = fit.checks.priors if fit.checks else {}
    return [
        f"{maths(n)} at {number(c.pressed_against)}" for n, c in checks.items() if known(c.pressed_against)
    ]


def surprising_checks(fit: Fit) -> list[PredictiveCheck]:
    return [check for check in (fit.checks.predictive if fit.checks else []) if check.p_value < SURPRISING]


def feature_name(data: Data, check: PredictiveCheck) -> str:
    return f"{check.feature} of {series_label(data, check.series)}" if check.series else check.feature


def predictive_checks(data: Data, fit: Fit) -> list[str]:
    if not fit.checks or not fit.posterior:
        return []
    verdict = "as expected" if fit.checks.coverage_ok else "which is further off than chance explains"
    coverage = fit.checks.shown_coverage
    sentences = [
        f"The {level_words(coverage.level)} predictive intervals hold {percent(coverage.share)} of the "
        f"observations, {verdict}."
    ]
    tested = dict.fromkeys(check.feature for check in fit.checks.predictive if known(check.p_value))
    missed = surprising_checks(fit)
    if missed:
        features = listing(feature_name(data, check) for check in missed)
        sentences.append(f"Data simulated from the posterior miss the observed {features}.")
    elif tested:
        sentences.append(
            f"Data simulated from the posterior are consistent with the observed {listing(tested)}."
        )
    return sentences
