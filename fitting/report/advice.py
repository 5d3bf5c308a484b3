"""What to do next: one sentence, for the gravest thing that stands between the reader and a conclusion."""

from fitting.report.diagnostics.rules import diagnose
from fitting.report.estimates.statements import free_names, main_fit
from fitting.report.explore.statements import next_step as after_exploring
from fitting.report.names import symbols
from fitting.report.posterior.statements import cause_under_process_noise
from fitting.report.process_noise.statements import noisy_twin
from fitting.report.text import called, code
from fitting.report.trials.advice import next_step_of_trials
from fitting.results.run import Fit, Results

_MOST_NAMED = 3  # parameters, so that the advice stays on one line


def next_step(results: Results) -> str:
    """The answer to the main fit's gravest diagnostic, or else the next analysis that would add something."""
    name = main_fit(results)
    if name is None:
        return "Mend the cause of the failure, and run the same command."
    fit = results.fits[name]
    records = diagnose(results)
    if results.of_trials:
        return next_step_of_trials(results, name, records)
    codes = {record.code for record in records if record.fit == name}
    reading_in_doubt = any(record.severity == "set_up" and not record.fit for record in records)
    set_up_in_doubt = any(record.severity == "set_up" and record.fit == name for record in records)
    undetermined = symbols(_undetermined(fit)[:_MOST_NAMED], "or")
    twin = noisy_twin(results, name)
    cause = cause_under_process_noise(fit.posterior) if fit.posterior else None
    cases = [
        ("step_failed" in codes, "Mend the cause of the failed step, and run the same command to resume."),
        (set_up_in_doubt, "Settle the doubt about the set-up first, since it may cause all the rest."),
        (reading_in_doubt, f"Check with {code('lynxfit data')} that the file was read as you meant."),
        ("process_noise_needed" in codes and not twin, f"Repeat the command with {code('--process-noise')}."),
        (results.explore, after_exploring(results)),
        ("flat_line" in codes, f"Check the columns, then try another {code('--model')}."),
        (cause, cause.remedy if cause else ""),
        (
            "not_converged" in codes,
            f"Hold {undetermined or 'a parameter'} at a known value, or give narrower priors, and run again.",
        ),
        ("prior_conflict" in codes, "Revise the prior that conflicts with the data."),
        ("process_noise_needed" in codes, _quote_twin(results, name, twin or "")),
        (fit.noise_floor and fit.posterior, "Quote the posterior, and not the best fit."),
        (fit.noise_floor, f"For intervals to quote, add {code('--steps sample,report')}."),
        (
            undetermined,
            f"Measure {undetermined} apart from these counts, or give a prior from what is known.",
        ),
        (
            "autocorrelated" in codes,
            f"See whether {code('--ar1')} or {code('--process-noise')} widens the intervals.",
        ),
        (
            not (fit.posterior or fit.profiles),
            f"For intervals to quote, add {code('--steps sample,profile,report')}.",
        ),
        (len(results.fits) == 1, f"Compare it with a rival, by a second {code('--model')}."),
        (not fit.forecast, f"Test its forecasts on held-out data, with {code('--steps all')}."),
    ]
    return next((advice for holds, advice in cases if holds), f"Quote the intervals of fit {called(name)}.")


def _quote_twin(results: Results, name: str, twin: str) -> str:
    advice = f"For uncertainty, quote fit {called(twin)}"
    ranked_worse = any(
        row.fit == twin and not row.tied_with_best for one in results.comparison for row in one.rows
    )
    return f"{advice}: it ranks lower, but {called(name)} fails a check." if ranked_worse else f"{advice}."


def _undetermined(fit: Fit) -> list[str]:
    """The free parameters that have an open profile interval, or no standard error."""
    estimates = fit.least_squares.parameters if fit.least_squares else {}
    return [
        name
        for name in free_names(fit, noise=False)
        if (name in fit.profiles and fit.profiles[name].has_open_side)
        or (name in estimates and estimates[name].status != "ok")
    ]
