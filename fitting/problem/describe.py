"""A problem's model, noise and parameters as the report lists it."""

import math
from collections.abc import Iterator
from typing import Any

from fitting.models import Parameter
from fitting.problem.builder import ProblemBuilder
from fitting.problem.notes import notes
from fitting.problem.observed import Observed
from fitting.problem.parameters.scales import Quantity
from fitting.problem.parameters.space import Space
from fitting.problem.problem import Problem
from fitting.problem.set_up.checks import check_set_up
from fitting.problem.spec import copy_name
from fitting.results.fits import ModelInfo, NoiseInfo, ParameterInfo
from fitting.results.run import Fit


def describe(builder: ProblemBuilder, problem: Problem) -> Fit:
    """The record of a fit on which no step has run. `problem` is the builder's, perhaps `around` a fit."""
    model, experiments = builder.model, builder.experiments
    diagnostics = check_set_up(builder)
    starts = {one.name: one.start for one in experiments if problem.data.over_time}
    return Fit(
        about="",
        model=ModelInfo.model_validate(
            {"name": model.name, "title": model.title or model.name, "source": model.source, **model.written}
            | {"inputs": {name: one.between for name, one in model.inputs.items()}}
            | {"events": [(one.written[0], dict(one.written[1])) for one in model.events]}
        ),
        noise=_noise(builder),
        parameters=dict(_parameters(builder, problem.space)),
        notes=list(notes(builder, problem)),
        warnings=[record.text for record in diagnostics],
        diagnostics=diagnostics,
        level=builder.spec.level,
        start=min(starts.values(), default=None),
        starts=starts if experiments[1:] else {},
        exact=list(problem.noiseless_tracks),
    )


def _noise(builder: ProblemBuilder) -> NoiseInfo:
    spec, observed = builder.spec, builder.observed

    taus = {state: tau for tau, states in builder.model.noise_sources.items() for state in states}
    families = {one.series.name: one.family.name for one in observed}
    return NoiseInfo(
        name=", ".join(dict.fromkeys(families.values())),
        shared_sigma=spec.shared_sigma,
        ar1=spec.ar1,
        about=_noise_in_words(builder),
        process_noise=spec.process_noise or "",
        trade_offs={one.series.name: _trade_off(builder, one) for one in observed if spec.process_noise},
        taus=taus if spec.process_noise else {},
        series=families if len(set(families.values())) > 1 else {},
    )


def _noise_in_words(builder: ProblemBuilder) -> str:
    spec, observed = builder.spec, builder.observed
    phrases = [_family_in_words(one) for one in observed]
    if len(set(phrases)) == 1:
        text = phrases[0]
        has_fitted_size = observed[0].family.parameters and observed[0].series.sd is None
        if len(observed) > 1 and has_fitted_size and not spec.shared_sigma:
            text += " a series"
    else:
        text = " and ".join(
            f"{phrase} for {one.series.label or one.series.name}"
            for phrase, one in zip(phrases, observed, strict=True)
        )
    if spec.ar1:
        text += " and AR(1) errors"
    if spec.process_noise:
        text += ", and process noise"
    return text


def _family_in_words(one: Observed) -> str:
    if one.series.sd is not None:
        return f"{one.family.description} with each count’s known sd"
    if one.family.parameters:
        return f"{one.family.description} with one {one.family.parameters[0].name}"
    return one.family.description


def _trade_off(builder: ProblemBuilder, one: Observed) -> list[str]:
    seen = set(builder.model.observe[one.series.name].names)
    taus = [name for name, states in builder.model.noise_sources.items() if seen.intersection(states)]
    return [*(name for short, name in one.names.items() if not one.parameters[short].held), *taus]


def _parameters(builder: ProblemBuilder, space: Space) -> Iterator[tuple[str, ParameterInfo]]:
    quantities = space.quantities
    # Each of these has a prior. A pooled copy is described as derived, from its pool.
    with_prior = {one.name: one for one in (*space.free, *quantities.integrated) if not one.pool}
    every = {*with_prior, *quantities.fixed, *quantities.tied, *quantities.reported}
    every -= set(quantities.following_integrated)
    owners = builder.copies.owners
    for stem in dict.fromkeys([*builder.quantities, *owners]):
        quantity = builder.quantities.get(stem) or Quantity(Parameter())
        for owner in dict.fromkeys(["", *owners.get(stem, [])]):
            name = copy_name(stem, owner)
            if name not in every:
                continue
            low, high = (end if math.isfinite(end) else None for end in quantities.range_of(name))
            fields: dict[str, Any] = {"role": "fixed" if name in quantities.fixed else "derived"}
            if name in with_prior:
                own = with_prior[name]
                fields = {
                    "role": "integrated" if own in quantities.integrated else "free",
                    "prior": f"-{own.prior}" if own.prior_sign < 0 else str(own.prior),
                    "default_prior": bool(own.default_prior),
                    "acts": own.acts or own in quantities.integrated,
                    "point_in_time": bool(own.time_parameter),
                }
                if own.wraps and low is not None and high is not None:
                    fields["period"] = high - low
            info = ParameterInfo(
                kind=quantity.kind,
                unit=quantity.unit,
                about=quantity.declared.about,
                expr=_definition(builder, stem),
                min=low,
                max=high,
                copy_of=stem if owner else "",
                owner=owner,
                **fields,
            )
            yield name, info


def _definition(builder: ProblemBuilder, stem: str) -> str:
    """The study's expression for a parameter, or else the model's; empty if it has none."""
    entry = builder.spec.parameters.get(stem)
    if entry:
        return entry.expr or ""
    formula = builder.model.derived.get(stem)
    return formula.text if formula else ""
