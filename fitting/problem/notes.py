"""What the user should know of how a fit treats the data."""

from collections.abc import Iterable, Iterator

from fitting.problem.builder import ProblemBuilder
from fitting.problem.experiment import Experiment
from fitting.problem.likelihoods.interface import HasUnbiasedEstimate
from fitting.problem.observed import Observed, joined
from fitting.problem.problem import Problem
from fitting.tables import listed, quoted

_MOST_NAMED = 6  # experiments in one sentence


def notes(builder: ProblemBuilder, problem: Problem) -> Iterator[str]:
    model = builder.model
    experiments = builder.experiments
    space = problem.space
    for one in builder.observed:
        yield from _censoring(builder, one)
    if problem.data.over_time:
        yield from _starts(builder)
        yield from _inputs_and_events(builder)
    if isinstance(problem.conditional, HasUnbiasedEstimate):
        yield (
            "The best fit, its standard errors, profiles, bootstrap and any test of forecasts rest on a "
            "Gaussian approximation to the process noise. Its nll and the posterior come from a particle "
            "filter, and are exact but for Monte Carlo error and the error of the time steps."
        )
    for name in model.observe:
        absent = [one.name for one in (*experiments, *builder.idle) if name in one.absent]
        if absent:
            yield (
                f"The {name} series is 0 throughout {experiment_names(absent)}, so it is absent: it starts "
                "at 0, and those zeros are not data."
            )
    if builder.idle:
        yield f"With no counts to fit, {experiment_names(one.name for one in builder.idle)} took no part."
    inert = [p.name for p in space.free if not p.acts and not p.pool]
    if inert:
        yield (
            f"No count depends on {listed(inert, _MOST_NAMED)}. Tests and AICc count only the parameters "
            "that act on the data."
        )
    tracks = [track.series for track in problem.data.tracks if track.name in problem.noiseless_tracks]
    exact = [one.series.label or one.series.name for one in builder.observed if one.series.name in tracks]
    if exact:
        yield (
            f"The data have no noise: the model matches {' and '.join(exact)} to about one part in a "
            "million. The errors are held at that size, so intervals show only what the model's form "
            "determines."
        )
    coupled = list(dict.fromkeys(p.stem for p in space.free if p.powers))
    if coupled:
        yield (
            f"The default priors of {', '.join(coupled)} are listed for exponents of 1. They move with the "
            "exponents, so that each term keeps its size at typical counts."
        )
    held = [
        f"{name} = {space.quantities.fixed[name]:.4g}"
        for name, declared in model.parameters.items()
        if declared.fixed
        and name in space.quantities.fixed
        and name not in {*builder.spec.parameters, *experiments[0].held}
        and any(builder.quantities[name].dimension[:1])
    ]
    if held and experiments[0].data.time_unit != "year":
        yield (
            f"The model file holds {', '.join(held)}, in the data's unit of time. Check that this suits your "
            "species."
        )


def experiment_names(experiments: Iterable[str]) -> str:
    return listed(map(quoted, experiments), _MOST_NAMED)


def in_experiments(experiments: Iterable[Experiment]) -> str:
    """Such as " in 'a' and 'b'". It is empty for a study's only experiment, which has no name."""
    names = [one.name for one in experiments if one.name]
    return f" in {experiment_names(names)}" if names else ""


def _censoring(builder: ProblemBuilder, one: Observed) -> Iterator[str]:
    given = joined([s for e in builder.experiments for s in e.data.series if s.name == one.series.name])
    limits = one.limits
    label = given.label or given.name
    if limits.detection:
        origin = "as the study sets it" if builder.spec.detection_limit else "its smallest value above zero"
        blanks = (given.values == 0) & (one.series.values < limits.low)
        noun = "undetected count" if given.censored[blanks].any() else "zero"
        counted = f"The {noun} in" if blanks.sum() == 1 else f"Each of the {blanks.sum()} {noun}s in"
        yield f"{counted} {label} counts as below a detection limit of {limits.detection:.4g}, {origin}."
        others = int(((one.series.values < limits.low) & ~blanks & (given.censored == 0)).sum())
        if others:
            yield f"In {label}, that also censors what was recorded below the limit: {others} more."


def _starts(builder: ProblemBuilder) -> Iterator[str]:
    model, experiments = builder.model, builder.experiments
    early = [one for one in experiments if one.data.start is None and one.first_row < one.data.times[0]]
    over = builder.spec.change_over
    changes = [
        name for name, body in model.observe.items() if body.changes and over.get(name, "row") == "row"
    ]
    for name, length in over.items():
        if length == "count":
            yield f"Each count of {name} is a change since its count before."
        elif length != "row":
            yield f"Each count of {name} is the change over the {length:.7g} units of time up to it."
    if changes:
        yield (
            f"Each count of {listed(changes)} is a change since the row before, and the first since one "
            "usual gap before. Curves show the change over one usual gap."
        )
    elif builder.one_population(experiments):
        yield (
            "The experiments count different species of one population, whose initial values hold at "
            f"{experiments[0].start:.7g}."
        )
    elif early and not over:
        who = (
            f"Each of {experiment_names(one.name for one in early)} begins"
            if experiments[1:]
            else f"The file begins at {early[0].start:.7g}"
        )
        yield f"{who} with no counts, so the initial values hold then. To change that, give --start."
    if any("t" in equation.names for equation in model.equations.values()):
        yield (
            "In the equations, t is the data's own time, which starts at "
            f"{min(e.start for e in experiments):.7g}."
        )


def _inputs_and_events(builder: ProblemBuilder) -> Iterator[str]:
    inputs = builder.source.inputs | builder.model.inputs
    for name, one in inputs.items():
        if one.implied and name not in builder.spec.parameters:
            yield (
                f"{name} is not declared but heads a column, so it is an input. To fit it instead, declare "
                "it under [parameters]."
            )
        if name in builder.model.inputs:
            course = (
                "holds each value until the next"
                if one.between == "step"
                else "runs in straight lines between its values"
            )
            yield f"The input {name} {course}."
        elif name not in builder.spec.parameters:
            where = " within each experiment, so it is a condition" if len(builder.experiments) > 1 else ""
            yield f"The input {name} is constant{where}."
    if builder.model.events:
        yield "A count at an event's time is taken just before the event."
