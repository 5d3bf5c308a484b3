"""A fit with process noise: its hidden states and its residuals."""

from functools import partial

from fitting.report.adequacy import needs_noise
from fitting.report.document import Block, Figure, Section, paragraphs
from fitting.report.estimates.statements import fitted, main_fit
from fitting.report.fits.figures import Panel, draw_fits
from fitting.report.models.statements import differences
from fitting.report.posterior.statements import how_sampled
from fitting.report.process_noise.statements import (
    NOTABLE_GAIN,
    effect_on_estimates,
    gain_in_words,
    kind_of_cycles,
    noisy_fit,
    separation,
)
from fitting.report.residuals.section import residual_figure
from fitting.report.samples import Draws
from fitting.report.text import called, decimals, known, listing, number, p_value
from fitting.results.fits import LeastSquares
from fitting.results.run import Fit, Results

_MOST_HIDDEN_STATES = 6  # with the series, their panels still fit on a page
_COLUMNS, _PANEL_HEIGHT = 2, 1.8  # inches


def section(results: Results, _: Draws) -> Section:
    name = noisy_fit(results)
    blocks = paragraphs([[_test(results)]])
    if name is not None:
        fit = results.fits[name]
        assert fit.least_squares
        blocks += paragraphs(
            [
                [_model(name, fit, fit.least_squares)],
                [effect_on_estimates(results, name), kind_of_cycles(results, name)],
                [separation(results, name)],
            ]
        )
        blocks += [
            *_smoothed(results, name),
            residual_figure(results.data, name, fit),
        ]
    return Section("Process noise", blocks)


def _test(results: Results) -> str:
    """Of a fit that needs it if there is one, since the warning sends the reader here."""
    main = main_fit(results)
    noisy = noisy_fit(results)

    def priority(name: str) -> tuple[bool, int, bool]:
        fit = results.fits[name]
        unlike_the_noisy_fit = len(differences(fit, results.fits[noisy])) if noisy else 0
        return not needs_noise(fit), unlike_the_noisy_fit, name != main

    for name in sorted(fitted(results), key=priority):
        fit = results.fits[name]
        test = fit.checks.process_noise if fit.checks else None
        if test is None:
            continue
        verdict = "is needed" if needs_noise(fit) else "is not shown to be needed"
        chance = f" ({p_value(test.p_value)} against none)" if known(test.p_value) else ""
        text = f"Fit {called(name)} has no process noise, which {verdict}{chance}."
        if test.gain < NOTABLE_GAIN:
            return text
        text += f" Adding it would {gain_in_words(test)}."
        if noisy:
            further = [one for one in differences(fit, results.fits[noisy]) if one != "process noise"]
            reason = f"also has {listing(further)}" if further else "has its initial values integrated out"
            text += f" That is not the gap between the two fits’ own nlls, since {called(noisy)} {reason}."
        return text
    return ""


def _model(name: str, fit: Fit, best: LeastSquares) -> str:
    text = (
        f"In fit {called(name)}, each population’s growth varies at random, so its path departs from any one "
        f"solution. With initial values integrated out, the particle filter’s nll is "
        f"{decimals(best.nll, 2)} ± {number(best.nll_se, 1)}, and the Gaussian filter’s "
        f"{decimals(best.approximate_nll, 2)}."
    )
    if fit.noise_floor:
        text += (
            " The Gaussian filter has a false optimum where noises vanish, so the best fit keeps each above "
            f"{fit.noise_floor:g} times its natural size. It is only a rough guide, and has no profiles."
        )
    posterior = fit.posterior
    if posterior and how_sampled(posterior):
        text += f" The posterior was sampled by {how_sampled(posterior)}."
        if posterior.converged:
            text += " It is exact but for Monte Carlo error and the error of the time steps."
        else:
            text += " It has not converged."
    return text


def _smoothed(results: Results, name: str) -> list[Block]:
    """Whatever the first page does not show: the series of any other fit than the main, and hidden states."""
    fit = results.fits[name]
    assert fit.least_squares
    curves = fit.least_squares.curves
    bands = fit.posterior.bands if fit.posterior else None
    hidden = [
        state
        for state in curves.states
        if state not in (*map(str.strip, fit.model.observe.values()), *curves.series)
    ]
    names = ([] if name == main_fit(results) else list(curves.series)) + hidden[:_MOST_HIDDEN_STATES]
    if not names or results.data.experiments:
        return []
    curves = curves.model_copy(update={"series": curves.states | curves.series})
    bands = bands and bands.model_copy(update={"credible": bands.states | bands.credible})
    draw = partial(
        draw_fits, results.data, [Panel(one, "", curves, bands) for one in names], _COLUMNS, _PANEL_HEIGHT
    )
    return [Figure("smoothed", f"The smoothed path of fit {called(name)}, given all the counts.", draw)]
