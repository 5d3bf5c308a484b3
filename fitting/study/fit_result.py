"""One fit of a run, as the Python interface gives it, whether it was just made or read from a folder."""

import tempfile
import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lmfit.minimizer import MinimizerResult
from numpy.typing import ArrayLike

from fitting.arrays import Floats
from fitting.errors import FitWarning, InputError, RunError
from fitting.inference.search.polish import lmfit_result
from fitting.inference.tasks import generator
from fitting.problem import Problem, SamplesCounts, Values, padded, require
from fitting.results.diagnostics import Diagnostic
from fitting.results.run import Fit

_DRAWS = 1000  # for a prediction; 50 of them lie beyond each of its outer quantiles


class FitResult:
    """One fit of a run."""

    def __init__(
        self,
        record: Fit,
        seed: int,
        fitted: Callable[[], tuple[Problem, Floats]],
        draws: Callable[[], dict[str, Floats]],
        netcdf: Callable[[], bytes],
    ) -> None:
        """The functions give the problem with its best point, the named draws, and the posterior's file."""
        self._record = record
        self._seed = seed
        self._fitted = fitted
        self._draws = draws
        self._netcdf = netcdf

    def __getstate__(self) -> dict[str, Any]:
        """Without the ArviZ object, which is made again on use: not every version of it can be pickled."""
        return {name: value for name, value in vars(self).items() if name != "arviz"}

    def _missing(self, step: str) -> RunError:
        return RunError(self._record.errors.get(step) or f"The {step} step did not run. Add it to steps.")

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each parameter: the best fit's value, stderr and status, and any posterior's summary."""
        best, posterior = self._record.least_squares, self._record.posterior
        if best is None:
            raise self._missing("fit")
        rows = {k: e.model_dump(include={"value", "stderr", "status"}) for k, e in best.parameters.items()}
        if posterior:
            for name, marginal in posterior.parameters.items():
                rows[name] |= marginal.model_dump(include={"mean", "sd", "q05", "q50", "q95"})
        return pd.DataFrame.from_dict(rows, orient="index")

    @cached_property
    def lmfit(self) -> MinimizerResult:
        """lmfit's result at the best fit."""
        best = self._record.least_squares
        if best is None:
            raise self._missing("fit")
        return lmfit_result(*self._fitted(), best.parameters)

    @cached_property
    def arviz(self) -> Any:
        """The posterior as the installed ArviZ holds one: InferenceData in 0.23, a DataTree from 1.0."""
        import arviz

        if self._record.posterior is None:
            raise self._missing("sample")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "posterior.nc"
            path.write_bytes(self._netcdf())
            if arviz.__version__.startswith("0."):
                with arviz.rc_context({"data.load": "eager"}):
                    return arviz.from_netcdf(path)
            with arviz.from_netcdf(path) as tree:
                return tree.load()

    def predict(self, times: ArrayLike, *, observed: bool = False) -> pd.DataFrame:
        """The posterior's 5, 50 and 95 % points of each series: `time`, `series`, `q05`, `q50` and `q95`.

        They are of the true series, or if `observed` of a new count. A joint fit has an `experiment` column
        too, and rows only from each one's start. With no posterior, `q50` is the best fit and the others are
        NaN.
        """
        if self._record.least_squares is None:
            raise self._missing("fit")
        problem, u = self._fitted()
        data = problem.data
        asked = _checked(times, problem)
        rng = generator(self._seed, "predict")
        values = self._values(problem, u)
        sampled = self._record.posterior is not None
        wanted = [np.unique(np.append(asked[asked >= start], start)) for start in data.spans[:, 0]]
        series, _, solved = problem.conditional.predict(values, padded(wanted), rng=rng if sampled else None)
        if not solved.any():
            raise RunError("predict: the model cannot be solved that far. Ask for earlier times.")
        if not solved.all():
            failed = int((~solved).sum())
            message = f"{failed} draws could not be solved, and were left out."
            _warn(
                Diagnostic(
                    code="failed_solves", severity="detail", message=message, numbers={"draws": failed}
                ),
                2,
            )
        values = {name: x[solved] if np.size(x) > 1 else x for name, x in values.items()}
        parts = []
        for index, (experiment, own) in enumerate(zip(data.experiments, wanted, strict=True)):
            tracks = {track.series: track for track in data.tracks if track.experiment == index}
            shown = asked[asked >= own[0]]
            for name in tracks if observed else series:
                curve = series[name][solved, index][:, own.searchsorted(shown)]
                if observed and sampled and len(shown):
                    curve = require(problem.conditional, SamplesCounts, "predict").sample_counts(
                        values, tracks[name], shown, curve, rng
                    )
                q05, q50, q95 = np.quantile(curve, [0.05, 0.5, 0.95], axis=0)
                if not sampled:
                    q05 = q95 = np.nan
                columns = {"time": shown, "series": name, "q05": q05, "q50": q50, "q95": q95}
                if len(data.experiments) > 1:
                    columns["experiment"] = experiment
                parts.append(pd.DataFrame(columns))
        return pd.concat(parts, ignore_index=True)

    def _values(self, problem: Problem, u: Floats) -> Values:
        """Of some of the posterior's draws, or else of the best fit."""
        values = problem.space.unchecked(u[None])
        if not self._record.posterior:
            return values
        if not self._record.posterior.converged:
            message = "The posterior has not converged, so do not quote this."
            _warn(Diagnostic(code="not_converged", severity="error", message=message), 3)
        for name, x in self._draws().items():
            values[name] = x.ravel()[np.linspace(0, x.size - 1, min(_DRAWS, x.size)).astype(int)]
        return values


def _warn(record: Diagnostic, stacklevel: int) -> None:
    """`stacklevel` is as the caller would give it to `warnings.warn`."""
    warning = FitWarning(record.text)
    warning.diagnostic = record
    warnings.warn(warning, stacklevel=stacklevel + 1)


def _checked(times: ArrayLike, problem: Problem) -> Floats:
    data = problem.data
    try:
        asked = np.ravel(times).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("predict: times must be numbers, on the axis of the report's figures.") from None
    if not len(asked) or not np.isfinite(asked).all() or asked.min() < data.spans[:, 0].min():
        raise InputError(
            f"predict: give finite times from {data.spans[:, 0].min():.10g}, when the initial values hold."
        )
    if asked.max() > np.maximum(data.known_until, data.spans[:, 1]).min():
        message = "Past its last value, each input is assumed to stay at it."
        _warn(Diagnostic(code="inputs_assumed", severity="caution", message=message), 3)
    return asked
