"""What the fitted models imply, for the first page."""

from collections import Counter

from fitting.report.adequacy import needs_noise
from fitting.report.dynamics.cycles import (
    is_unlike_the_data,
    limit_cycle_shares,
    shares_in_words,
    unlike_share,
)
from fitting.report.estimates.statements import main_fit
from fitting.report.finding import Finding, Rank
from fitting.report.names import duration, symbols
from fitting.report.process_noise.statements import kind_of_cycles
from fitting.report.text import called, interval, known, listing, maths, number, percent
from fitting.results.base import Interval
from fitting.results.dynamics import DrawDynamics, FitDynamics, Outcome
from fitting.results.run import Data, Results

OUTCOMES: dict[Outcome, str] = {
    "damped": "damped coexistence",
    "cycles": "sustained cycles",
    "neutral": "neutral orbits",
    "predator_extinction": "predator extinction",
    "other": "loss of another species or unbounded growth",
    "undecided": "no clear outcome",
}
_ALONE: dict[Outcome, str] = {"damped": "a steady state", "other": "extinction or unbounded growth"}
_NOTABLE_GAP = 0.2  # between two posteriors' shares of an outcome: far beyond their Monte Carlo error


def outcome_name(fit: FitDynamics, outcome: Outcome) -> str:
    return (OUTCOMES | _ALONE if len(fit.best.states) == 1 else OUTCOMES)[outcome]


def _named_loss(fit: FitDynamics) -> str:
    """The states that die out, where the outcome's name does not say which."""
    return symbols(fit.lost) if fit.outcome == "other" and len(fit.best.states) > 1 else ""


def long_run_outcome(fit: FitDynamics) -> str:
    """The best fit's outcome, as a noun."""
    lost = _named_loss(fit)
    return f"the loss of {lost}" if lost else outcome_name(fit, fit.outcome)


def _has_unlike_cycle(data: Data, fit: FitDynamics) -> bool:
    return fit.cycle is not None and is_unlike_the_data(data, fit.best.cycles[fit.cycle].period)


def _agreeing(data: Data, fit: FitDynamics, draws: DrawDynamics) -> float:
    """The share of the draws that end as the best fit does."""
    if _named_loss(fit):
        return draws.same_loss
    if fit.outcome != "cycles":
        return draws.shares[fit.outcome]
    unlike = unlike_share(data, draws)
    return unlike if _has_unlike_cycle(data, fit) else draws.shares["cycles"] - unlike


def findings(results: Results) -> list[Finding]:
    fits = analysed(results)
    name = leading_fit(results)
    if name is None:
        return []
    subject = f"fit {called(name)}" if len(results.fits) > 1 else "the best fit"
    conditions = results.fits[name].conditions
    if conditions:
        kinds = Counter(map(long_run_outcome, conditions.values()))
        short = (
            f"In the long run: {listing(f'{kind} in {n}' for kind, n in kinds.items())} of {len(conditions)} "
            "conditions."
        )
        return [Finding(f"In the long run, {subject} gives {by_condition(conditions)}.", short=short)]
    if results.fits[name].noise.process_noise and kind_of_cycles(results, name):
        return []  # that of process noise says it better
    if needs_noise(results.fits[name]):
        subject += ", which lacks process noise,"
    text = f"In the long run, {subject} {best_outcome(results.data, fits[name])}."
    draws = fits[name].posterior
    if draws:
        same = _agreeing(results.data, fits[name], draws) == 1
        text += (
            " So does every posterior draw" if same else f" {draw_outcomes(results.data, fits[name], draws)}"
        )
        text += f"{unconverged(results, name)}.{_most_different_posterior(results, draws)}"
    draws = fits[name].posterior
    short = f"In the long run, {subject} gives {long_run_outcome(fits[name])}"
    if _has_unlike_cycle(results.data, fits[name]):
        short += " unlike any in the data"
    short += (
        f", as do {percent(_agreeing(results.data, fits[name], draws))} of draws{unconverged(results, name)}."
        if draws
        else "."
    )
    return [
        Finding(text, short=short),
        *(Finding(sentence, rank=Rank.LOW) for sentence in epsilon_limits(results)[:1]),
    ]


def by_condition(conditions: dict[str, FitDynamics]) -> str:
    groups: dict[str, list[str]] = {}
    for label, one in conditions.items():
        groups.setdefault(long_run_outcome(one), []).append(label)
    if len(groups) == 1:
        return f"{next(iter(groups))} in each of the {len(conditions)} conditions examined"
    return "; and ".join(f"{outcome} for {listing(labels, most=4)}" for outcome, labels in groups.items())


def _most_different_posterior(results: Results, draws: DrawDynamics) -> str:
    """The other posterior that differs most, if it differs enough to change the story."""
    gaps = [
        (fit.posterior.shares[outcome] - draws.shares[outcome], name, outcome, fit.posterior.shares[outcome])
        for name, fit in analysed(results).items()
        if fit.posterior and not unconverged(results, name)
        for outcome in OUTCOMES
    ]
    if not gaps:
        return ""
    gap, name, outcome, share = max(gaps)
    words = outcome_name(analysed(results)[name], outcome)
    if outcome == "cycles":
        words += ", of any period,"
    return f" Those of fit {called(name)} give {words} in {percent(share)}." if gap > _NOTABLE_GAP else ""


def analysed(results: Results) -> dict[str, FitDynamics]:
    return {name: fit.dynamics for name, fit in results.fits.items() if fit.dynamics}


def leading_fit(results: Results) -> str | None:
    """The main fit, unless only others have a posterior: then one of the same model if there is one."""
    fits = analysed(results)
    main = main_fit(results)
    model = results.fits[main].model.name if main else None

    def merit(name: str) -> tuple[bool, ...]:
        fit = results.fits[name]
        converged = bool(fit.posterior and fit.posterior.converged)
        return (bool(fits[name].posterior), name == main, fit.model.name == model, converged)

    return max(fits, key=merit, default=None)


def best_outcome(data: Data, fit: FitDynamics) -> str:
    """The end of a sentence whose subject is the fit."""
    if fit.outcome == "damped" and known(fit.period) and known(fit.half_life):
        period, half_life = (duration(data, number(time, 2)) for time in (fit.period, fit.half_life))
        return f"settles to an equilibrium, through oscillations of {period} that halve every {half_life}"
    if fit.outcome == "cycles" and fit.cycle is not None:
        unlike = ", unlike any cycle in the data" if _has_unlike_cycle(data, fit) else ""
        return (
            f"keeps to a limit cycle of {duration(data, number(fit.best.cycles[fit.cycle].period))}{unlike}"
        )
    if fit.outcome == "undecided" and fit.equilibrium is not None:
        point = fit.best.equilibria[fit.equilibrium]
        if point.stable is False and point.kind != "centre":
            return "leaves its unstable equilibrium, but reaches no cycle that could be found"
    lost = _named_loss(fit)
    if lost:
        return f"loses {lost}"
    if len(fit.best.states) == 1 and fit.outcome in _ALONE:
        return f"ends in {_ALONE[fit.outcome]}"
    return {
        "damped": "settles to an equilibrium at which the species coexist",
        "neutral": "follows a neutral orbit, whose size is set by its start, and not a limit cycle",
        "predator_extinction": "loses its predators",
        "other": "loses a species or grows without bound",
    }.get(fit.outcome, "reaches no equilibrium or cycle that could be found")


def draw_outcomes(data: Data, fit: FitDynamics, draws: DrawDynamics) -> str:
    shares = {
        outcome_name(fit, outcome): draws.shares[outcome] for outcome in OUTCOMES if outcome != "cycles"
    }
    shares |= limit_cycle_shares(data, draws)
    if _named_loss(fit):
        shares[long_run_outcome(fit)] = draws.same_loss
        shares[OUTCOMES["other"]] -= draws.same_loss
    return f"Posterior draws give {shares_in_words(shares)}"


def unconverged(results: Results, name: str) -> str:
    posterior = results.fits[name].posterior
    return ", but the sampling has not converged" if posterior and not posterior.converged else ""


def epsilon_limits(results: Results) -> list[str]:
    """For each fit with an ε that matters to a condition, the values for which the conditions hold."""
    sentences = []
    for name, fit in analysed(results).items():
        groups: dict[str, list[str]] = {}
        for condition in fit.conditions:
            if condition.epsilon is not None:
                groups.setdefault(epsilon_ranges(condition.epsilon), []).append(condition.name)
        if set(groups) - {epsilon_ranges([Interval(lower=None, upper=None)])}:
            parts = [
                f"{listing(names)} {'holds' if len(names) == 1 else 'hold'} for {span}"
                for span, names in groups.items()
            ]
            sentences.append(f"With all else as in fit {called(name)}, {'; '.join(parts)}.")
    return sentences


def epsilon_ranges(ranges: list[Interval]) -> str:
    epsilon = maths("epsilon")
    if any(one.lower is None and one.upper is None for one in ranges):
        return f"any {epsilon}"
    return (
        f"{epsilon} {listing((interval(r.lower, r.upper) for r in ranges), 'or')}"
        if ranges
        else f"no {epsilon}"
    )
