"""A finished run in a screenful."""

import shutil
import textwrap
from collections.abc import Mapping
from pathlib import Path

from fitting.report.advice import next_step
from fitting.report.estimates.statements import free_names, main_fit, unlisted_copies
from fitting.report.experiments.statements import sharing
from fitting.report.explore.terminal import exploration_lines
from fitting.report.finding import Rank
from fitting.report.findings import findings, warnings_of
from fitting.report.names import dated, titles
from fitting.report.posterior.statements import how_sampled, role_of_prior
from fitting.report.scenarios.terminal import finding_lines
from fitting.report.text import digits_for, plain, printable, shortened, with_titles
from fitting.report.trials.statements import support_in_words
from fitting.results.fits import Estimate
from fitting.results.run import Fit, Results

_SCREEN_LINES = 22  # of a 24-line terminal, less the closing two
_SCREEN_COLUMNS = 80
_MOST_ROWS = 10  # of estimates, which leaves half the screen for warnings
_NARROWEST = 40  # columns to wrap to
_UNWRAPPED = 10_000  # columns, where the output is no terminal
_STATUS = {
    "lower_bound": "on its lower bound",
    "upper_bound": "on its upper bound",
    "flat": "not determined",
    "follows_bound": "follows a bound",
}


def _wrapped(text: str, lead: str) -> str:
    width = min(shutil.get_terminal_size((_UNWRAPPED, _SCREEN_LINES)).columns, _UNWRAPPED)
    return textwrap.fill(text, max(width, _NARROWEST), initial_indent=lead, subsequent_indent="  ")


def _estimate(estimate: Estimate) -> str:
    value = (
        "unbounded"
        if estimate.value is None
        else f"{estimate.value:.{digits_for(estimate.value, estimate.stderr, 4) + 1}g}"
    )
    return (
        f"{value} ± {estimate.stderr:.2g}"
        if estimate.stderr is not None
        else f"{value} ({_STATUS[estimate.status]})"
    )


def _fit_lines(results: Results, name: str, most: int | None = None) -> list[str]:
    """With a limit of `most` rows, only of the free parameters."""
    fit = results.fits[name]
    best, posterior = fit.least_squares, fit.posterior
    if best is None:
        return [f"{name}: FAILED", ""]
    search = best.search
    reached = f"; {search.reached_best} of {search.starts} starts reached it" if search.starts > 1 else ""
    label = f"{name}, {fit.title}" if fit.title else name
    lines = [f"{label}: nll {best.nll:.3f}, sum of squares {best.sse:.6g}{reached}"]
    many = unlisted_copies(fit)
    rows = {
        key: _estimate(estimate)
        for key, estimate in best.parameters.items()
        if estimate.status != "fixed" and key not in many
    }
    if most:
        rows = {key: rows[key] for key in free_names(fit)[:most] if key in rows}
    widths = max(map(len, rows), default=0), max(map(len, rows.values()), default=0)
    for key, text in rows.items():
        line = f"  {key:<{widths[0]}}  {text:<{widths[1]}}"
        if posterior:
            marginal = posterior.parameters[key]
            form = f".{digits_for(marginal.q50, marginal.sd) + 1}g"
            shown = marginal.shown
            ends = f"{100 * shown.level:.6g} %: {shown.lower:{form}} to {shown.upper:{form}}"
            line += f"  posterior {marginal.q50:{form}} ({ends})"
        if results.of_trials:  # where a column that was misread shows first
            line += f"  {fit.parameters[key].unit}"
        lines.append(line.rstrip())
    left_out = len(free_names(fit)) - len(rows)
    if most and left_out:
        lines.append(f"  and {left_out} more")
    if many:
        lines.append(
            "  results.json has the copies of "
            f"{', '.join(sorted({fit.parameters[key].copy_of for key in many}))}"
        )
    if len(set(fit.starts.values())) > 1:
        lines.append("  Initial values hold at each experiment's own start")
    elif fit.start is not None:
        lines.append(f"  Initial values hold at time {fit.start:.10g}{dated(results.data, fit.start)}")
    shared = plain(sharing(fit)) if fit.starts else ""
    if shared:
        lines.append(f"  {shared[0].upper()}{shared[1:]}")
    if posterior:
        state = "converged" if posterior.converged else "not converged"
        lines.append(
            f"  Posterior {state}; effective size {posterior.min_ess:.0f}, R-hat {posterior.max_rhat:.3f}"
        )
    if fit.noise.process_noise:
        lines += [_wrapped(plain(text), "  ") for text in _of_process_noise(fit)]
    return [*lines, ""]


def _of_process_noise(fit: Fit) -> list[str]:
    texts = ["The nll has initial values integrated out: do not compare it with a plain fit's"]
    if fit.posterior and how_sampled(fit.posterior):
        texts.append(f"Sampled by {how_sampled(fit.posterior)}")
    if role_of_prior(fit):
        texts.append(f"The prior {', and '.join(role_of_prior(fit))}")
    return texts


def summarise(results: Results, out: Path, verbose: bool) -> str:
    reported = "report" in results.steps
    explored = [_wrapped(line, "") for line in exploration_lines(results, verbose)]
    if verbose:
        files = ["report.html", "report.pdf", "results.json"] if reported else ["results.json"]
        return "\n".join(
            [*explored, *_everything(results), f"Wrote {', '.join(str(out / name) for name in files)}"]
        )
    main = main_fit(results)
    lines = [_wrapped(plain(one.brief), "") for one in findings(results) if one.question]
    if lines:
        lines.append("")
    elif main:
        lines = _fit_lines(results, main, _MOST_ROWS)
        lines += [_wrapped(line, "") for line in finding_lines(results)]
    if results.of_trials and support_in_words(results):
        lines.insert(0, _wrapped(plain(with_titles(support_in_words(results), titles(results))), ""))
    if results.of_trials:
        lines += [_wrapped(printable(note), "") for note in shortened(results.data.notes)]
    lines += _account_lines(results)
    lines += _warning_lines(results, room=_SCREEN_LINES - len(lines))
    lines.append(_wrapped(plain(with_titles(next_step(results), titles(results))), "Next: "))
    written = f"{out / 'report.html'} and report.pdf" if reported else out / "results.json"
    return "\n".join([*explored, *lines, f"Wrote {written}. --verbose prints more."])


def _account_lines(results: Results) -> list[str]:
    account = results.data.account
    return [_wrapped(printable(account.sentence), "Data: ")] if account else []


def _warning_lines(results: Results, room: int) -> list[str]:
    """Every warning. If they need more lines than `room`, all but the gravest are as brief as on page one."""
    warnings = warnings_of(results)
    whole = [_wrapped(one.text, "Warning: ") for one in warnings]
    if sum(1 + len(text) // _SCREEN_COLUMNS for text in whole) <= room:
        return whole
    return [
        _wrapped(one.text if one.rank is Rank.FIRST else plain(one.brief), "Warning: ") for one in warnings
    ]


def _everything(results: Results) -> list[str]:
    notes = dict.fromkeys(
        [*shortened(results.data.notes), *(note for fit in results.fits.values() for note in fit.notes)]
    )
    lines = [_wrapped(note, "") for note in notes] + _account_lines(results) + [""]
    for name in results.fits:
        lines += _fit_lines(results, name)
    lines += [_wrapped(found.text, "Warning: " if found.warning else "- ") for found in findings(results)]
    lines.append("")
    if results.other_steps:
        lines.append(f"Not run: {', '.join(results.other_steps)}. Name them in --steps to add them.")
    return lines


def summarise_batch(runs: Mapping[str, Results | str], out: Path) -> str:
    lines = []
    for name, run in runs.items():
        if isinstance(run, str):
            lines.append(_wrapped(f"{name}: FAILED. {run}", ""))
            continue
        scores = (
            f"{key} nll {f.least_squares.nll:.3f}" if f.least_squares else f"{key} FAILED"
            for key, f in run.fits.items()
        )
        lines.append(f"{name}: {', '.join(scores)}")
        lines += [f"  {line}" for line in _account_lines(run)]
        lines += [_wrapped(found.text, "  Warning: ") for found in warnings_of(run)]
    return "\n".join(
        [*lines, "", f"Wrote {out / 'summary.html'}, {out / 'summary.csv'} and a folder for each run"]
    )
