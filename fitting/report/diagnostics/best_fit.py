"""Rules about the best fit, its residuals, its profiles and its bootstrap."""

from collections.abc import Iterator

from fitting.report.estimates.agreement import widenings
from fitting.report.estimates.statements import bound_phrases, free_names, with_status
from fitting.report.names import symbols
from fitting.report.text import count, listing, strong
from fitting.results.diagnostics import Diagnostic
from fitting.results.run import Data, Fit, Results

LOG_SCALE_NOISE = ("lognormal", "student_t")
TOLERATED_FAILURES = 0.05  # of refits or proposals: as much as a 95 % interval leaves out
MOST_LISTED = 10  # parameters in one warning, which should stay a line or two


def optimiser_not_converged(results: Results, name: str) -> Iterator[Diagnostic]:
    best = results.fits[name].least_squares
    if best and not best.converged:
        yield Diagnostic.headed(
            "optimiser_not_converged",
            "error",
            f"The optimiser has {strong('not converged')}",
            detail="a better fit may exist",
        )


def flat_line(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    best = fit.least_squares
    if not (best and best.hardly_better_than_flat):
        return
    if fit.noise.process_noise and not best.autocorrelated:  # the counts have no pattern that it misses
        yield Diagnostic.headed(
            "steady_population",
            "caution",
            f"Scatter about a {strong('steady level')} describes these counts about as well",
            detail="they say little of the rates",
            numbers={"nll": best.nll, "flat_nll": best.flat_nll},
        )
    else:
        yield Diagnostic.headed(
            "flat_line",
            "error",
            f"The curve is {strong('hardly better than a flat line')}",
            detail="the model does not capture these data, so its parameters mean little",
            numbers={"nll": best.nll, "flat_nll": best.flat_nll},
        )


def censored_zeros(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    zeros = {
        series: _fitted_zeros(results.data, fit, series)
        for series in fit.model.observe
        if fit.noise.series.get(series, fit.noise.name) in LOG_SCALE_NOISE
    }
    zeros = {series: amount for series, amount in zeros.items() if amount}
    if zeros:
        places = listing(
            f"{count(amount, 'zero')} in {results.data.series[series].label}"
            for series, amount in zeros.items()
        )
        yield Diagnostic.headed(
            "censored_zeros",
            "warning",
            f"Zeros count as {strong('below the detection limit')}, not as absence",
            detail=f"the noise is on the log scale, and the data have {places}",
            numbers={"zeros": sum(zeros.values())},
            names=list(zeros),
        )


def _fitted_zeros(data: Data, fit: Fit, series: str) -> int:
    """The zeros of a species that is absent from an experiment are not among the fitted counts."""
    if not data.experiments:
        return data.series[series].values.count(0) if series in data.series else 0
    residuals = fit.least_squares.residuals if fit.least_squares else {}
    return sum(
        experiment.series[series].values.count(0)
        for owner, experiment in data.experiments.items()
        if series in experiment.series and f"{series}[{owner}]" in residuals
    )


def rival_optima(results: Results, name: str) -> Iterator[Diagnostic]:
    best = results.fits[name].least_squares
    if best and best.search.rivals:
        yield Diagnostic.headed(
            "rival_optima",
            "warning",
            f"There are {strong('rival optima')}",
            detail="their curves differ visibly, but fit about as well as the best",
            remedy="Read linearised and bootstrap intervals as describing the best one only.",
            numbers={"rivals": len(best.search.rivals)},
        )


def optimum_found_once(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    if fit.least_squares is None or not free_names(fit, noise=False):
        return
    search = fit.least_squares.search
    if search.starts > 1 and search.reached_best <= 1:
        yield Diagnostic.headed(
            "optimum_found_once",
            "warning",
            "A better optimum may exist",
            detail="no second start reached the best one",
            remedy="Try another seed.",
            numbers={"starts": search.starts, "reached_best": search.reached_best},
        )


def on_bound(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    parameters = with_status(fit, "lower_bound", "upper_bound")
    if parameters:
        yield Diagnostic.headed(
            "on_bound",
            "warning",
            f"The best fit lies {strong('on a bound')} (no standard error)",
            detail=listing(bound_phrases(fit), most=MOST_LISTED),
            names=parameters,
        )


def flat_parameters(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    # A copy on which no count depends is flat by the design, and is not quoted.
    unquoted = {key for key, info in fit.parameters.items() if info.copy_of and not info.acts}
    parameters = [key for key in with_status(fit, "flat") if key not in unquoted]
    if parameters:
        yield Diagnostic.headed(
            "flat_parameters",
            "warning",
            f"The fit is {strong('flat')} in some parameters, so their best values are arbitrary and have "
            "no standard error",
            detail=symbols(parameters),
            names=parameters,
        )


def autocorrelated(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    if not (fit.least_squares and fit.least_squares.autocorrelated):
        return
    if fit.noise.ar1 or fit.noise.process_noise:
        allowance = "AR(1) errors" if fit.noise.ar1 else "process noise"
        headline = f"Residuals stay {strong('autocorrelated')} even with {allowance}"
        yield Diagnostic.headed("still_autocorrelated", "caution", headline)
    else:
        headline = f"Residuals are {strong('autocorrelated')}"
        effects = widenings(results)
        if not effects or any(effect.widens for effect in effects):
            headline += ", so intervals may be too narrow"
        yield Diagnostic.headed("autocorrelated", "caution", headline, remedy=_ar1_advice(results))


def _ar1_advice(results: Results) -> str:
    """What AR(1) errors did in this study, or else that they can be tried, if the data allow them."""
    effects = widenings(results)
    if effects:
        return " ".join(effect.summary for effect in effects)
    tried = any(fit.noise.ar1 for fit in results.fits.values())
    refused = any(any(one.censored) or 0 in one.values for one in results.data.series.values())
    if tried or refused:
        return ""
    return "AR(1) errors, an option of normal and lognormal noise, allow for this."


def failed_refits(results: Results, name: str) -> Iterator[Diagnostic]:
    for kind, bootstrap in results.fits[name].bootstrap.items():
        if bootstrap.failed > TOLERATED_FAILURES * bootstrap.refits:
            yield Diagnostic.headed(
                "failed_refits",
                "detail",
                "Bootstrap refits failed and were left out, which may narrow the intervals",
                detail=f"{bootstrap.failed:,} of {bootstrap.refits:,} {kind} refits",
                numbers={"failed": bootstrap.failed, "refits": bootstrap.refits},
                names=[kind],
            )


def profile_not_followed(results: Results, name: str) -> Iterator[Diagnostic]:
    profiles = results.fits[name].profiles
    parameters = [key for key, profile in profiles.items() if profile.verdict == "not_followed"]
    if parameters:
        yield Diagnostic.headed(
            "profile_not_followed",
            "detail",
            "Some profiles could not be followed to their ends, so a limit may have been missed",
            detail=symbols(parameters),
            names=parameters,
        )
