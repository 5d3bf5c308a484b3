"""A problem's setting as the report lists it."""

import math

from fitting.inference.problem import Problem
from fitting.inference.scales import Quantity
from fitting.models import Parameter
from fitting.results.fits import ModelInfo, NoiseInfo, ParameterInfo
from fitting.results.run import Fit

_NOISE_WORDS = {"student_t": "Student-t noise on the log scale", "poisson": "Poisson noise"}


def describe(problem: Problem, about: str) -> Fit:
    """The record of a fit on which no step has run."""
    model = problem.model
    return Fit(
        about=about,
        model=ModelInfo(
            name=model.name, title=model.title or model.name, source=model.source, **model.written
        ),
        noise=_noise(problem),
        parameters=_parameters(problem),
        notes=_notes(problem),
    )


def _noise(problem: Problem) -> NoiseInfo:
    spec = problem.spec
    about = _NOISE_WORDS.get(spec.noise, f"{spec.noise.replace('_', ' ')} noise")
    if problem.noise.parameters:
        size = problem.noise.parameters[0]
        about += f" with one {size}" + (
            "" if spec.shared_sigma or len(problem.observed) == 1 else " a series"
        )
    about += " and AR(1) errors" if spec.ar1 else ""
    return NoiseInfo(name=spec.noise, shared_sigma=spec.shared_sigma, ar1=spec.ar1, about=about)


def _parameters(problem: Problem) -> dict[str, ParameterInfo]:
    space, described = problem.space, {}
    free = {p.name: p for p in space.free}
    for name in dict.fromkeys([*problem.quantities, *free, *space.fixed, *space.reported]):
        quantity = problem.quantities.get(name) or Quantity(Parameter())
        entry, formula = problem.spec.parameters.get(name), problem.model.derived.get(name)
        low, high = (end if math.isfinite(end) else None for end in space.range_of(name))
        prior = ""
        if name in free:
            prior = ("-" if free[name].prior_sign < 0 else "") + str(free[name].prior)
        described[name] = ParameterInfo(
            role="free" if name in free else "fixed" if name in space.fixed else "derived",
            kind=quantity.kind,
            unit=quantity.unit,
            about=quantity.declared.about,
            expr=(entry.expr or "") if entry else formula.text if formula else "",
            min=low,
            max=high,
            prior=prior,
            default_prior=name in free and free[name].default_prior,
        )
    return described


def _notes(problem: Problem) -> list[str]:
    notes = []
    for one in problem.observed:
        if limit := one.channel.detection_limit:
            zeros, label = int((one.series.values == 0).sum()), one.series.label or one.series.name
            origin = (
                "as the study sets it" if problem.spec.detection_limit else "its smallest value above zero"
            )
            counted = "The zero in" if zeros == 1 else f"Each of the {zeros} zeros in"
            notes.append(f"{counted} {label} counts as below a detection limit of {limit:.4g}, {origin}.")
    if coupled := [p.name for p in problem.space.free if p.powers]:
        notes.append(
            f"The default priors of {', '.join(coupled)} are listed for exponents of 1. They move with the "
            "exponents, so that each term keeps its size at typical counts."
        )
    if not problem.model.autonomous:
        notes.append(f"In the equations, t is the data's own time, which starts at {problem.times[0]:g}.")
    held = [
        f"{name} = {value:.4g}"
        for name, value in problem.space.fixed.items()
        if name not in problem.spec.parameters and any(problem.quantities[name].dimension[:1])
    ]
    if held and problem.data.time_unit != "year":
        notes.append(
            f"The model file holds {', '.join(held)}, in the data's unit of time. "
            "Check that this suits your species."
        )
    return notes
