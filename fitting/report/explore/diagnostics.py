"""What the user must be told of a fit whose model was chosen on the same counts."""

from collections.abc import Iterator

from fitting.models.candidates import NO_INTERACTION
from fitting.report.diagnostics.process_noise import rough_approximation
from fitting.report.explore.statements import interaction_in_doubt
from fitting.report.text import called, code, count, decimals, known, listing, percent, sentence, strong
from fitting.results.diagnostics import Diagnostic
from fitting.results.exploration import Exploration, LeftOut
from fitting.results.run import Results

_MOST_NAMED = 3  # candidates, which keeps a warning to a line or two
_OTHER_OPTIMUM = 1.0  # in nll; two descents to one optimum agree far better


def of_exploration(results: Results) -> Iterator[Diagnostic]:
    found = results.explore
    if found:
        yield from _no_interaction_shown(found)
        yield from _chosen_model(found)
        yield from _left_out(found)
        yield from _rough_weights(results, found)
        yield from _optima_differ(results, found)


def _no_interaction_shown(found: Exploration) -> Iterator[Diagnostic]:
    if not interaction_in_doubt(found):
        return
    rival = next(one for one in found.candidates if one.response == NO_INTERACTION)
    how = "best" if rival.name == found.best else "about as well"
    yield Diagnostic.headed(
        "no_interaction_shown",
        "warning",
        f"A model with {strong('no interaction')} explains the counts {how}",
        detail=f"{code(rival.name)} has {percent(rival.weight)} of the weight",
        remedy="That is no proof that the species do not interact, but any response rests on assuming it.",
        numbers={"weight": 1 - found.conclusions["interaction"].weight},
        names=[rival.name],
    )


def _chosen_model(found: Exploration) -> Iterator[Diagnostic]:
    rivals = len(found.supported) - 1
    if rivals:
        remedy = f"Quote what also holds for the {count(rivals, 'other supported candidate')}."
    else:
        remedy = "No other candidate comes close, but a model that was not tried may."
    if len(found.candidates) > 1 or "process_noise" in found.conclusions:
        yield Diagnostic.headed(
            "chosen_model",
            "warning",
            f"The intervals {strong('ignore the choice of model')}, and may be too narrow",
            detail=f"{called(found.best)} was chosen on these same counts, and its dynamics and risks "
            "take it as given too",
            remedy=remedy,
            numbers={"candidates": len(found.candidates), "weight": found.candidates[0].weight},
            names=[found.best],
        )


def _left_out(found: Exploration) -> Iterator[Diagnostic]:
    """One warning for each kind of reason, by the words before any detail."""
    by_kind: dict[str, list[LeftOut]] = {}
    for one in found.left_out:
        by_kind.setdefault(one.reason.partition(":")[0], []).append(one)
    for group in by_kind.values():
        names = list(dict.fromkeys(one.candidate for one in group))
        noises = {one.process_noise for one in group}
        how = ""
        if len(noises) == 1:
            how = " with process noise" if True in noises else " without process noise"
        yield Diagnostic.headed(
            "candidates_left_out",
            "warning",
            f"Left out of the choice{how}: {listing(map(code, names), most=_MOST_NAMED)}",
            remedy=sentence(f"For {code(names[0])}, the reason is this: {group[0].reason}"),
            names=names,
        )


def _rough_weights(results: Results, found: Exploration) -> Iterator[Diagnostic]:
    """Only the full fit checks the Gaussian filter against the particle filter."""
    fit = results.fits.get(found.best)
    if fit and (fit.noise_floor or any(rough_approximation(results, found.best))):
        yield Diagnostic.headed(
            "rough_weights",
            "warning",
            f"The candidates’ weights are {strong('only a rough guide')}",
            detail="they rest on the Gaussian filter, which is a poor approximation for these counts",
            remedy=f"Give the leading candidates to {code('lynxfit fit --process-noise')}, and compare them.",
        )


def _optima_differ(results: Results, found: Exploration) -> Iterator[Diagnostic]:
    """The full fit makes a search of its own, so each checks the other."""
    fit = results.fits.get(found.best)
    if (
        not (fit and fit.least_squares)
        or fit.noise_floor
        or bool(fit.noise.process_noise) != found.process_noise
    ):
        return
    best = fit.least_squares
    nll = best.approximate_nll if known(best.approximate_nll) else best.nll
    gap = nll - found.candidates[0].nll
    if gap > _OTHER_OPTIMUM:
        yield Diagnostic.headed(
            "screening_found_better",
            "warning",
            "The full fit missed an optimum that the screening found",
            detail=f"its nll is higher by {decimals(gap)}",
            remedy=f"Run again with another {code('--seed')}, or with more {code('starts')}.",
            numbers={"gap": gap},
        )
