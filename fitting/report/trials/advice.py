"""What to do next with feeding trials."""

from collections.abc import Sequence

from fitting.report.estimates.statements import free_names
from fitting.report.text import called, code
from fitting.results.diagnostics import Diagnostic
from fitting.results.run import Results

# The gravest first. The remedy of each is the advice.
_WITH_REMEDIES = (
    "overdispersed",
    "trials_merged",
    "prior_conflict",
    "too_few_densities",
    "lack_of_fit",
    "never_saturated",
    "densities_too_high",
)
_DOUBTS = ("trial_column_guessed", "offered_is_a_density", "dead_taken_as_eaten")  # which come before all


def next_step_of_trials(results: Results, name: str, records: Sequence[Diagnostic]) -> str:
    """`name` is the main fit, and `records` are the run's diagnostics."""
    fit = results.fits[name]
    own = {record.code: record for record in records if record.fit in ("", name)}
    if "step_failed" in own:
        return "Mend the cause of the failed step, and run the same command to resume."
    if any(key in own for key in _DOUBTS):
        return "Settle the doubt about the columns first, since it may cause all the rest."
    if "not_converged" in own:
        return f"Give narrower priors with {code('--prior')}, or hold a parameter with {code('--set')}."
    for key in _WITH_REMEDIES:
        if key in own and own[key].remedy:
            return own[key].remedy
    if not free_names(fit):
        return f"To estimate a parameter, leave out its {code('--set')}."
    if not (fit.posterior or fit.profiles):
        return f"For intervals to quote, add {code('--steps sample,profile,compare,report')}."
    if len(results.fits) == 1:
        return f"Compare it with a rival, by a second {code('--response')}."
    return f"Quote the intervals of {called(name)}, and say which other responses the data support."
