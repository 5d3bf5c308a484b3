"""What was done, in sentences that could go into a paper. `topics.py` names these functions."""

import re

from fitting.report.data.section import subtitle
from fitting.report.estimates.statements import fitted, free_names, held_values, main_fit, meaning, paged
from fitting.report.experiments.statements import sharing
from fitting.report.methods.references import cite
from fitting.report.models.statements import prior_in_words
from fitting.report.names import duration, series_label, symbols
from fitting.report.text import called, count, decimals, level_words, listing, maths, number, sentence, strong
from fitting.results.fits import Posterior
from fitting.results.run import Data, Fit, Results

_LONGEST_EQUATIONS = 200  # characters in a sentence; longer ones are left to the section on the model
_MOST_PRIORS = 14  # in a sentence
_LIBRARIES = {"numpy": "NumPy", "scipy": "SciPy", "numba": "Numba", "lmfit": "lmfit", "emcee": "emcee"}


def model(results: Results) -> list[str]:
    """The data, the main fit's equations and its noise."""
    name = main_fit(results)
    if name is None:
        return []
    fit = results.fits[name]
    source = f" ({fit.model.source})" if fit.model.source else ""
    kind = "stochastic" if fit.noise.process_noise else "ordinary"
    sentences = [
        f"We analysed {subtitle(results)}.",
        f"We described them by the model “{fit.model.title}”{source}, as {kind} differential equations"
        f"{_equations(fit)}.",
    ]
    if fit.noise.process_noise:
        sentences.append(
            f"Each {maths('W')} is a Wiener process, in Itô’s sense, and each {maths('tau')} the size of the "
            "process noise."
        )
    meanings = [
        f"{maths(name)}, {meaning(info.about)}"
        for name, info in fit.parameters.items()
        if info.kind == "model" and info.role != "derived" and info.about and not info.copy_of
    ]
    if meanings:
        sentences.append(f"The parameters are: {'; '.join(meanings)}.")
    observed = [
        f"{maths(body)} ({series_label(results.data, series)})"
        for series, body in fit.model.observe.items()
        if series in results.data.series
    ]
    sentences.append(f"The observations were of {listing(observed)}, with {observation_noise(fit)}.")
    for timing, changes in fit.model.events:
        settings = listing(f"{maths(state)} to {maths(body)}" for state, body in changes.items())
        sentences.append(f"An event {timing} set {settings}.")
    if fit.model.inputs:
        sentences.append(f"The data gave {symbols(fit.model.inputs)} over time.")
    if fit.starts and sharing(fit):
        sentences.append(f"In one joint fit, {sharing(fit)}.")
    if held_values(fit):
        sentences.append(f"We held {held_values(fit)}.")
    others = dict.fromkeys(one.model.title for one in fitted(results).values() if one.model != fit.model)
    if others:
        sentences.append(f"We also fitted {listing(f'“{title}”' for title in others)}.")
    sentences.append(
        f"The equations were solved by the Runge-Kutta method DOP853 {cite('dop853')} or, where they were "
        f"stiff, by the Rosenbrock method Rodas5P {cite('rodas5p')}."
    )
    return sentences


def _equations(fit: Fit) -> str:
    equations = fit.model.equations
    if sum(len(name + body) for name, body in (equations | fit.model.define).items()) > _LONGEST_EQUATIONS:
        general = f", each with the noise {maths('tau*X')} d{maths('W')}" if fit.noise.process_noise else ""
        return f" for {symbols(equations)}{general}"
    parts = []
    for state, rate in equations.items():
        if fit.noise.process_noise:
            tau = fit.noise.taus.get(state, f"tau_{state}")
            noise = f"{maths(f'{tau}*{state}')} d{maths(tau.replace('tau', 'W', 1))}"
            parts.append(f"d{maths(state)} = [{maths(rate)}] d{maths('t')} + {noise}")
        else:
            parts.append(f"d{maths(state)}/d{maths('t')} = {maths(rate)}")
    definitions = [f"{maths(name)} = {maths(body)}" for name, body in fit.model.define.items()]
    return f": {listing(parts)}" + (f", where {listing(definitions)}" if definitions else "")


def observation_noise(fit: Fit) -> str:
    words = fit.noise.about.removesuffix(", and process noise")
    words = re.sub(r"with one (\w+) a series", r"with a separate \1 for each series", words)
    return words.replace("sigma", "standard deviation") if "student" not in fit.noise.name else words


def best_fit(results: Results) -> list[str]:
    """The optimiser, and the intervals that rest on it."""
    name = main_fit(results)
    fit = results.fits[name] if name else None
    if not (fit and fit.least_squares):
        return []
    if not free_names(fit):
        return ["Every parameter was held, so the likelihood was only evaluated."]
    best = fit.least_squares
    sentences = [
        f"We maximised the likelihood by the Levenberg-Marquardt method {cite('levenberg_marquardt')} from "
        f"{count(best.search.starts, 'start')}, of which {best.search.reached_best:,} reached the optimum, "
        f"and finished with the method “{best.method}” of lmfit {cite('lmfit')}."
    ]
    if not results.of_trials:
        sentences.append(
            "Optima that cycled faster than the observation times can show were set aside, unless far better."
        )
    if not best.converged:
        sentences.append(f"The optimiser had {strong('not converged')}.")
    if fit.noise.process_noise:
        sentences.append(
            "That likelihood was approximated by an extended Kalman filter on the logarithms, with the "
            "initial values integrated out."
        )
    if any(one.spread for one in fit.variation.values()):
        sentences.append("The random effects were integrated out of it by Laplace’s approximation.")
    sentences.append(f"All intervals are at the {level_words(results.level)} level.")
    fits = fitted(results).values()
    if fit.profiles:
        sentences.append(
            f"Confidence intervals are from the profile likelihood {cite('profile_likelihood')}."
        )
    else:
        sentences.append("Confidence intervals are Wald intervals, from the curvature at the optimum.")
    resampled = {key: one for key, one in fitted(results).items() if one.bootstrap}
    if resampled:
        runs = next(iter(resampled.values())).bootstrap
        scope = "" if len(resampled) == len(fits) else f", for {listing(map(called, resampled))},"
        refits = next(iter(runs.values())).refits
        sentences.append(
            f"We also give{scope} those of the {listing(runs)} bootstrap, with {refits:,} refits "
            f"{cite('bootstrap')}."
        )
    if any(one.checks and one.checks.process_noise for one in fits):
        sentences.append(
            f"We tested for process noise by a likelihood ratio, with its null hypothesis on a boundary "
            f"{cite('boundary_test')}."
        )
    return sentences


def posterior(results: Results) -> list[str]:
    """The priors, the sampler and its diagnostics."""
    sampled = [name for name, fit in results.fits.items() if fit.posterior]
    if not sampled:
        return []
    main = main_fit(results)
    name = main if main in sampled else sampled[0]
    fit = results.fits[name]
    assert fit.posterior
    scope = f" of fit {called(name)}" if len(results.fits) > 1 else ""
    sentences = [_priors(fit, scope), _sampler(results.data, fit.posterior), _diagnostics(fit.posterior)]
    others = [results.fits[key] for key in sampled if key != name]
    if fit.noise.process_noise and any(not one.noise.process_noise for one in others):
        sentences.append(
            "Posteriors without process noise were sampled by the same moves, with no filter."
            if fit.posterior.correction is None
            else f"Posteriors without process noise were sampled {_with_emcee()}."
        )
    unconverged = [
        key
        for key, one in results.fits.items()
        if key != name and one.posterior and not one.posterior.converged
    ]
    if unconverged:
        sentences.append(f"Sampling had {strong('not converged')} for {listing(map(called, unconverged))}.")
    elif others:
        sentences.append(
            "The other posteriors converged." if others[1:] else "The other posterior converged."
        )
    if fit.checks and fit.checks.priors:
        sentences.append(
            f"We made posterior predictive checks {cite('predictive_checks')}, and measured sensitivity to "
            f"the priors by power scaling {cite('power_scaling')}."
        )
    return sentences


def _priors(fit: Fit, scope: str) -> str:
    with_prior = {name: info for name, info in fit.parameters.items() if info.prior}
    by_prior: dict[str, list[str]] = {}
    for name, info in with_prior.items():
        by_prior.setdefault(prior_in_words(info.prior), []).append(name)
    parts = [f"{prior} for {listing(map(maths, names), most=3)}" for prior, names in by_prior.items()]
    text = f"The priors{scope} were independent: {'; '.join(parts[:_MOST_PRIORS])}"
    if parts[_MOST_PRIORS:]:
        text += f"; and {len(parts) - _MOST_PRIORS} more, which the table of parameters lists"
    text += ". Each was cut off at its parameter’s range."
    defaults = list(
        dict.fromkeys(info.copy_of or name for name, info in with_prior.items() if info.default_prior)
    )
    if all(info.default_prior for info in with_prior.values()):
        text += " All were lynxfit’s defaults, which are scaled to the data."
    elif defaults:
        text += f" For {symbols(defaults)}, they were lynxfit’s defaults, which are scaled to the data."
    return text


def _with_emcee() -> str:
    return (
        f"with emcee {cite('emcee')}, by differential-evolution and independence moves "
        f"{cite('differential_evolution', 'independence_sampler')}"
    )


def _sampler(data: Data, posterior: Posterior) -> str:
    chains = (
        f"{count(posterior.ensembles, 'independent ensemble')} of {posterior.walkers} walkers took "
        f"{posterior.steps:,} steps each, warm-up included"
    )
    use = posterior.particle_filter
    if use is None:
        text = f"We sampled the posterior {_with_emcee()}; {chains}."
        if posterior.correction:  # as older run folders were made
            text += " The draws were then weighted by a particle filter’s likelihood."
        return text
    estimate = (
        f"The likelihood was estimated without bias by a guided particle filter {cite('particle_filter')}, "
        f"with {use.particles} particles and time steps of {duration(data, number(use.time_step, 2))}."
    )
    if posterior.correction:
        return (
            f"We sampled the posterior by adaptive importance sampling {cite('adaptive_importance')}. "
            f"{estimate}"
        )
    return (
        f"We sampled the posterior by pseudo-marginal MCMC {cite('pseudo_marginal')} {_with_emcee()}; "
        f"{chains}. {estimate}"
    )


def _diagnostics(posterior: Posterior) -> str:
    if posterior.correction:
        text = (
            f"The weights had an effective sample size of {decimals(posterior.correction.ess, 0)} and a "
            f"Pareto {maths('k')} of {decimals(posterior.correction.pareto_k, 2)}"
        )
    else:
        text = (
            f"The largest rank-normalised R-hat was {decimals(posterior.max_rhat, 3)}, and the smallest "
            f"effective sample size {decimals(posterior.min_ess, 0)} {cite('rhat')}"
        )
    return sentence(text if posterior.converged else f"{text}, so sampling had {strong('not converged')}")


def comparison(results: Results) -> list[str]:
    criteria = {
        "leave-future-out": f"leave-future-out cross-validation {cite('leave_future_out')}",
        "PSIS-LOO": f"Pareto-smoothed leave-one-out cross-validation {cite('psis_loo')}",
        "AICc": f"AICc {cite('aicc')}",
        "BIC": f"BIC {cite('bic')}",
    }
    used = dict.fromkeys(criteria[one.criterion] for one in results.comparison if len(one.rows) > 1)
    return [f"We compared fits by {listing(used)}."] if used else []


def forecast(results: Results) -> list[str]:
    if not any(fit.forecast and fit.forecast.validation for fit in paged(results).values()):
        return []
    return [
        "We tested forecasts by rolling-origin validation against two naive baselines, with the continuous "
        f"ranked probability score {cite('crps')}."
    ]


def dynamics(results: Results) -> list[str]:
    if not any(fit.dynamics and fit.dynamics.posterior for fit in results.fits.values()):
        return []
    return [
        "For a sample of posterior draws, we found the equilibria and their eigenvalues, and followed the "
        "deterministic equations to their attractor."
    ]


def software(results: Results) -> list[str]:
    versions = results.versions
    if "lynxfit" not in versions:
        return []
    libraries = [f"{title} {versions[name]}" for name, title in _LIBRARIES.items() if name in versions]
    used = listing([f"Python {versions.get('python', '')}".strip(), *libraries])
    return [f"We used lynxfit {versions['lynxfit']}, with {used}, and the seed {results.seed}."]
