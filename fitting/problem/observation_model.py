"""How all the counts of a fit scatter about given curves.

The observations lie series after series, and within a series experiment after experiment. Each series has its
own family of noise.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fitting.arrays import Floats
from fitting.problem.data_layout import DataLayout, Track
from fitting.problem.design import Design
from fitting.problem.noise import Settings
from fitting.problem.noise.errors import AutoregressiveErrors, IndependentErrors
from fitting.problem.observed import Observed
from fitting.problem.parameters.quantities import Values
from fitting.problem.spec import copy_name

Curves = list[Floats]  # for each series, the curve at its counts: [batch, observation]


class ObservationModel:
    """`blocks` gives each experiment's block. See `parameters/blocks.py`."""

    def __init__(self, design: Design, observed: Sequence[Observed], blocks: Sequence[int]) -> None:
        self.observed = observed
        self._design = design
        ends = np.cumsum([0, *(len(one.series.times) for one in observed)]).tolist()
        self.columns = list(map(slice, ends, ends[1:]))  # of each series, among all the observations
        self.layout = _lay_out(design, observed, self.columns)
        self.usual_gap = _usual_gap(design, observed)
        self.errors = [self._errors_of(one) for one in observed]
        self._experiments = [one.experiment for one in observed]
        self._known_sigmas = [one.known_sigma for one in observed]
        self.blocks = np.array(blocks)[np.concatenate(self._experiments)]  # of each observation
        self._block_count = max(blocks) + 1
        # For each series, [track, block]: 1 where the track belongs to the block.
        self._owners = [np.eye(self._block_count)[[blocks[index] for index in one.parts]] for one in observed]

    def _errors_of(self, one: Observed) -> IndependentErrors | AutoregressiveErrors:
        if one.ar1:
            return AutoregressiveErrors(one.family, one.series.times, self.usual_gap, one.firsts)
        return IndependentErrors(one.family, one.limits)

    def settings(self, values: Values, series: int) -> Settings:
        """The parameters of one series' noise, each [batch, 1] or [batch, observation]."""
        found = {}
        for short_name, name in self.observed[series].names.items():
            copies = self._design.across_experiments(values, name)
            found[short_name] = copies if copies.shape[1] == 1 else copies[:, self._experiments[series]]
        known = self._known_sigmas[series]
        if known is not None:
            found["sigma"] = known[None]
        if self.observed[series].family.needs_offered:
            found["offered"] = self.observed[series].series.times
        return found

    def settings_at(self, values: Values, track: Track, times: Floats) -> Settings:
        """As `settings`, for counts of one track at other times. A known sd is interpolated."""
        one = self.of_track(track)
        found: dict[str, Any] = {
            short_name: np.reshape(values[self._design.copies[name][track.experiment]], (-1, 1))
            for short_name, name in one.names.items()
        }
        if one.known_sigma is not None:
            found["sigma"] = np.interp(times, track.times, one.known_sigma[one.parts[track.experiment]])
        if one.family.needs_offered:
            found["offered"] = times
        return found

    def of_track(self, track: Track) -> Observed:
        return next(one for one in self.observed if one.series.name == track.series)

    def split(self, x: Floats) -> Curves:
        """[batch, observation] as a list by series."""
        return [x[..., columns] for columns in self.columns]

    @np.errstate(all="ignore")
    def _residuals_by_series(self, curves: Curves, values: Values, y: Floats | None) -> list[Any]:
        counts = self.split(self.layout.y if y is None else y)
        return [
            errors.residuals(counts[index], curves[index], self.settings(values, index))
            for index, errors in enumerate(self.errors)
        ]

    def residuals(self, curves: Curves, values: Values, y: Floats | None = None) -> tuple[Floats, Floats]:
        """Deviance residuals z [batch, observation] and a remainder [batch, block].

        Minus the log density of the data, or of other counts `y`, is sum(z**2) / 2 + sum(remainder).
        """
        parts = self._residuals_by_series(curves, values, y)
        z = np.concatenate([own for own, _ in parts], axis=1)
        remainder = np.zeros((len(z), self._block_count))
        for series, (own, own_remainder) in enumerate(parts):
            remainder = remainder + self.sum_by_block(np.atleast_1d(own_remainder), own.shape[1], series)
        return z, remainder

    def sum_by_block(self, x: Floats, length: int, series: int) -> Floats:
        """[batch, block], as if x were first broadcast to [batch, length]."""
        if self._block_count == 1:
            return np.reshape(x @ np.full(x.shape[-1], length / x.shape[-1]), (-1, 1))
        x = np.broadcast_to(x, (*x.shape[:-1], length))
        tracks = np.add.reduceat(x, self.observed[series].firsts, axis=-1)
        finite = np.isfinite(tracks)
        sums = np.where(finite, tracks, 0) @ self._owners[series]
        if finite.all():
            return sums
        return np.where(~finite @ self._owners[series] > 0, np.nan, sums)  # a failure stays in its block

    def pointwise_residuals(
        self, curves: Curves, values: Values, y: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """As `residuals`, with a remainder for each observation."""
        parts = self._residuals_by_series(curves, values, y)
        remainders = [np.broadcast_to(remainder, z.shape) for z, remainder in parts]
        return np.hstack([z for z, _ in parts]), np.hstack(remainders)

    def flat_line_residuals(self, values: Values, levels: Floats) -> tuple[Floats, Floats]:
        """As `residuals`, about a flat line through each track, at `levels` [batch, track]."""
        lengths = [len(track.times) for track in self.layout.tracks]
        return self.residuals(self.split(np.repeat(levels, lengths, axis=1)), values)

    @np.errstate(all="ignore")
    def normal_scores(self, curves: Curves, values: Values) -> Floats:
        """The quantile residuals of the data, [batch, observation]."""
        counts = self.split(self.layout.y)
        return np.hstack(
            [
                errors.normal_scores(counts[index], curves[index], self.settings(values, index))
                for index, errors in enumerate(self.errors)
            ]
        )

    @np.errstate(all="ignore")
    def from_normal_scores(self, curves: Curves, values: Values, scores: Floats) -> Floats:
        """The counts [count, observation] that have these quantile residuals, censored as the data were."""
        counts = []
        for index, (own, errors) in enumerate(zip(self.split(scores), self.errors, strict=True)):
            curve = np.broadcast_to(curves[index], own.shape)
            drawn = errors.from_normal_scores(own, curve, self.settings(values, index))
            counts.append(self.observed[index].limits.recorded(drawn))
        return np.hstack(counts)

    @np.errstate(all="ignore")
    def simulate(self, curves: Curves, values: Values, count: int, rng: np.random.Generator) -> Floats:
        """Random counts [count, observation], censored as the data were."""
        if not any(one.family.support == "whole" for one in self.observed):
            return self.from_normal_scores(curves, values, rng.standard_normal((count, len(self.layout.y))))
        # Whole counts are drawn a hundred times more quickly than their quantiles are found.
        counts = []
        for index, one in enumerate(self.observed):
            curve = np.broadcast_to(curves[index], (count, curves[index].shape[1]))
            counts.append(one.limits.recorded(one.family.sample(rng, curve, self.settings(values, index))))
        return np.hstack(counts)

    @np.errstate(all="ignore")
    def sample_counts(
        self, values: Values, track: Track, times: Floats, curve: Floats, rng: np.random.Generator
    ) -> Floats:
        """Independent counts about a track's curve [batch, time], not censored."""
        return self.of_track(track).family.sample(rng, curve, self.settings_at(values, track, times))


def _usual_gap(design: Design, observed: Sequence[Observed]) -> float:
    """The median time between a track's counts, or if none has two, between an experiment's times."""
    gaps = np.concatenate(
        [np.diff(np.unique(one.series.times[part])) for one in observed for part in one.parts.values()]
    )
    if not len(gaps):
        gaps = np.concatenate([np.diff(one.times) for one in design.experiments])
    return float(np.median(gaps))


def _lay_out(design: Design, observed: Sequence[Observed], columns: Sequence[slice]) -> DataLayout:
    tracks = [
        _track(design, one, index, own.start)
        for one, own in zip(observed, columns, strict=True)
        for index in one.parts
    ]
    drawn_spans = design.spans.copy()
    if any(body.changes for body in design.model.observe.values()):
        for index, span in enumerate(drawn_spans):
            span[0] = min(track.times[0] for track in tracks if track.experiment == index)
    known_until = [
        min((one.times[-1] for one in course.inputs.values() if len(one.times) > 1), default=np.inf)
        for course in design.courses
    ]
    return DataLayout(
        y=np.concatenate([one.series.values for one in observed]),
        tracks=tracks,
        experiments=[one.name for one in design.experiments],
        spans=design.spans,
        drawn_spans=drawn_spans,
        known_until=np.array(known_until),
        period=design.period,
    )


def _track(design: Design, one: Observed, experiment: int, first_column: int) -> Track:
    part, family = one.parts[experiment], one.family
    owner = design.experiments[experiment].name if len(design.experiments) > 1 else ""
    size = ""
    if family.variance_power and family.parameters[0].name in one.names:
        size = design.copies[one.names[family.parameters[0].name]][experiment]
    return Track(
        name=copy_name(one.series.name, owner),
        series=one.series.name,
        experiment=experiment,
        columns=slice(first_column + part.start, first_column + part.stop),
        times=one.series.times[part],
        values=one.series.values[part],
        limits=one.limits[part],
        logarithmic=family.support == "positive",
        whole=family.support == "whole",
        size=size,
        power=family.variance_power,
    )
