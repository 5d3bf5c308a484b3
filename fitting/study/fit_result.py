"""One fit of a run, as the Python interface gives it, whether it was just made or read from a folder."""

import tempfile
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lmfit.minimizer import MinimizerResult
from numpy.typing import ArrayLike

from fitting.arrays import Floats
from fitting.errors import FitWarning, InputError, RunError
from fitting.inference.draws import Draws
from fitting.inference.external.minimizer import Minimizer
from fitting.inference.external.result import lmfit_fit
from fitting.problem import Problem
from fitting.results.diagnostics import Diagnostic
from fitting.results.run import Fit
from fitting.study.paths import PathRequest, SeriesPaths, checked_times, chosen_scenario, quantile_columns
from fitting.study.posteriors import lacks_predictive, with_predictive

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

    @property
    def lmfit(self) -> MinimizerResult:
        """lmfit's result at the best fit."""
        return self._in_lmfit[1]

    @property
    def minimizer(self) -> Minimizer:
        """The `lmfit.Minimizer` that gave it, for `lmfit.conf_interval` and other refits."""
        return self._in_lmfit[0]

    @cached_property
    def _in_lmfit(self) -> tuple[Minimizer, MinimizerResult]:
        best = self._record.least_squares
        if best is None:
            raise self._missing("fit")
        return lmfit_fit(*self._fitted(), best)

    @cached_property
    def arviz(self) -> Any:
        """The posterior as the installed ArviZ holds one: InferenceData in 0.23, a DataTree from 1.0."""
        import arviz

        if self._record.posterior is None:
            raise self._missing("sample")
        content = self._netcdf()
        if lacks_predictive(content):
            with suppress(InputError, RunError):  # the folder's study no longer gives this fit
                problem, draws = self.problem_and_draws()
                content = with_predictive(content, problem, draws.best, self._draws(), self._seed)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "posterior.nc"
            path.write_bytes(content)
            if arviz.__version__.startswith("0."):
                with arviz.rc_context({"data.load": "eager"}):
                    return arviz.from_netcdf(path)
            with arviz.from_netcdf(path) as tree:
                return tree.load()

    def draws(self) -> pd.DataFrame:
        """The posterior: a row for each draw, and a column for each quantity."""
        if self._record.posterior is None:
            raise self._missing("sample")
        named = self._draws()
        total = next(iter(named.values())).size
        columns = {}
        for name, marginal in self._record.posterior.parameters.items():
            columns[name] = named[name].ravel() if name in named else np.full(total, marginal.q50)
        return pd.DataFrame(columns).rename_axis("draw")

    def paths(
        self,
        times: ArrayLike,
        draws: int = _DRAWS,
        observed: bool = False,
        scenario: str | Mapping[str, Any] | None = None,
        seed: int | None = None,
        *,
        new_experiment: bool = False,
    ) -> pd.DataFrame:
        """One path for each of some draws: `draw`, `time`, `series` and `value`.

        A joint fit has an `experiment` column too, and rows only from each one's start. Calls with the same
        times, draws and seed have the same random numbers, so their differences are paired.

        Args:
            draws: How many. `draw` is the row of `draws()`, counted round again if there are fewer.
            observed: Whether they are of new counts, and not of the true series.
            scenario: The name of one of the run's scenarios, or a table like a study file's.
            seed: By default, the run's.
            new_experiment: Of a pooled fit: for one that has not been made, in place of those that have.
        """
        if not isinstance(draws, Integral) or isinstance(draws, bool) or draws < 1:
            raise InputError(f"paths: draws is {draws!r}. Give a whole number from 1 up.")
        if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
            raise InputError(f"paths: seed is {seed!r}. Give a whole number from 0 up.")
        request = self._request("paths", times, observed, scenario, new_experiment)
        if not self._record.posterior and len(request.problem.space):
            message = "There is no posterior, so every path is from the best fit. Add the step sample."
            _warn(Diagnostic(code="best_fit_only", severity="caution", message=message), 2)
        parts = []
        for one in self._simulated(request, int(draws), seed):
            columns = {
                "draw": np.repeat(one.draws, len(one.times)),
                "time": np.tile(one.times, len(one.draws)),
                "series": one.series,
                "value": one.values.ravel(),
            }
            parts.append(pd.DataFrame(columns | one.labels))
        return pd.concat(parts, ignore_index=True)

    def predict(
        self,
        times: ArrayLike,
        *,
        observed: bool = False,
        quantiles: ArrayLike = (0.05, 0.5, 0.95),
        scenario: str | Mapping[str, Any] | None = None,
        new_experiment: bool = False,
    ) -> pd.DataFrame:
        """Quantiles of `paths`, whose arguments these are: `time`, `series`, `q05`, `q50` and `q95`.

        Other `quantiles` name their columns likewise, as 0.025 does `q025`. With no posterior, `q50` is the
        best fit and the others are NaN.
        """
        shares = quantile_columns(quantiles)
        sampled = self._record.posterior is not None
        request = self._request("predict", times, observed, scenario, new_experiment)
        if sampled:
            found = self._simulated(request, min(_DRAWS, request.draws.total), None)
        else:
            found = request.central_curves(self._seed)
            if 0.5 not in shares.values():
                message = "There is no posterior, so only the quantile 0.5 has a value. Add the step sample."
                _warn(Diagnostic(code="best_fit_only", severity="caution", message=message), 2)
        parts = []
        for one in found:
            columns = {"time": one.times, "series": one.series}
            for name, share in shares.items():
                is_known = sampled or share == 0.5
                columns[name] = np.quantile(one.values, share, axis=0) if is_known else np.nan
            parts.append(pd.DataFrame(columns | one.labels))
        return pd.concat(parts, ignore_index=True)

    def problem_and_draws(self) -> tuple[Problem, Draws]:
        """What any going on from this fit starts from."""
        if self._record.least_squares is None:
            raise self._missing("fit")
        problem, u = self._fitted()
        posterior = self._record.posterior
        if posterior is None:
            return problem, Draws.of(problem.space, u, {}, 0.0)
        return problem, Draws.of(problem.space, u, self._draws(), posterior.min_ess)

    def with_record(self, record: Fit) -> "FitResult":
        """The same fit and posterior, with more found from them."""
        return FitResult(record, self._seed, self._fitted, self._draws, self._netcdf)

    def _request(
        self, caller: str, times: ArrayLike, observed: bool, scenario: Any, new_experiment: bool
    ) -> PathRequest:
        problem, draws = self.problem_and_draws()
        asked = checked_times(times, problem.data, caller)
        chosen = chosen_scenario(problem, self._record.projection, scenario, caller)
        if asked.max() > np.maximum(problem.data.known_until, problem.data.spans[:, 1]).min():
            message = "Past its last value, each input is assumed to stay at it."
            _warn(Diagnostic(code="inputs_assumed", severity="caution", message=message), 3)
        if self._record.posterior and not self._record.posterior.converged:
            message = "The posterior has not converged, so do not quote this."
            _warn(Diagnostic(code="not_converged", severity="error", message=message), 3)
        return PathRequest(caller, problem, draws, asked, observed, chosen, new_experiment)

    def _simulated(self, request: PathRequest, count: int, seed: int | None) -> list[SeriesPaths]:
        found = request.paths(count, self._seed if seed is None else seed)
        failed = count - len(found[0].draws)
        if failed:
            message = f"{failed} draws could not be solved, and were left out."
            _warn(
                Diagnostic(
                    code="failed_solves", severity="detail", message=message, numbers={"draws": failed}
                ),
                3,
            )
        return found


def _warn(record: Diagnostic, stacklevel: int) -> None:
    """`stacklevel` is as the caller would give it to `warnings.warn`."""
    warning = FitWarning(record.text)
    warning.diagnostic = record
    warnings.warn(warning, stacklevel=stacklevel + 1)
