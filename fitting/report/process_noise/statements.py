"""Whether process noise is needed, and what a fit that has it says."""

from collections.abc import Iterator

from fitting.report.dynamics.cycles import limit_cycle_shares, shares_in_words
from fitting.report.estimates.statements import fitted, free_names, intervals, main_fit
from fitting.report.finding import Finding, Rank
from fitting.report.names import series_label, symbols
from fitting.report.text import decimals, known, level_words, listing, percent
from fitting.results.run import Fit, Results
from fitting.results.uncertainty import ProcessNoiseCheck

NOTABLE_GAIN = 1.0  # in nll; a smaller one is not worth a sentence
NLL_IS_MARGINAL = (
    "Under process noise, initial values are integrated out, so the nll cannot be set against that of a fit "
    "without it."
)
_ERRORS_FROM_ZERO = 2  # standard errors; an estimate nearer to 0 is within its own 95 % interval of that
_FEW_CYCLING = 0.1  # share of the draws, below which the kind of cycle is not worth a finding


def gain_in_words(test: ProcessNoiseCheck) -> str:
    """What adding process noise would do. In older run folders, the gain is from the fit's own nll."""
    words = f"lower the nll by about {decimals(test.gain)}"
    return (
        f"{words}, with the same errors and the same treatment of the initial values"
        if known(test.marginal_nll)
        else words
    )


def noisy_fit(results: Results) -> str | None:
    """The one to speak of."""
    names = [name for name, fit in fitted(results).items() if fit.noise.process_noise]
    main = main_fit(results)
    return main if main in names else next(iter(names), None)


def noisy_twin(results: Results, name: str) -> str | None:
    """A fit of the same model with process noise."""
    model = results.fits[name].model.name
    return next(
        (key for key, fit in fitted(results).items() if fit.noise.process_noise and fit.model.name == model),
        None,
    )


def findings(results: Results) -> Iterator[Finding]:
    name = noisy_fit(results)
    if name is None:
        return
    text = effect_on_estimates(results, name)
    if text:
        yield Finding(text, rank=Rank.HIGH)
    yield Finding(kind_of_cycles(results, name), rank=Rank.NORMAL if text else Rank.HIGH)
    yield Finding(separation(results, name), rank=Rank.NORMAL)


def effect_on_estimates(results: Results, name: str) -> str:
    """Beside the main fit, if that is of the same model without process noise."""
    main = main_fit(results)
    noisy = results.fits[name]
    if main is None or main == name or noisy_twin(results, main) != name:
        return ""
    plain = results.fits[main]
    sampled = all(one.posterior and one.posterior.converged for one in (plain, noisy))
    moved = list[str]()
    kept = list[str]()
    for key in (key for key in free_names(plain, noise=False) if key in noisy.parameters):
        low, high = intervals(plain, key).get("posterior" if sampled else "profile", (None, None))
        value = (
            noisy.posterior.parameters[key].q50
            if sampled and noisy.posterior and key in noisy.posterior.parameters
            else None
        )
        if known(value) and known(low) and known(high):
            (kept if low <= value <= high else moved).append(key)
    if not (moved or kept):
        return ""
    open_before, open_after = (
        {k for k, p in one.profiles.items() if p.has_open_side and k in (*moved, *kept)}
        for one in (plain, noisy)
    )
    text = (
        f"Process noise moves {symbols(moved)} outside the {level_words(plain.level)} intervals"
        if moved
        else f"With process noise the estimates hold, inside their {level_words(plain.level)} intervals"
    )
    if plain.profiles and noisy.profiles and open_before:
        still = [key for key in (*kept, *moved) if key in open_before & open_after]
        verb = "stays" if len(still) == 1 else "stay"
        text += (
            f", and {symbols(still)} {verb} undetermined"
            if still
            else ", and the data then determine them all"
        )
    shares = [
        one.dynamics.posterior.unstable for one in (plain, noisy) if one.dynamics and one.dynamics.posterior
    ]
    return text + (
        f". The share of draws with an unstable equilibrium goes from {' to '.join(map(percent, shares))}."
        if shares[1:]
        else "."
    )


def kind_of_cycles(results: Results, name: str) -> str:
    """A true limit cycle, or damped cycles that the noise keeps going?"""
    fit = results.fits[name]
    draws = fit.dynamics.posterior if fit.dynamics and not fit.conditions else None
    if not draws or not known(draws.resonant):
        return ""
    kinds = {
        "damped cycles that noise keeps going": draws.resonant,
        **limit_cycle_shares(results.data, draws),
        "neutral cycles (of drifting size)": draws.shares["neutral"],
    }
    if sum(kinds.values()) < _FEW_CYCLING:
        return ""
    kinds["other outcomes"] = max(1 - sum(kinds.values()), 0)
    doubt = "" if fit.posterior and fit.posterior.converged else "; the sampling has not converged"
    subject = "With process noise, draws" if len(results.fits) > 1 else "Draws"
    return f"{subject} give {shares_in_words(kinds)}{doubt}."


def _may_vanish(fit: Fit, name: str) -> bool:
    """Could this source of noise be absent? A dispersion is, at infinity."""
    estimate = fit.least_squares.parameters.get(name) if fit.least_squares else None
    if name in fit.profiles:
        return fit.profiles[name].verdict != "determined"
    return bool(
        estimate
        and estimate.status != "fixed"
        and not (known(estimate.stderr) and _ERRORS_FROM_ZERO * estimate.stderr < (estimate.value or 0))
    )


def separation(results: Results, name: str) -> str:
    fit = results.fits[name]
    fitted_pairs = {}  # each series that has more than one free source of noise, and their parameters
    for series, stems in fit.noise.trade_offs.items():
        own = [
            key
            for key, info in fit.parameters.items()
            if info.role == "free" and (info.copy_of or key) in stems
        ]
        if len(own) > 1:
            fitted_pairs[series] = own
    doubtful = {series: [key for key in own if _may_vanish(fit, key)] for series, own in fitted_pairs.items()}
    if not any(doubtful.values()):
        return "The data separate process noise from observation error." if fitted_pairs else ""
    labels = listing(series_label(results.data, series) for series, own in doubtful.items() if own)
    names = dict.fromkeys(key for own in doubtful.values() for key in own)
    text = (
        f"For {labels}, the data cannot separate how much of the scatter is process noise and how much is "
        f"observation error. They do not rule out "
        f"that the noise which {symbols(names, 'or')} measures is absent."
    )
    every = dict.fromkeys(key for own in fitted_pairs.values() for key in own)
    present = [key for key in every if key not in names and key.startswith("tau_")]
    if present:
        text += f" They do show that {symbols(present)} {'are' if present[1:] else 'is'} above 0."
    return text
