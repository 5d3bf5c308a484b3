"""The appendix on posteriors: convergence, corner and rank plots, priors and predictive checks."""

from functools import partial

from fitting.report.document import Block, Cell, Figure, Paragraph, Section, Table
from fitting.report.estimates.statements import estimated_names, free_names, paged
from fitting.report.names import parameter_axis, symbols
from fitting.report.posterior.figures import draw_corner, draw_priors, draw_ranks
from fitting.report.posterior.statements import feature_name, how_sampled, pressed_phrases
from fitting.report.samples import Draws, thinned
from fitting.report.text import (
    called,
    count,
    decimals,
    digits_for,
    interval,
    known,
    level_words,
    listing,
    maths,
    number,
    percent,
    sentence,
    strong,
)
from fitting.results.fits import Correction, Posterior
from fitting.results.run import Data, Fit, Results

MOST_IN_CORNER = 8  # parameters; with more, the panels are too small to read
MOST_PANELS = 24  # in a rank or prior plot, which must fit on a page
_PRIOR_COLUMNS = ["Contraction", "Sensitivity", "Set by"]


def section(results: Results, draws: Draws) -> Section:
    blocks = [
        Section(
            f"Fit {called(name)}",
            [
                _sampling(fit.posterior),
                *_marginals(name, fit),
                *_checks(results.data, name, fit),
                *_plots(name, fit, draws),
            ],
        )
        for name, fit in paged(results).items()
        if fit.posterior
    ]
    return Section("Diagnostics of the posteriors", blocks)


def _sampling(posterior: Posterior) -> Paragraph:
    verdict = sentence(posterior.verdict[:1].upper() + posterior.verdict[1:])
    return Paragraph(
        f"{verdict if posterior.converged else strong(verdict)} The smallest effective sample size is "
        f"{decimals(posterior.min_ess, 0)} ({posterior.requested_ess:,} were asked for) and the largest "
        f"R-hat {decimals(posterior.max_rhat, 3)}. Sampling took {number(posterior.seconds, 2)}\u00a0s, "
        f"with {count(posterior.ensembles, 'independent ensemble')} of {posterior.walkers} walkers and "
        f"{posterior.steps:,} steps each; {posterior.draws:,} draws were kept. Of the proposals, "
        f"{percent(posterior.acceptance)} were accepted and "
        f"{percent(posterior.failed_solves) if posterior.failed_solves else 'none'} were refused for a "
        "failed solve." + _particle_filter(posterior) + _correction(posterior.correction)
    )


def _particle_filter(posterior: Posterior) -> str:
    use = posterior.particle_filter
    if use is None:
        return ""
    text = (
        f" The method was {how_sampled(posterior)}. One estimate of the log likelihood has an sd of "
        f"{decimals(use.log_likelihood_sd, 2)}, which slows sampling but adds no bias."
    )
    if known(use.time_step_error):
        text += (
            f" The time steps add {decimals(use.time_step_error, 2)} to a typical draw’s nll; only the part "
            "that varies between draws changes the posterior."
        )
    return text


def _correction(found: Correction | None) -> str:
    if found is None:
        return ""
    return (
        f" Of those draws under the Gaussian filter, {found.draws:,} were corrected by importance sampling, "
        f"with a particle filter of {found.particles} particles for each. The weights’ effective size is "
        f"{decimals(found.ess, 0)}, and "
        f"their Pareto k {decimals(found.pareto_k, 2)}; above 0.7 they cannot be trusted."
    )


def _marginals(name: str, fit: Fit) -> list[Block]:
    assert fit.posterior
    marginals = fit.posterior.parameters
    checks = fit.checks.priors if fit.checks else {}
    rows: list[list[Cell]] = []
    records: list[dict[str, Cell]] = []
    for parameter in filter(marginals.__contains__, estimated_names(fit)):
        marginal = marginals[parameter]
        rows.append(
            [
                maths(parameter),
                number(marginal.mean, digits_for(marginal.mean, marginal.sd)),
                number(marginal.sd, 2),
                interval(marginal.shown.lower, marginal.shown.upper),
            ]
        )
        rows[-1] += [decimals(marginal.ess, 0), decimals(marginal.rhat, 3)]
        records.append({"parameter": parameter} | marginal.model_dump(exclude={"at_level"}))
        records[-1] |= marginal.shown.model_dump()
        check = checks.get(parameter)
        if check:
            rows[-1] += [decimals(check.contraction, 2), decimals(check.prior_sensitivity, 2), check.source]
            records[-1] |= check.model_dump(
                exclude={"grid", "prior_density", "posterior_density", "log_scale"}
            )
        elif checks:
            rows[-1] += [None] * len(_PRIOR_COLUMNS)
    header = ["", "Mean", "s.d.", f"{level_words(fit.level)} interval", "ESS", "R-hat"]
    caption = f"The posterior of fit {called(name)}."
    if checks:
        header += _PRIOR_COLUMNS
        caption += (
            " Contraction is the share of the prior’s variance that the data remove. Sensitivity is how "
            "far the posterior moves when the prior is raised to a power; 0.05 or more is notable. Such a "
            "parameter is set by both if it is as sensitive to the likelihood, or contracts strongly."
        )
    if pressed_phrases(fit):
        caption += " Neither measures the pull of a hard limit, and this posterior piles up against one."
    return [Table(f"posterior {name}", caption, header, rows, records=records)] if rows else []


def _plots(name: str, fit: Fit, draws: Draws) -> list[Block]:
    samples = thinned(draws, name)
    names = [parameter for parameter in free_names(fit) if parameter in samples][:MOST_PANELS]
    if not names:
        return []
    blocks: list[Block] = []
    if len(names) > 1:
        shares = listing(map(level_words, sorted({0.5, fit.level})))
        caption = f"Corner plot of fit {called(name)}. The contours hold {shares} of the draws."
        left_out = names[MOST_IN_CORNER:]
        if left_out:
            caption += f" Not shown: {symbols(left_out)}."
        columns = {
            parameter_axis(fit, parameter): samples[parameter].ravel() for parameter in names[:MOST_IN_CORNER]
        }
        blocks.append(Figure(f"corner {name}", caption, partial(draw_corner, columns, fit.level)))
    caption = (
        f"Rank plots of fit {called(name)}: each ensemble’s share of the draws, from the lowest values to "
        "the highest. Level lines that lie together mean that the ensembles agree."
    )
    ranks = {maths(parameter): samples[parameter] for parameter in names}
    return [Figure(f"ranks {name}", caption, partial(draw_ranks, ranks)), *blocks]


def _checks(data: Data, name: str, fit: Fit) -> list[Block]:
    checks = fit.checks
    if checks is None:
        return []
    blocks: list[Block] = []
    plotted = [(parameter_axis(fit, p), one) for p, one in checks.priors.items() if any(map(known, one.grid))]
    if plotted:
        caption = (
            f"Prior and posterior densities of fit {called(name)}. Where they look alike, the data add "
            "little."
        )
        blocks.append(Figure(f"priors {name}", caption, partial(draw_priors, dict(plotted[:MOST_PANELS]))))
    if checks.predictive:
        coverage = checks.shown_coverage
        rows: list[list[Cell]] = [
            [
                feature_name(data, c),
                number(c.observed),
                number(c.median),
                interval(c.shown.lower, c.shown.upper),
                decimals(c.p_value, 2),
            ]
            for c in checks.predictive
        ]
        caption = (
            f"The data beside simulations from the posterior of fit {called(name)}. Period and lag are in "
            "units of time, and the amplitude is the standard deviation. The "
            f"{level_words(coverage.level)} predictive intervals hold {percent(coverage.share)} of the "
            "observations."
        )
        header = [
            "Feature",
            "Observed",
            "Simulated median",
            f"{level_words(coverage.level)} interval",
            maths("p"),
        ]
        records = [check.model_dump(exclude={"at_level"}) for check in checks.predictive]
        blocks.append(Table(f"checks {name}", caption, header, rows, records=records))
    return blocks
