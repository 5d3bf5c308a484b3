"""Rules about scenarios: when their numbers say less than they seem to."""

import math
from collections.abc import Iterator

from fitting.report.names import symbols
from fitting.report.scenarios.statements import outcome_label, shown_fit
from fitting.report.text import code, known, listing, number, percent, printable
from fitting.results.diagnostics import Diagnostic, Severity
from fitting.results.run import Results
from fitting.results.scenarios import BASELINE, WANTED_RISK_ERROR, Outcome

# The usual path goes this many times past the highest or the lowest count. Less is within what a cycle or a
# trend that the counts do show would reach.
_FAR_OUTSIDE = 3
_ERROR_SLACK = 1.1  # a risk's error is itself known only to about a tenth
_ESS_MARGIN = 1.5  # on the effective size that is advised, so that following the advice is enough
_MOST_NAMED = 3


def about_scenarios(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    if fit.projection is None:
        return
    yield from _left_out(results, name)
    yield from _missed(results, name)
    yield from _failed_paths(results, name)
    if not fit.projection.asked:
        return
    # The report gives one fit's scenarios, so the doubts about the others' are kept off its first page.
    is_shown = name == shown_fit(results)
    for rule in (_best_fit_only, _far_outside, _rests_on_prior, _inputs_held, _risk_error):
        for record in rule(results, name):
            yield record if is_shown else record.model_copy(update={"severity": "detail"})


def _quoted(scenarios: list[str]) -> str:
    names = ["the baseline" if one == BASELINE else f"“{printable(one)}”" for one in scenarios]
    return listing(names, most=_MOST_NAMED)


def _left_out(results: Results, name: str) -> Iterator[Diagnostic]:
    projection = results.fits[name].projection
    for scenario, reason in projection.left_out.items() if projection else ():
        yield Diagnostic.headed(
            "scenario_left_out",
            "detail",
            f"Scenario “{printable(scenario)}” was not run",
            printable(reason),
            names=[scenario],
        )


def _missed(results: Results, name: str) -> Iterator[Diagnostic]:
    projection = results.fits[name].projection
    for scenario, info in projection.scenarios.items() if projection else ():
        if info.missed:
            yield Diagnostic.headed(
                "scenario_missed",
                "warning",
                f"Part or all of “{printable(scenario)}” does not happen in "
                f"{listing(map(printable, info.missed), most=_MOST_NAMED)}",
                "it comes before that experiment’s last count, or past its horizon",
                remedy=f"Give the scenario an earlier {code('from')}, or the fit a longer horizon.",
                names=info.missed,
            )


def _failed_paths(results: Results, name: str) -> Iterator[Diagnostic]:
    shares = {
        scenario: max(one.failed_paths / one.paths for one in outcomes.values())
        for scenario, outcomes in results.fits[name].scenarios.items()
    }
    failing = [scenario for scenario, share in shares.items() if share]
    if not failing:
        return
    worst = max(shares.values())
    severity: Severity = "warning" if worst > WANTED_RISK_ERROR else "detail"
    yield Diagnostic.headed(
        "failed_paths",
        severity,
        "Some paths could not be solved to the horizon",
        f"up to {percent(worst)} of those of {_quoted(failing)}",
        remedy="The risks count them as having fallen, and the outcomes leave them out. Look for a "
        "population or a rate that can grow without bound, or give a shorter horizon.",
        numbers={"share": worst},
        names=failing,
    )


def _best_fit_only(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    if fit.posterior is None and any(one.role == "free" for one in fit.parameters.values()):
        again = (
            f"lynxfit run study.toml --out . --steps {','.join(dict.fromkeys(['sample', *results.steps]))}"
        )
        yield Diagnostic.headed(
            "best_fit_only",
            "warning",
            "Scenarios and risks are from the best fit alone",
            "they leave out the parameters’ uncertainty",
            remedy=f"Add the step {code('sample')}: in a run folder, {code(again)}.",
        )


def _known_range(results: Results, name: str, outcome: Outcome) -> tuple[float, float]:
    """Of a series' counts in all the experiments or, if it has none, of its fitted curve."""
    if outcome.series in results.data.series:
        values = results.data.series[outcome.series].values
    else:
        best = results.fits[name].least_squares
        assert best
        every = best.curves.experiments.values() or [best.curves]
        values = [x for curves in every for x in curves.series.get(outcome.series, []) if known(x)]
    return min(values, default=math.nan), max(values, default=math.nan)


def _far_outside(results: Results, name: str) -> Iterator[Diagnostic]:
    """By the median over the paths of the highest and of the lowest value."""
    found: list[tuple[float, str, str]] = []
    for scenario, outcomes in results.fits[name].scenarios.items():
        for one in outcomes.values():
            if not one.lowest or one.is_absent or 2 * one.failed_paths >= one.paths:
                continue
            low, high = _known_range(results, name, one)
            label, lowest = outcome_label(results, name, one), one.lowest[49]
            if high > 0 and one.highest > _FAR_OUTSIDE * high:
                words = f"{label} up to {number(one.highest)}, against {number(high)} at most"
                found.append((one.highest / high, scenario, words))
            if low > 0 and lowest < low / _FAR_OUTSIDE:
                words = f"{label} down to {number(lowest)}, against {number(low)} at least"
                found.append((low / lowest if lowest > 0 else math.inf, scenario, words))
    if not found:
        return
    factor, scenario, words = max(found)
    scenarios = list(dict.fromkeys(one for _, one, _ in found))
    yield Diagnostic.headed(
        "outside_data_range",
        "warning",
        f"Under {_quoted(scenarios)}, the populations go far outside the range of the data",
        f"{_quoted([scenario])} typically takes {words}",
        remedy="No count tests the model there.",
        numbers={"factor": factor},
        names=scenarios,
    )


def _rests_on_prior(results: Results, name: str) -> Iterator[Diagnostic]:
    """A scenario rests on the parameters that its expressions read, and on those that its outcomes follow."""
    fit = results.fits[name]
    assert fit.projection
    priors = fit.checks.priors if fit.checks else {}
    from_prior = [key for key, check in priors.items() if check.source == "prior"]
    scenarios, parameters = [], []
    for scenario, outcomes in fit.scenarios.items():
        followed = {key for one in outcomes.values() for key in one.influences}
        read = fit.projection.scenarios[scenario].uses if scenario != BASELINE else []
        own = [key for key in from_prior if key in followed or key.partition("[")[0] in read]
        if own:
            scenarios.append(scenario)
            parameters += own
    if scenarios:
        parameters = list(dict.fromkeys(parameters))
        named = symbols(parameters[:_MOST_NAMED])
        yield Diagnostic.headed(
            "scenario_rests_on_prior",
            "warning",
            f"The outcome of {_quoted(scenarios)} rests on {named}, which the prior decides",
            remedy="Give a prior from what is known, and see how much the outcome moves.",
            names=parameters,
        )


def _inputs_held(results: Results, name: str) -> Iterator[Diagnostic]:
    projection = results.fits[name].projection
    assert projection
    if projection.inputs_held:
        names = symbols(projection.inputs_held)
        yield Diagnostic(
            code="inputs_assumed",
            severity="caution",
            message=f"The data do not give {names} up to the horizon, so its last value is assumed to hold.",
            remedy=f"A scenario’s {code('set')} can give another.",
            names=projection.inputs_held,
        )


def _risk_error(results: Results, name: str) -> Iterator[Diagnostic]:
    fit = results.fits[name]
    errors = [
        one.risk_se for outcomes in fit.scenarios.values() for one in outcomes.values() if known(one.risk_se)
    ]
    worst = max(errors, default=0.0)
    if fit.posterior is None or worst <= _ERROR_SLACK * WANTED_RISK_ERROR:
        return
    posterior = fit.posterior
    has = max(posterior.min_ess if known(posterior.min_ess) else 0, posterior.requested_ess or 0)
    needed = 1000 * math.ceil(_ESS_MARGIN * has * (worst / WANTED_RISK_ERROR) ** 2 / 1000)
    yield Diagnostic.headed(
        "risk_error",
        "detail",
        f"A risk’s Monte Carlo error is above {percent(WANTED_RISK_ERROR)}",
        f"up to {percent(worst)}, because of the posterior’s effective size",
        remedy=f"Sample for longer, with {code(f'ess = {needed}')} in the fit’s table.",
        numbers={"risk_se": worst, "needed_ess": needed},
    )
