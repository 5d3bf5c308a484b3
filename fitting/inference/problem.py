"""A model, data, a noise and parameters: everything that a method needs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.errors import InputError
from fitting.inference.noise import Channel, Settings, make_noise
from fitting.inference.rhythm import main_period
from fitting.inference.roles import build_space, specialise
from fitting.inference.scales import Quantity, model_quantities, noise_quantity
from fitting.inference.space import Values
from fitting.inference.spec import FitSpec
from fitting.models import Model
from fitting.solve import Trajectories, solve_model
from fitting.tables import Observations, Series

# The solver's tolerance while searching, for samples and intervals, and for a best fit's digits.
ROUGH, NORMAL, FINE = 1e-5, 1e-7, 1e-10
_BATCH_CELLS = 200_000  # solves x observations handled at once; small enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Observed:
    """One series' place in a problem."""

    series: Series
    channel: Channel
    columns: slice  # among all the observations
    time_index: Ints | slice  # into Problem.times
    noise_names: dict[str, str]  # short name -> parameter

    def settings(self, values: Values) -> Settings:
        return {short: np.reshape(values[name], (-1, 1)) for short, name in self.noise_names.items()}


class Problem:
    """Observations are laid end to end, series after series: arrays are [batch, observation]."""

    def __init__(self, model: Model, data: Observations, spec: FitSpec, place: str = "fit") -> None:
        self.given_model, self.spec, self.place = model, spec, place
        self.model, entries = specialise(model, spec.parameters, f"{place}.parameters")
        self.data = replace(data, series=tuple(s for s in data.series if s.name in model.observe))
        self.noise, self.independent_noise = make_noise(spec.noise, spec.ar1), make_noise(spec.noise)
        self._check_data()
        self.times = self.data.times
        self.y = np.concatenate([series.values for series in self.data.series])
        self.period = main_period(self.data)
        self.observed = list(self._lay_out())
        quantities = model_quantities(self.model, self.data, self.period)
        self.state_sizes = {state: quantities.pop(state).size for state in self.model.states}
        self.quantities = quantities | self._noise_quantities(quantities)
        self.space = build_space(self.model, self.quantities, entries, f"{place}.parameters")
        if len(self.y) <= len(self.space):
            raise InputError(
                f"{place}: too few points: {len(self.y)} observations cannot determine {len(self.space)} "
                f"free parameters of {model.name}. Add data, choose a simpler model or fix some parameters."
            )

    def _check_data(self) -> None:
        place, spec = self.place, self.spec
        if not self.data.series:
            raise InputError(
                f"{place}: the data have none of {', '.join(self.model.observe)}. Name their columns."
            )
        if len(self.data.times) < 3:
            raise InputError(f"{place}: too few points: the data cover fewer than 3 times. Add data.")
        if spec.ar1 and spec.noise not in ("normal", "lognormal"):
            raise InputError(
                f"{place}.ar1: it goes with normal or lognormal noise, not {spec.noise}. Drop one."
            )
        for series in self.data.series:
            label = series.label or series.name
            if not series.values.any():
                raise InputError(
                    f"{place}: every value of '{label}' is 0. Leave it out with --{series.name} none."
                )
            fractional = np.flatnonzero(np.abs(series.values - np.round(series.values)) > 1e-6)
            if self.noise.counts and len(fractional):
                raise InputError(
                    f"{place}.noise: {spec.noise} needs whole counts, but '{label}' is "
                    f"{series.values[fractional[0]]:g} at time {series.times[fractional[0]]:g}. "
                    "Use lognormal noise, or --scale if the counts are in thousands."
                )
            if spec.ar1 and (np.diff(series.times) == 0).any():
                raise InputError(
                    f"{place}.ar1: '{label}' repeats a time, which AR(1) errors rule out. Drop ar1."
                )

    def _lay_out(self) -> Iterator[Observed]:
        gaps = np.concatenate([np.diff(np.unique(series.times)) for series in self.data.series])
        spacing, first = float(np.median(gaps if len(gaps) else np.diff(self.times))), 0
        for series in self.data.series:
            limit = 0.0
            if self.noise.logarithmic and not series.values.all():
                limit = self.spec.detection_limit or float(series.values[series.values > 0].min())
            names = {
                short: short if self.spec.shared_sigma or short == "student_df" else f"{short}_{series.name}"
                for short in self.noise.parameters
            }
            index = (
                slice(None)
                if np.array_equal(series.times, self.times)
                else self.times.searchsorted(series.times)
            )
            columns = slice(first, first := first + len(series.times))
            yield Observed(series, Channel(series.times, spacing, limit), columns, index, names)

    def _noise_quantities(self, taken: dict[str, Quantity]) -> dict[str, Quantity]:
        quantities = {}
        for short in self.noise.parameters:
            for name in dict.fromkeys(one.noise_names[short] for one in self.observed):
                if name in taken:
                    raise InputError(
                        f"{self.place}: the noise needs the name '{name}'. Rename it in the model."
                    )
                served = [one.series for one in self.observed if one.noise_names[short] == name]
                quantities[name] = noise_quantity(short, self.noise, served)
        return quantities

    def until(self, time: float) -> "Problem":
        """The problem as it stood at `time`: its scales and default priors know nothing later."""
        return Problem(self.given_model, self.data.until(time), self.spec, self.place)

    def solve(self, values: Values, times: Floats, rtol: float = NORMAL) -> Trajectories:
        """`times` begins with the problem's first."""
        cycles = (times[-1] - times[0]) / self.period
        budget = (20 if rtol >= ROUGH else 200 if rtol >= NORMAL else 5000) * (10 + 5 * cycles)
        return solve_model(self.model, values, times, rtol=rtol, max_steps=int(budget))

    def curves(self, values: Values, rtol: float = NORMAL) -> list[Floats]:
        """For each series, the model at its times; NaN where the solve failed."""
        solved = self.solve(values, self.times, rtol).series
        return [solved[one.series.name][:, one.time_index] for one in self.observed]

    def each(self, method: str, curves: list[Floats], values: Values, y: Floats | None = None) -> list[Any]:
        """A method of the noise (terms, scores or left_out) for each series, on `y` or else the data."""
        y = self.y if y is None else y
        with np.errstate(all="ignore"):
            return [
                getattr(self.noise, method)(one.channel, y[..., one.columns], curve, one.settings(values))
                for one, curve in zip(self.observed, curves, strict=True)
            ]

    def terms_of(
        self, curves: list[Floats], values: Values, y: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """z [batch, observation] and offset [batch], such that nll = sum(z**2) / 2 + offset."""
        parts = self.each("terms", curves, values, y)
        offset = sum(_row_sums(offset, z.shape[1]) for z, offset in parts)
        z = np.concatenate([z for z, _ in parts], axis=1)
        return z, np.zeros(len(z)) + offset

    def terms(self, u: Floats, rtol: float = NORMAL, y: Floats | None = None) -> tuple[Floats, Floats]:
        z, offset = np.empty((len(u), len(self.y))), np.empty(len(u))
        for rows in self.batches(len(u)):
            values = self.space.values(u[rows])
            z[rows], offset[rows] = self.terms_of(
                self.curves(values, rtol), values, None if y is None else y[rows]
            )
        return z, offset

    def batches(self, count: int) -> Iterator[slice]:
        size = max(32, _BATCH_CELLS // len(self.y))
        return (slice(first, first + size) for first in range(0, count, size))

    def nll(self, u: Floats, rtol: float = NORMAL, failed: float = np.inf) -> Floats:
        return np.concatenate([total(*self.terms(u[rows], rtol), failed) for rows in self.batches(len(u))])

    def simulate(self, curves: list[Floats], values: Values, scores: Floats) -> Floats:
        """New data like the observed, zeros below a detection limit included, from standard normal scores."""
        parts = []
        for one, curve in zip(self.observed, curves, strict=True):
            with np.errstate(all="ignore"):
                y = self.noise.draw(one.channel, curve, one.settings(values), scores[:, one.columns])
            limit = one.channel.detection_limit
            parts.append(np.where(y < limit, 0.0, y) if limit else y)
        return np.concatenate(parts, axis=1)


def _row_sums(offset: Any, length: int) -> Any:
    """As if the offset were first broadcast to [batch, length]."""
    offset = np.atleast_1d(offset)
    return offset @ np.full(offset.shape[-1], length / offset.shape[-1])


def total(z: Floats, offset: Any, failed: float = np.inf) -> Floats:
    with np.errstate(all="ignore"):
        cost = 0.5 * np.einsum("...i,...i->...", z, z) + offset
    return np.where(cost > -np.inf, cost, failed)
