"""The Python interface. It offers what the command does, and takes DataFrames too."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fitting import models
from fitting.errors import FitWarning, InputError, did_you_mean
from fitting.models import ModelSource
from fitting.paths import user_path
from fitting.tables import ReadOptions
from fitting.trials_api import trials as trials

if TYPE_CHECKING:
    import pandas as pd

    from fitting.inference.external.objective import Objective
    from fitting.paper.records import StudyResults
    from fitting.results.dynamics import Dynamics
    from fitting.study.loading import StudyDefinition
    from fitting.study.run import Run

Data = Any  # a path or a DataFrame; or a list or dict of them, each an experiment
Models = ModelSource | Sequence[ModelSource]
Column = str | int | None
Steps = str | Sequence[str] | None


def _model_list(model: Models) -> list[ModelSource]:
    if isinstance(model, str | Path | Mapping) or not isinstance(model, Iterable):
        return [model]
    return list(model)


def _reading(options: Mapping[str, Any]) -> dict[str, Any]:
    """`prey=` and `predator=` are short for entries of `columns=`."""
    roles = {role: options[role] for role in ("prey", "predator") if role in options}
    rest = {key: value for key, value in options.items() if key not in roles}
    return rest | {"columns": roles | rest.get("columns", {})}


def _given(arguments: Mapping[str, Any], *others: str) -> dict[str, Any]:
    """From a function's locals(): the keys of a study that it was given."""
    skipped = {"data", "model", "options", "out", "seed", "steps", "scheduler", "workers", *others}
    named = {key: value for key, value in arguments.items() if key not in skipped and value is not None}
    return named | arguments["options"]


def read_data(
    data: Data,
    model: Models = "limit",
    *,
    noise: str | dict[str, str] = "lognormal",
    time: Column = None,
    prey: Column = None,
    predator: Column = None,
    columns: Mapping[str, str | int] | None = None,
    where: Mapping[str, Any] | None = None,
    scale: float | None = None,
    start: float | str | None = None,
    experiments: str | Sequence[str] | Mapping[str, Any] | None = None,
    inputs: Mapping[str, str | int] | None = None,
    sd: Mapping[str, str | int] | None = None,
    **options: Any,
) -> Any:
    """Read the series and inputs that the models need, with the keywords of `fit`.

    Negative values are read only under normal `noise`. Several experiments come as a dict, by name.
    The `account` of each says what became of every count in the files.
    """
    options = _given(locals(), "noise")
    from fitting.study.implicit_study import define_study, read_study_data

    found = read_study_data(define_study(data, _model_list(model), _reading(options), {"noise": noise}))
    return {one.name: one for one in found} if found[1:] else found[0]


def _definition(data: Any, model: Models, options: Mapping[str, Any]) -> StudyDefinition:
    from fitting.problem.spec import FitSpec
    from fitting.study.implicit_study import define_study

    known = [
        *FitSpec.model_fields,
        *ReadOptions.model_fields,
        "files",
        "own_clocks",
        "prey",
        "predator",
        "title",
    ]
    for key in options:
        if key not in known:
            raise InputError(f"options: {key}: unknown option. {did_you_mean(key, known)}")
    settings = {key: value for key, value in options.items() if key in FitSpec.model_fields}
    reading = {key: value for key, value in options.items() if key not in settings and key != "title"}
    return define_study(data, _model_list(model), _reading(reading), settings).changed(
        title=options.get("title")
    )


def fit(
    data: Data,
    model: Models = "limit",
    *,
    time: Column = None,
    prey: Column = None,
    predator: Column = None,
    columns: Mapping[str, str | int] | None = None,
    where: Mapping[str, Any] | None = None,
    scale: float | None = None,
    start: float | str | None = None,
    experiments: str | Sequence[str] | Mapping[str, Any] | None = None,
    inputs: Mapping[str, str | int] | None = None,
    sd: Mapping[str, str | int] | None = None,
    noise: str | Mapping[str, str] | None = None,
    ar1: bool | None = None,
    process_noise: bool | str | None = None,
    method: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    title: str | None = None,
    out: str | Path | None = None,
    seed: int | None = None,
    steps: Steps = None,
    scheduler: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> Run:
    """Fit each model to the data, with no starting guesses.

    Args:
        data: A path or a DataFrame; or a list or dict of them, for one fit to several experiments.
        model: A catalogue name, a model file or a dict of its tables; or a list of them to compare.
        time, prey, predator, columns: Which columns hold what, by name or position. By default, found.
        where: Keep only the rows that have these values.
        scale: A factor on the counts.
        start: When the initial values hold. By default, at the first row.
        experiments: The columns that split the rows into experiments, or a study's [experiments] tables.
        inputs, sd: The column of each input, and of each series' known sd.
        noise: lognormal (the default), normal, student_t, poisson or negative_binomial; or one a series.
        ar1: Let successive errors be correlated.
        process_noise: "environmental" or True, to let the populations' growth vary at random.
        method: The lmfit method that finishes the fit, such as "nelder"; by default "least_squares".
        parameters: For each, a number to hold it, or a dict of start, min, max, prior, expr, per and spread.
        title: The report's.
        out: The run folder. Without it nothing is written, and no report is made.
        seed: Of every random choice; 1 by default.
        steps: Of fit, sample, profile, bootstrap, compare, forecast, dynamics, scenarios and report; or
        "all". scheduler, workers: A Dask scheduler's address, or how many cores to use. options: Any other
        key of a study's [data] or [fits.NAME] table, such as `since`, `until` or `ess`.
    """
    options = _given(locals())
    from fitting.study.run import start as begin

    return begin(_definition(data, model, options), out, seed, steps, scheduler, workers)


def objective(data: Data, model: ModelSource = "limit", **options: Any) -> Objective:
    """One model and the data as plain functions of the parameters, for lmfit, emcee or any other tool.

    The options are those of `fit`. Nothing is run or written, so `out`, `steps`, `workers` and `scheduler`
    have no effect. The `seed` is that of the search for starting values.
    """
    from fitting.inference.external.objective import Objective
    from fitting.study.implicit_study import with_run_options
    from fitting.study.loading import load

    definition = _definition(data, model, _given({**options, "options": {}}))
    if len(definition.spec.fits) > 1:
        raise InputError("objective: it is of one model, not of a list. Call it once for each.")
    study = load(with_run_options(definition, options.get("seed"), None))
    for text in dict.fromkeys(text for one in study.data for text in one.warnings):
        warnings.warn(text, FitWarning, stacklevel=2)
    (builder,) = study.fits.values()
    return Objective(builder.problem, study.spec.seed)


def explore(
    data: Data,
    *,
    responses: str | Sequence[str] | None = None,
    model: Models | None = None,
    process_noise: bool | str | None = None,
    out: str | Path | None = None,
    seed: int | None = None,
    steps: Steps = None,
    scheduler: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> Run:
    """Find which functional responses the counts support, and fit the best. See `run.results.explore`.

    Args:
        responses: Try only these; "none" stands for no interaction. By default, all.
        model: Further candidates, which observe prey and predator.
        process_noise: True or False, to try the candidates only with it or only without. By default, both.
        options: Any other keyword of `fit`. An entry of `parameters` holds for the candidates that have it.
    """
    from fitting.study.explore_candidates import as_exploration
    from fitting.study.run import start

    if responses is not None:
        responses = [responses] if isinstance(responses, str) else list(responses)
    given = {key: value for key, value in options.items() if value is not None}
    as_a_fit = _definition(data, model or "limit", given | {"process_noise": process_noise})
    definition = as_exploration(as_a_fit, responses, bool(model), process_noise not in (False, "none"))
    return start(definition, out, seed, steps, scheduler, workers)


def run(
    study: str | Path,
    *,
    out: str | Path | None = None,
    seed: int | None = None,
    steps: Steps = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> Run:
    """Run a study file, or a bundled study by its name. The keywords are those of `fit`."""
    from fitting.study.loading import read_study
    from fitting.study.run import start

    return start(read_study(study), out, seed, steps, scheduler, workers)


def fit_batch(
    data: Sequence[str | Path] | str | Path | pd.DataFrame,
    model: Models = "limit",
    *,
    out: str | Path,
    by: str | Sequence[str] = (),
    time: Column = None,
    prey: Column = None,
    predator: Column = None,
    columns: Mapping[str, str | int] | None = None,
    where: Mapping[str, Any] | None = None,
    scale: float | None = None,
    start: float | str | None = None,
    inputs: Mapping[str, str | int] | None = None,
    sd: Mapping[str, str | int] | None = None,
    noise: str | Mapping[str, str] | None = None,
    ar1: bool | None = None,
    process_noise: bool | str | None = None,
    method: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    title: str | None = None,
    seed: int | None = None,
    steps: Steps = None,
    scheduler: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> dict[str, StudyResults | str]:
    """As `fit`, for each file or each group of rows. Gives each subfolder's results, or its error message."""
    options = _given(locals(), "by")
    from fitting.study.batch import run_batch
    from fitting.study.executor import open_executor
    from fitting.study.implicit_study import with_run_options
    from fitting.study.notebook import notebook_progress

    files = [Path(file) for file in data] if isinstance(data, list | tuple) else []
    definition = with_run_options(_definition(files[0] if files else data, model, options), seed, steps)
    with open_executor(scheduler, workers) as executor, notebook_progress() as progress:
        return run_batch(
            definition, files, [by] if isinstance(by, str) else by, user_path(out), executor, progress
        )


def load_results(folder: str | Path) -> StudyResults:
    """The contents of a run folder's results.json."""
    from fitting.study.outputs import read_results

    return read_results(user_path(folder))


def load_run(folder: str | Path) -> Run:
    """The run that wrote a folder, by this or any earlier lynxfit. Nothing is fitted again."""
    from fitting.study.run import reopen

    return reopen(user_path(folder))


def write_report(folder: str | Path) -> None:
    """Rebuild a run folder's reports from its stored results."""
    from fitting.study.outputs import rebuild_report

    rebuild_report(user_path(folder), 1, may_fork=False)


def catalogue() -> dict[str, str]:
    """Each built-in model's name, and the text of its file."""
    return {name: models.load_model(name).text for name in models.catalogue_names()}


def simulate(
    model: ModelSource,
    values: Mapping[str, float | str] | pd.Series,
    *,
    until: float,
    start: float = 0.0,
    points: int = 201,
    inputs: str | Path | pd.DataFrame | None = None,
    process_noise: bool | str | None = None,
    seed: int | None = None,
    experiment: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """A model's solution: time, each series, and each state that is not itself a series.

    `values` may be a whole draw, or a column of a fit's estimates. Of a joint fit's, `experiment` says whose
    copies to use: an experiment's, and any levels'. `inputs` is a table of the model's inputs over time.
    With `process_noise`, or a value for any tau, it is a random path, drawn from the `seed`.
    """
    import pandas as pd

    from fitting.study import simulation
    from fitting.study.draw_values import of_experiment

    return pd.DataFrame(
        simulation.simulate(
            model,
            of_experiment(dict(values), experiment),
            start,
            until,
            points,
            inputs,
            None,
            bool(process_noise),
            seed,
        )
    )


def analyse_dynamics(
    model: ModelSource,
    values: Mapping[str, float | str] | pd.Series,
    *,
    scan: tuple[str, float, float] | None = None,
    plot: str | Path | None = None,
    experiment: str | Sequence[str] | None = None,
) -> Dynamics:
    """Equilibria, cycles and, with `scan = (name, low, high)`, bifurcations. `plot` names a new file."""
    from fitting.dynamics import analyse
    from fitting.study.draw_values import model_values, of_experiment

    picture = None if plot is None else user_path(plot)
    if picture and picture.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(
            f"{picture}: not a kind of picture that lynxfit draws. End its name in .png, .svg or .pdf."
        )
    if picture and (picture.exists() or not picture.parent.is_dir()):
        raise InputError(f"{picture}: it exists already, or its folder does not. Give a new file's name.")
    loaded = models.load_model(model)
    taus = [name for name in loaded.noise_sources if name not in loaded.parameters]
    settings = model_values(loaded, of_experiment(dict(values), experiment), unused=taus)
    found = analyse(*models.apply_settings(loaded, settings, scan[:1] if scan else ()), scan=scan)
    if picture:
        from fitting.report.dynamics.figures import dynamics_figure

        buffer = io.BytesIO()
        dynamics_figure(found).savefig(buffer, format=picture.suffix[1:].lower(), dpi=150)
        picture.write_bytes(buffer.getvalue())
    return found
