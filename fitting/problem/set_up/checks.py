"""The lists of what is refused before a fit, and of what it is warned of."""

from fitting.errors import InputError
from fitting.problem.builder import ProblemBuilder
from fitting.problem.set_up import events, options, starts, windows, zeros
from fitting.results.diagnostics import Diagnostic

_REFUSALS = (
    events.refuse_unknown_experiments,
    windows.refuse_resets,
    windows.refuse_unclear_windows,
    starts.refuse_unclear_start,
)
_WARNINGS = (
    events.events_before_the_start,
    events.events_without_effect,
    events.repeats_out_of_step,
    events.repeats_moved_by_the_window,
    zeros.counts_at_a_curve_of_zero,
    zeros.zeros_kept_as_data,
    zeros.unobserved_series,
    starts.moved_starts,
    starts.held_at_different_times,
    starts.long_before_the_counts,
    starts.short_inputs,
    windows.counts_after_blanks,
    windows.first_counts_blank,
    options.idle_options,
    options.limit_on_some_series,
)


def refuse_unclear(builder: ProblemBuilder, lenient: bool) -> None:
    """Raise an InputError where a guess could give a wrong answer that looks fine.

    It is for a new fit. A stored one is put together again as it was. An option that does nothing is
    refused too, or only warned of if the study is `lenient`.
    """
    for refusal in _REFUSALS if builder.problem.data.over_time else ():
        refusal(builder)
    idle = next(options.idle_options(builder), None)
    if idle and not lenient:
        raise InputError(f"{builder.place}: {idle.text}")


def check_set_up(builder: ProblemBuilder) -> list[Diagnostic]:
    warnings = _WARNINGS if builder.problem.data.over_time else (options.idle_options,)
    return [record for warning in warnings for record in warning(builder)]
