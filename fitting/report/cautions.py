"""Everything that the reader must be warned of. A warning that several fits share is given once."""

from collections.abc import Callable, Iterator

from fitting.report.appendices import FITS, IN_FULL
from fitting.report.estimates.agreement import widenings
from fitting.report.estimates.statements import bound_phrases, free_names, main_fit, with_status
from fitting.report.finding import Finding, Rank
from fitting.report.forecast.statements import baseline_wins, forecast_verdict
from fitting.report.names import fit_names, symbols
from fitting.report.posterior.statements import feature_name, pressed_phrases, surprising_checks
from fitting.report.text import (
    code,
    count,
    decimals,
    listing,
    maths,
    number,
    percent,
    sentence,
    strong,
    words_in,
)
from fitting.results.run import Fit, Results

LOG_SCALE_NOISE = ("lognormal", "student_t")
_MORE = "\ufdd2"  # where a warning is cut short for the first page
_ZEROS = f"Zeros count as {strong('below the detection limit')}, not as absence."
TOLERATED_FAILURES = 0.05  # share of the bootstrap's refits, or of the sampler's proposals


def cautions(results: Results) -> list[Finding]:
    groups: dict[Rank, dict[Callable[[Results], Iterator[str]], str]] = {  # each with its evidence
        Rank.FIRST: {
            _failures: IN_FULL,
            _not_converged: "chains|fits",
            _flat_lines: "fits",
            _conflicts: "chains",
        },
        Rank.HIGH: {
            _data: "data",
            _fit_warnings: IN_FULL,
            _censored_zeros: "data",
            _modes: "chains",
            _rivals: FITS,
            _lucky_searches: "residuals",
            _bounds: "sample",
        },
        Rank.NORMAL: {
            _autocorrelation: "residuals",
            _baselines: "forecast",
            _misfits: "chains",
            _pressed: "chains",
        },
        Rank.LOW: {_comparison: "compare", _failed_solves: "sample"},
    }
    return [
        Finding(
            text.replace(_MORE, ""), True, rank, evidence, _ZEROS if make is _censored_zeros else _cut(text)
        )
        for rank, makers in groups.items()
        for make, evidence in makers.items()
        for text in make(results)
    ]


def _cut(text: str) -> str:
    return text.partition(_MORE)[0].rstrip(" :,.") + "." if _MORE in text else ""


def _where(results: Results, test: Callable[[Fit], object]) -> str:
    """The fits that pass the test, in words; empty if none does."""
    names = [name for name, fit in results.fits.items() if test(fit)]
    return fit_names(results, names) if names else ""


def _grouped(results: Results, describe: Callable[[Fit], str]) -> dict[str, str]:
    """Each description that is not empty -> the fits that have it, in words."""
    names: dict[str, list[str]] = {}
    for name, fit in results.fits.items():
        if text := describe(fit):
            names.setdefault(text, []).append(name)
    return {text: fit_names(results, group) for text, group in names.items()}


def _each(results: Results, describe: Callable[[Fit], str]) -> str:
    """Such as "a in fit x; b in fits y and z"."""
    groups = _grouped(results, describe)
    return "; ".join(text if len(results.fits) == 1 else f"{text} in {fits}" for text, fits in groups.items())


def _each_briefly(results: Results, describe: Callable[[Fit], str]) -> str:
    """As `_each`, after a colon, with the main fit's first.

    The first page stops after that, or before if it is long. A fit other than the main one is always named.
    """
    if not (groups := _grouped(results, describe)):
        return ""
    own = describe(results.fits[main]) if (main := main_fit(results)) else ""
    first = own or next(iter(groups))
    parts = [
        first + _MORE * bool(own) + f" in {groups.pop(first)}" * (len(results.fits) > 1) + _MORE * (not own)
    ]
    parts += [f"{text} in {fits}" for text, fits in groups.items()]
    return _MORE * (words_in(own) > 9) + ": " + "; ".join(parts)


def _failures(results: Results) -> Iterator[str]:
    for step, message in dict.fromkeys(item for fit in results.fits.values() for item in fit.errors.items()):
        names = [name for name, fit in results.fits.items() if fit.errors.get(step) == message]
        yield f"The {code(step)} step {strong('failed')} for {fit_names(results, names)}: {sentence(message)}"
    for step, message in results.errors.items():
        yield f"The {code(step)} step {strong('failed')}: {sentence(message)}"


def _not_converged(results: Results) -> Iterator[str]:
    def reason(fit: Fit) -> str:
        if not fit.posterior or fit.posterior.converged:
            return ""
        return fit.posterior.verdict.removeprefix("not converged").strip(":. ") or "no reason was stored"

    if reasons := _each(results, reason):
        fits = _where(results, reason)
        shared = _grouped(results, reason)
        yield (
            f"Sampling has {strong('not converged')} for {fits}{_MORE} "
            f"({next(iter(shared)) if len(shared) == 1 else reasons}). Do not quote those posterior "
            "intervals, or anything computed from them."
        )
    if fits := _where(results, lambda fit: fit.least_squares and not fit.least_squares.converged):
        yield f"The optimiser has {strong('not converged')} for {fits}: a better fit may exist."


def _flat_lines(results: Results) -> Iterator[str]:
    if fits := _where(results, lambda fit: fit.least_squares and fit.least_squares.hardly_better_than_flat):
        yield (
            f"In {fits} the curve is {strong('hardly better than a flat line')}. The model does not "
            "capture these data, so its parameters mean little."
        )


def _conflicts(results: Results) -> Iterator[str]:
    def conflict(fit: Fit) -> str:
        if not fit.posterior or not (found := fit.posterior.conflict):
            return ""
        defaults = [name for name in found.priors if fit.parameters[name].default_prior]
        cause = "The best fit is too narrow a peak to hold much of the posterior."
        if defaults:
            cause = (
                f"The {strong('default prior')} of {symbols(defaults)} conflicts with the data. Give a prior "
                "that allows the best value, or quote the profile intervals."
            )
        elif found.priors:
            cause = f"The prior of {symbols(found.priors)} conflicts with the data. Check it and its units."
        return f"a typical draw has an nll {decimals(found.nll_above_best)} higher. {cause}"

    for found, fits in _grouped(results, conflict).items():
        yield f"The posterior of {fits} lies {strong('far from the best fit')}{_MORE}: {found}"


def _modes(results: Results) -> Iterator[str]:
    def others(fit: Fit) -> str:
        main, *rest = fit.posterior.modes if fit.posterior and fit.posterior.modes else [None]
        return "; ".join(
            f"{'a second' if index == 0 else 'another'} holds {percent(mode.share)} of the draws, near "
            + listing(
                f"{maths(name)}\u00a0=\u00a0{number(mode.medians[name])} (against "
                f"{number(main.medians[name])})"
                for name in mode.differs_in[:3]
            )
            for index, mode in enumerate(rest)
            if main and mode
        )

    for found, fits in _grouped(results, others).items():
        yield (
            f"The posterior of {fits} has {strong('several modes')}{_MORE}: {found}. Its intervals span "
            "them, and its means may lie between them."
        )


def _data(results: Results) -> Iterator[str]:
    return map(sentence, dict.fromkeys(results.data.warnings))


def _fit_warnings(results: Results) -> Iterator[str]:
    for text in dict.fromkeys(text for fit in results.fits.values() for text in fit.warnings):
        names = [name for name, fit in results.fits.items() if text in fit.warnings]
        scope = "" if len(names) == len(results.fits) else f"In {fit_names(results, names)}: "
        yield scope + sentence(text)


def _censored_zeros(results: Results) -> Iterator[str]:
    def censored(fit: Fit) -> str:
        """The zeros of an absent species are not among the fitted counts."""
        data, fitted = results.data, fit.least_squares.residuals if fit.least_squares else {}
        parts = [(f"[{name}]", one.series) for name, one in data.experiments.items()] or [("", data.series)]
        zeros = {
            name: sum(
                own[name].values.count(0)
                for owner, own in parts
                if name in own and (name + owner in fitted or not owner)
            )
            for name in fit.model.observe
            if fit.noise.series.get(name, fit.noise.name) in LOG_SCALE_NOISE
        }
        return listing(f"{count(n, 'zero')} in {data.series[name].label}" for name, n in zeros.items() if n)

    for found, fits in _grouped(results, censored).items():
        yield (
            f"The data have {found}. Under the log-scale noise of {fits}, a zero counts as "
            f"{strong('below the detection limit')}, not as absence."
        )


def _rivals(results: Results) -> Iterator[str]:
    if fits := _where(results, lambda fit: fit.least_squares and fit.least_squares.search.rivals):
        yield (
            f"In {fits}, {strong('rival optima')} with visibly different curves fit about as well as the "
            "best. Linearised and bootstrap intervals describe the best one only."
        )


def _lucky_searches(results: Results) -> Iterator[str]:
    def lucky(fit: Fit) -> bool:
        search = fit.least_squares.search if fit.least_squares else None
        return bool(
            search and search.starts > 1 and search.reached_best <= 1 and free_names(fit, noise=False)
        )

    if fits := _where(results, lucky):
        yield (
            f"In {fits}, no second start reached the best optimum, so a better one may exist. Try another "
            "seed."
        )


def _bounds(results: Results) -> Iterator[str]:
    if found := _each_briefly(results, lambda fit: listing(bound_phrases(fit), most=10)):
        yield f"The best fit lies {strong('on a bound')}, with no standard error{found}."
    if found := _each(results, lambda fit: symbols(with_status(fit, "flat"))):
        yield (
            f"The fit is {strong('flat')} in some parameters, so their best values are arbitrary and have "
            f"no standard error: {found}."
        )


def _autocorrelation(results: Results) -> Iterator[str]:
    def correlated(fit: Fit) -> bool:
        return bool(fit.least_squares and fit.least_squares.autocorrelated)

    def ignored(fit: Fit) -> bool:
        return correlated(fit) and not (fit.noise.ar1 or fit.noise.process_noise)

    if fits := _where(results, ignored):
        effects = [widening.summary for widening in widenings(results)[:1]]
        tried = any(fit.noise.ar1 for fit in results.fits.values())
        refused = any(any(one.censored) or 0 in one.values for one in results.data.series.values())
        advice = ["AR(1) errors, an option of normal and lognormal noise, allow for this."] * (
            not tried and not refused
        )
        scope = f", in {fits}" * (len(results.fits) > 1)
        own = (main := main_fit(results)) and ignored(results.fits[main])
        ending = _MORE + scope if own else scope + _MORE
        text = f"Residuals are {strong('autocorrelated')}, so intervals may be too narrow{ending}."
        yield " ".join([text, *effects, *advice])
    if fits := _where(results, lambda fit: correlated(fit) and fit.noise.ar1):
        yield f"The residuals of {fits} stay {strong('autocorrelated')} even with AR(1) errors."
    if fits := _where(results, lambda fit: correlated(fit) and fit.noise.process_noise):
        yield f"The residuals of {fits} stay {strong('autocorrelated')} even with process noise."


def _baselines(results: Results) -> Iterator[str]:
    yield from dict.fromkeys(
        f"Forecast: {f.forecast.assumed}" for f in results.fits.values() if f.forecast and f.forecast.assumed
    )
    validations = {
        n: f.forecast.validation for n, f in results.fits.items() if f.forecast and f.forecast.validation
    }
    if beaten := {name: validation for name, validation in validations.items() if baseline_wins(validation)}:
        winners = listing((f"“{w}”" for w in dict.fromkeys(v.winner for v in beaten.values())), "or")
        detail = f"On held-out data a naive baseline, {winners}, beats the model."
        if len(beaten) == 1:
            detail = forecast_verdict(*beaten.values())
        yield f"Do not rely on the {strong('forecast')} of {fit_names(results, beaten)}. {detail}"
    if doubtful := [name for name, v in validations.items() if v.failed_origins or v.unconverged_origins]:
        failed = sum(len(validations[name].failed_origins) for name in doubtful)
        unconverged = sum(len(validations[name].unconverged_origins) for name in doubtful)
        parts = [f"{count(failed, 'refit')} failed and went unscored"] if failed else []
        parts += [f"sampling had not converged for {count(unconverged, 'refit')}"] if unconverged else []
        yield f"In validating the forecast of {fit_names(results, doubtful)}, {listing(parts)}."


def _misfits(results: Results) -> Iterator[str]:
    def missed(fit: Fit) -> str:
        parts = [f"the {feature_name(results.data, check)}" for check in surprising_checks(fit)]
        if fit.checks and not fit.checks.coverage_ok:
            parts.append(
                f"the scatter (90\u00a0% intervals hold {percent(fit.checks.coverage_90)} of the data)"
            )
        return listing(parts)

    if found := _each_briefly(results, missed):
        yield f"Data simulated from the posterior do not match the observations{found}."


def _pressed(results: Results) -> Iterator[str]:
    if found := _each_briefly(results, lambda fit: listing(pressed_phrases(fit), most=10)):
        yield (f"The posterior piles up against a limit of its prior or range{found}.")


def _comparison(results: Results) -> Iterator[str]:
    rankings = [r for r in results.comparison if r.criterion == "PSIS-LOO" and len(r.rows) > 1]
    if shaky := [row for ranking in rankings for row in ranking.rows if row.high_pareto_k]:
        most = count(max(row.high_pareto_k for row in shaky), "observation")
        yield (
            "PSIS-LOO is unreliable for "
            f"{'up to ' if len({row.high_pareto_k for row in shaky}) > 1 else ''}{most} (Pareto k above "
            f"0.7) in {fit_names(results, (row.fit for row in shaky))}; check the ranking against AICc."
        )


def _failed_solves(results: Results) -> Iterator[str]:
    def refits(fit: Fit) -> str:
        return listing(
            f"{run.failed:,} of {run.refits:,} {kind} refits"
            for kind, run in fit.bootstrap.items()
            if run.failed > TOLERATED_FAILURES * run.refits
        )

    def proposals(fit: Fit) -> str:
        share = fit.posterior.failed_solves if fit.posterior else 0
        return percent(share) if share > TOLERATED_FAILURES else ""

    if found := _each(results, refits):
        yield f"Bootstrap refits failed and were left out, which may narrow its intervals: {found}."
    if found := _each(results, proposals):
        yield (
            f"The model could not be solved for some of the sampler’s proposals, which were refused: {found}."
        )
    if found := _each(
        results, lambda fit: symbols(n for n, p in fit.profiles.items() if p.verdict == "not_followed")
    ):
        yield f"Some profiles could not be followed to their ends, so a limit may have been missed: {found}."
