"""Rules about feeding trials: what their design cannot show, and whether the response and the noise fit."""

from collections.abc import Iterator, Sequence

from fitting.models.responses import RESPONSES
from fitting.report.text import called, code, known, listing, number, p_value, percent, strong
from fitting.report.trials.design import input_values
from fitting.report.trials.statements import infinite_dispersions
from fitting.report.trials.support import fits_of, preferred_response, support
from fitting.results.diagnostics import Diagnostic
from fitting.results.run import Results
from fitting.results.trials import NOISES, OFFERED, TrialPanel

# Shares of the greatest intake. A type II response reaches the first at twice its half-saturation density.
# Above the second, the share that is eaten falls with density under type III too, so the two types look
# alike.
_SATURATED, _HALF_SATURATED = 2 / 3, 1 / 2
_NO_CEILING = 0.005  # a share that rounds to 0 %
_LEVEL = 0.01  # of the tests of fit, which every run makes
_NOTABLE_VARIANCE = 1.3  # times the noise's own, which makes intervals 14 % too narrow
_WITH_DISPERSION = {plain: overdispersed for overdispersed, plain in NOISES.values()}
_FEWEST_DENSITIES = 3  # any curve with two parameters passes through the means at two
_ALWAYS_SHOWN = ("step_failed", "option_without_effect")


def design_limits(results: Results) -> Iterator[Diagnostic]:
    name = preferred_response(results) if results.data.trials else None
    if name is None:
        return
    offered = input_values(results.data, OFFERED)
    if len(offered) < _FEWEST_DENSITIES:
        yield Diagnostic.headed(
            "too_few_densities",
            "warning",
            f"With {strong('only one density' if len(offered) == 1 else 'only two densities')} of prey, the "
            "trials cannot show the shape of the response",
            remedy="Add trials with other numbers of prey.",
            numbers={"densities": len(offered)},
        )
        return
    too_dense = list(_too_dense(results, offered[0]))
    yield from too_dense
    yield from _never_saturated(results, name, offered[-1], bool(too_dense))


def _panels(results: Results, name: str) -> list[TrialPanel]:
    record = results.fits[name].trials
    return record.panels if record else []


def _never_saturated(results: Results, main: str, most: float, too_dense: bool) -> Iterator[Diagnostic]:
    """By the main fit, or by a type II one that does as well. A linear response alone says nothing of it."""
    found = support(results)
    linear = fits_of(results, "linear")
    second = [name for name in fits_of(results, "holling2") if name in found.supported or main in linear]
    saturating = [name for name in (main, *second) if name not in linear]
    detail = scope = ""
    for name in saturating:
        fit, panels = results.fits[name], _panels(results, name)
        short = [panel for panel in panels if panel.saturation_at_highest < _SATURATED]
        # Interference or a covariate may keep some panels from saturation, while the others determine h.
        has_own_ceilings = any(
            info.copy_of == "h" and info.role == "free" for info in fit.parameters.values()
        )
        if not short or (len(short) < len(panels) and not has_own_ceilings):
            continue
        reached = max(panel.saturation_at_highest for panel in short)
        if reached >= _NO_CEILING:
            detail = (
                f"under {called(name)}, feeding at the highest is {percent(reached)} of its greatest rate"
            )
        elif fit.model.name in RESPONSES:  # the user's own may be meant to have none
            detail = f"under {called(name)}, feeding has no ceiling"
        if len(short) < len(panels):
            scope = f" in {listing((panel.label for panel in short), most=3)}"
        break
    is_linear_enough = set(linear) & set(found.supported) and len(found.gaps) > len(linear)
    if not detail and is_linear_enough and not too_dense:
        detail = "a linear response fits about as well as any"
    if detail:
        yield Diagnostic.headed(
            "never_saturated",
            "warning",
            f"The densities {strong('never reach saturation')}{scope}",
            detail=f"{detail}, so the handling time rests on extrapolation",
            remedy=f"Add trials with well over {number(most)} prey.",
            numbers={"most_offered": most},
        )


def _too_dense(results: Results, fewest: float) -> Iterator[Diagnostic]:
    """By a fit of either type, unless the comparison has told the two apart after all."""
    second, third = fits_of(results, "holling2"), fits_of(results, "holling3")
    supported = set(support(results).supported)
    if second and third and not (supported.intersection(second) and supported.intersection(third)):
        return
    for name in [*second, *third] or fits_of(results, "generalised"):
        lowest = min((panel.saturation_at_lowest for panel in _panels(results, name)), default=0.0)
        if lowest > _HALF_SATURATED:
            yield Diagnostic.headed(
                "densities_too_high",
                "warning",
                f"The densities are {strong('too high to tell type II from type III')}",
                detail=f"under {called(name)}, feeding at the lowest is already {percent(lowest)} of its "
                "greatest rate, and the types differ below that. So the attack rate rests on extrapolation",
                remedy=f"Add trials at densities well under {number(fewest)} prey to this arena.",
                numbers={"saturation": lowest},
            )
            return


def misfit(results: Results, name: str) -> Iterator[Diagnostic]:
    """Of the main fit alone. The captions of the residuals give the same tests for the others."""
    fit = results.fits[name]
    record = fit.trials
    if record is None or name != preferred_response(results):
        return
    is_wider = record.variance_ratio > _NOTABLE_VARIANCE and record.variance_p_value < _LEVEL
    if is_wider and fit.noise.name in _WITH_DISPERSION:
        yield Diagnostic.headed(
            "overdispersed",
            "warning",
            f"The counts are {strong('overdispersed')}, so intervals are too narrow and needless parameters "
            "are favoured",
            detail=f"their variance is {number(record.variance_ratio, 2)} times the noise’s",
            remedy=f"Use {code(f'--noise {_WITH_DISPERSION[fit.noise.name]}')}.",
            numbers={"variance_ratio": record.variance_ratio, "p_value": record.variance_p_value},
        )
    elif known(record.lack_of_fit_p_value) and record.lack_of_fit_p_value < _LEVEL:
        yield Diagnostic.headed(
            "lack_of_fit",
            "warning",
            f"The response {strong('misses the mean')} at some densities",
            detail=p_value(record.lack_of_fit_p_value),
            remedy=f"See the residuals, and try another {code('--response')}.",
            numbers={"p_value": record.lack_of_fit_p_value},
        )


def with_rejected_demoted(results: Results, records: Sequence[Diagnostic]) -> list[Diagnostic]:
    """A response that the data do not support is expected to fit badly, so its troubles are only details.

    So are the failed checks of any but the main fit. An infinite dispersion is no trouble at all, but a
    finding.
    """
    if results.data.trials is None:
        return list(records)
    found = support(results)
    rejected = found.gaps.keys() - set(found.supported)
    main = preferred_response(results)
    revised = []
    for record in records:
        if record.code == "on_bound" and set(record.names) <= set(
            infinite_dispersions(results.fits[record.fit])
        ):
            continue
        is_minor = record.fit in rejected or (record.severity == "caution" and record.fit not in ("", main))
        is_demoted = is_minor and record.code not in _ALWAYS_SHOWN
        revised.append(record.model_copy(update={"severity": "detail"}) if is_demoted else record)
    return revised
