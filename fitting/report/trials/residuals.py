"""The appendix on best fits to feeding trials: residuals, profile curves and correlations."""

from functools import partial

from fitting.report.document import Block, Figure, Section
from fitting.report.estimates.statements import fitted
from fitting.report.residuals.section import correlation_table, profile_figures
from fitting.report.samples import Draws
from fitting.report.text import called, count, known, number, p_value
from fitting.report.trials.figures import draw_residuals
from fitting.report.trials.support import support
from fitting.results.run import Fit, Results


def section(results: Results, _: Draws) -> Section:
    blocks: list[Block] = []
    supported = support(results).supported
    for name, fit in fitted(results).items():
        blocks.append(_residuals(name, fit))
        if name in supported:
            blocks += [*profile_figures(name, fit), *correlation_table(name, fit)]
    return Section("Diagnostics of the best fits", blocks)


def _residuals(name: str, fit: Fit) -> Figure:
    best = fit.least_squares
    assert best
    offered = [x for one in best.residuals.values() for x in one.times]
    scores = [x for one in best.residuals.values() for x in one.standardised]
    caption = (
        f"Randomised quantile residuals of {called(name)}, which should scatter about 0 at every "
        "density, and follow the line."
    )
    if fit.trials:
        ratio = number(fit.trials.variance_ratio, 2)
        caption += f" By Pearson’s statistic, the counts’ variance is {ratio} times the noise’s."
        if known(fit.trials.lack_of_fit_p_value):
            caption += f" The test for lack of fit gives {p_value(fit.trials.lack_of_fit_p_value)}."
    if best.search.starts > 1:
        caption += (
            f" Of {count(best.search.starts, 'start')}, {best.search.reached_best:,} reached the best fit."
        )
    return Figure(f"residuals {name}", caption, partial(draw_residuals, offered, scores))
