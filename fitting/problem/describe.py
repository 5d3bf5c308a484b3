"""A problem's setting as the report lists it."""

import math
from collections.abc import Iterator

from fitting.models import Parameter
from fitting.problem.builder import ProblemBuilder
from fitting.problem.notes import notes, warnings
from fitting.problem.observed import Observed
from fitting.problem.parameters.copies import copy_name
from fitting.problem.parameters.scales import Quantity
from fitting.problem.parameters.space import Space
from fitting.problem.problem import Problem
from fitting.results.fits import ModelInfo, NoiseInfo, ParameterInfo
from fitting.results.run import Fit


def describe(builder: ProblemBuilder, problem: Problem) -> Fit:
    """The record of a fit on which no step has run. `problem` is the builder's, perhaps `around` a fit."""
    model, experiments = builder.model, builder.experiments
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
        warnings=list(warnings(builder)),
        start=min(one.start for one in experiments),
        starts={one.name: one.start for one in experiments} if experiments[1:] else {},
        exact=list(problem.noiseless_tracks),
    )


def _noise(builder: ProblemBuilder) -> NoiseInfo:
    spec, observed = builder.spec, builder.observed

    def words(one: Observed) -> str:
        text = one.family.description
        if one.series.sd is not None:
            return f"{text} with each count’s known sd"
        return text + "".join(f" with one {size.name}" for size in one.family.parameters[:1])

    families, phrases = {one.series.name: one.family.name for one in observed}, list(map(words, observed))
    about = " and ".join(
        f"{text} for {one.series.label or one.series.name}"
        for text, one in zip(phrases, observed, strict=True)
    )
    if len(set(phrases)) == 1:
        each = (
            observed[1:]
            and observed[0].family.parameters
            and observed[0].series.sd is None
            and not spec.shared_sigma
        )
        about = phrases[0] + " a series" * bool(each)
    return NoiseInfo(
        name=", ".join(dict.fromkeys(families.values())),
        shared_sigma=spec.shared_sigma,
        ar1=spec.ar1,
        about=about + " and AR(1) errors" * spec.ar1 + ", and process noise" * bool(spec.process_noise),
        process_noise=spec.process_noise or "",
        trade_offs={one.series.name: _trade_off(builder, one) for one in observed if spec.process_noise},
        series=families if len(set(families.values())) > 1 else {},
    )


def _trade_off(builder: ProblemBuilder, one: Observed) -> list[str]:
    seen = set(builder.model.observe[one.series.name].names)
    taus = [name for name, states in builder.model.noise_sources.items() if seen.intersection(states)]
    return [*(name for short, name in one.names.items() if not one.parameters[short].held), *taus]


def _parameters(builder: ProblemBuilder, space: Space) -> Iterator[tuple[str, ParameterInfo]]:
    free, copies = (
        {p.name: p for p in (*space.free, *space.quantities.integrated) if not p.pool},
        builder.copies,
    )
    every = {*free, *space.quantities.fixed, *space.quantities.tied, *space.quantities.reported} - set(
        space.quantities.following_integrated
    )
    for stem in dict.fromkeys([*builder.quantities, *copies.owners]):
        quantity = builder.quantities.get(stem) or Quantity(Parameter())
        entry, formula = builder.spec.parameters.get(stem), builder.model.derived.get(stem)
        for owner in dict.fromkeys(["", *copies.owners.get(stem, [])]):
            if (name := copy_name(stem, owner)) not in every:
                continue
            low, high = (end if math.isfinite(end) else None for end in space.quantities.range_of(name))
            own = free.get(name)
            yield (
                name,
                ParameterInfo(
                    role="integrated"
                    if own in space.quantities.integrated
                    else "free"
                    if own
                    else "fixed"
                    if name in space.quantities.fixed
                    else "derived",
                    kind=quantity.kind,
                    unit=quantity.unit,
                    about=quantity.declared.about,
                    expr=(entry.expr or "") if entry else formula.text if formula else "",
                    min=low,
                    max=high,
                    prior=("-" if own.prior_sign < 0 else "") + str(own.prior) if own else "",
                    default_prior=bool(own and own.default_prior),
                    point_in_time=bool(own and own.time_parameter),
                    period=high - low if own and own.wraps and low is not None and high is not None else None,
                    copy_of=stem if owner else "",
                    owner=owner,
                ),
            )
