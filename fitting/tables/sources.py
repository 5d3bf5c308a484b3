"""A study's [data] and [experiments] tables to the observations of each experiment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fitting.errors import InputError, did_you_mean
from fitting.paths import user_path
from fitting.results.diagnostics import Diagnostic
from fitting.tables.accounting import Explanation, with_account
from fitting.tables.agreement import OptionEffects, Reading, check_units, check_window, on_one_axis
from fitting.tables.experiments.clocks import on_own_clock
from fitting.tables.limits import EXPERIMENTS
from fitting.tables.observations import Observations
from fitting.tables.options import DataSpec, ExperimentSpec, Request
from fitting.tables.reader import DataFile
from fitting.tables.remarks import quoted
from fitting.tables.writing import frame_to_csv


class Sources:
    """The files of a study. `frames` are DataFrames that stand in for some, by their names.

    An option that acts on none of them is refused. It is only a warning if the study is `lenient`, as one of
    a batch is, whose options serve other files too.
    """

    def __init__(
        self,
        data: DataSpec,
        tables: Mapping[str, ExperimentSpec],
        folder: Path,
        frames: Mapping[str, Any],
        place: str,
        lenient: bool = False,
    ) -> None:
        if len(tables) > EXPERIMENTS:
            raise InputError(
                f"{place}: experiments: more than the limit of {EXPERIMENTS} in one fit. Use fewer."
            )
        self._data = data
        self._tables = tables
        self._folder = folder
        self._frames = frames
        self._place = place
        self._lenient = lenient
        self._effects = OptionEffects()
        # Otherwise [data] only holds what the [experiments] tables have in common.
        self._reads_data = bool(data.experiments) or not tables
        self._specs = [table.over(data) for table in tables.values()]
        if self._reads_data:
            self._specs.insert(0, data)
        self._open: dict[Any, DataFile] = {}
        self._explanations: list[Explanation] = []  # of the readings so far
        if not all(spec.file or spec.files for spec in self._specs):
            raise InputError(
                f"{place}: data.file: this key is required, unless every experiment has a file. Add it."
            )

    @property
    def names(self) -> list[str]:
        """Of the files, as the study writes them."""
        return list(
            dict.fromkeys(name for spec in self._specs for name in (spec.file, *spec.files.values()) if name)
        )

    def content(self, name: str) -> bytes:
        """The bytes that a run folder stores for the file."""
        if name in self._frames:
            return frame_to_csv(self._frames[name])
        return (self._folder / user_path(name)).read_bytes()

    def file(self, spec: DataSpec) -> DataFile:
        """The table's file, which is loaded only once."""
        assert spec.file
        key = (spec.file, spec.sheet, spec.encoding, spec.comments)
        if key not in self._open:
            source = (
                self._frames[spec.file] if spec.file in self._frames else self._folder / user_path(spec.file)
            )
            self._open[key] = DataFile(source, spec, self._short_name(spec), len(self._open))
        return self._open[key]

    def _short_name(self, spec: DataSpec) -> str:
        """The file's name in the account. It has no folder, so that a run folder's copy has the same."""
        assert spec.file
        name = Path(spec.file).name
        namesakes = [other for other in self.names if Path(other).name == name]
        if len(namesakes) > 1:
            name += f" ({namesakes.index(spec.file) + 1})"
        return name if spec.sheet is None else f"{name}, sheet {spec.sheet}"

    def _read(self, spec: DataSpec, request: Request) -> list[Observations]:
        experiments, explanation = self.file(spec).read_and_explain(spec, request)
        self._explanations.append(explanation)
        self._effects.record(spec, experiments[0].diagnostics)
        return experiments

    def has_column(self, name: str) -> bool:
        return any(
            name in (*s.inputs, *s.files)
            or (s.file and self.file(s).has_column(name, of_trials=s.trials is not None))
            for s in self._specs
        )

    def read(self, request: Request) -> list[Observations]:
        """Every experiment of the study, on one time axis, with the account of all its files."""
        self._explanations = []
        self._effects = OptionEffects()
        request = request._replace(alone=len(self.names) == 1 and not self._tables)
        found = self._readings(self._data, request) if self._reads_data else {}
        tables: dict[str, ExperimentSpec] = {}
        for name, table in self._tables.items():
            added = self._table_readings(name, table, found, request)
            found |= added
            tables |= dict.fromkeys(added or [name], table)
        if len(found) > EXPERIMENTS:
            raise InputError(
                f"{self._place}: {len(found)} experiments are past the limit of {EXPERIMENTS}. Use fewer."
            )
        if not self._lenient:
            self._effects.refuse_idle(self._place if len(self.names) > 1 else self.names[0])
        check_units(found, {name: table.model_fields_set for name, table in tables.items()}, self._place)
        check_window(found, self._specs, self._place)
        found = on_one_axis(found, self._place)
        experiments = [
            self._joined(name if len(found) > 1 else "", readings, tables.get(name))
            for name, readings in found.items()
        ]
        experiments = [
            self._timed(one, tables.get(name)) for name, one in zip(found, experiments, strict=True)
        ]
        return with_account(self._explanations, experiments)

    def _timed(self, experiment: Observations, table: ExperimentSpec | None) -> Observations:
        spec = table.over(self._data) if table else self._data
        if not spec.own_clocks:
            return experiment
        if self._data.start is not None:
            raise InputError(
                f"{self._place}: --own-clocks ([data] own_clocks) times each experiment from its own start, "
                "but --start gives them all one. Drop one, or give each [experiments] table its start."
            )
        return on_own_clock(experiment)

    def _table_readings(
        self, name: str, table: ExperimentSpec, known: dict[str, list[Reading]], request: Request
    ) -> dict[str, list[Reading]]:
        """The readings that an [experiments] table adds to those `known`, or puts in their place."""
        spec = table.over(self._data)
        own = table.model_fields_set - {"set", "levels"}
        if name in known and not own:
            return {}
        if name in known and not own & {"file", "files", "where"}:
            assert spec.file
            groups = self.file(spec).groups(spec, list(map(str, self._data.experiments)))
            (group,) = (one for one in groups if " ".join(one.values()) == name)
            spec = spec.model_copy(update={"where": spec.where | group})
        elif self._data.experiments and name not in known and not own & {"file", "files", "where", "columns"}:
            raise InputError(
                f"{self._place}: experiments.{name}: there is no such experiment. "
                f"{did_you_mean(name, known)} To add one, give it a file, where or columns."
            )
        try:
            return {
                f"{name} {part}".strip(): readings for part, readings in self._readings(spec, request).items()
            }
        except InputError as error:
            raise InputError(f"experiments.{name}: {error}") from None

    def _readings(self, spec: DataSpec, request: Request) -> dict[str, list[Reading]]:
        """For each experiment, what the main file and each further file hold of it."""
        known = [*request.series, *request.inputs]
        for name in spec.files:
            if name not in known:
                raise InputError(
                    f"{self._place}: files: no model has a series or input {quoted(name)}. "
                    f"{did_you_mean(name, known)}"
                )
        self._check_columns_known(spec, request)
        found: dict[str, list[Reading]] = {}
        series = [name for name in request.series if name not in spec.files]
        if spec.file and series:
            rest = request._replace(
                series=series, inputs=[name for name in request.inputs if name not in spec.files]
            )
            own = _only(spec, [*rest.series, *rest.inputs]) if spec.files else spec
            found = {one.name: [(spec.file, one)] for one in self._read(own, rest)}
        for name in sorted(spec.files, key=lambda name: name not in request.series):
            for one in self._read_own_file(spec, name, request):
                everyone = list(found) if not one.name and name not in request.series else [one.name]
                for key in (key for key in everyone if key in found or one.series):
                    found.setdefault(key, []).append((spec.files[name], one))
        if not found:
            raise InputError(f"{self._place}: files: none of them holds counts. Give a series its file.")
        return found

    def _check_columns_known(self, spec: DataSpec, request: Request) -> None:
        """Where every series has a file of its own, no one reading would miss a column that all lack."""
        if self._lenient or not spec.files or not set(request.series) <= set(spec.files):
            return
        files = [
            self.file(spec.model_copy(update={"file": name, "sheet": None})) for name in spec.files.values()
        ]
        times = [] if spec.time in (None, "row") else [spec.time]
        for key, columns in (("where", spec.where), ("experiments", spec.experiments), ("time", times)):
            for column in columns:
                if column is not None and not any(file.knows(column) for file in files):
                    raise InputError(
                        f"{self._place}: {key}: none of the files has a column {quoted(column)}. Correct it, "
                        "or leave it out."
                    )
        for key in ("sheet", "species", "value"):
            if getattr(spec, key) is not None and not spec.file:
                raise InputError(
                    f"{self._place}: {key}: it applies to `file`, and not to `files`. Leave it out."
                )

    def _read_own_file(self, spec: DataSpec, name: str, request: Request) -> list[Observations]:
        """A series or input in a file of its own. Columns that this lacks do not filter or split it."""
        spec = spec.model_copy(update={"file": spec.files[name], "sheet": None})
        file = self.file(spec)
        column = spec.inputs.get(name, name)
        changes: dict[str, Any] = {
            "where": {key: value for key, value in spec.where.items() if file.knows(key)},
            "experiments": list(filter(file.knows, spec.experiments)),
            "time": spec.time if spec.time == "row" or (spec.time and file.knows(spec.time)) else None,
            "species": None,
            "value": None,
            "inputs": {},
        }
        if name in request.series:
            return self._read(
                _only(spec, [name]).model_copy(update=changes), request._replace(series=[name], inputs=[])
            )
        changes |= {
            "columns": {name: column},
            "sd": {},
            "scale": 1,
            "unit": None,
            "log": "none",
            "start": None,
            "since": None,  # an input is needed up to the window's ends, and so just beyond them
            "until": None,
            "sd_of": None,
        }
        found = self._read(
            _only(spec, [name]).model_copy(update=changes), Request([name], [name], alone=False)
        )
        if any((np.diff(one.series[0].times) == 0).any() or one.series[0].censored.any() for one in found):
            raise InputError(
                f"{spec.file}: the input {name} needs one plain number at each time. Correct it."
            )
        self._explanations[-1].other_roles.update(
            cell for one in found for cell in one.series[0].addresses.tolist()
        )
        note = (f"The input {name} is column {quoted(found[0].series[0].label)}.",)
        return [replace(one, series=(), inputs=one.series, empty_times=(), notes=note) for one in found]

    def _joined(self, name: str, readings: Sequence[Reading], table: ExperimentSpec | None) -> Observations:
        """One experiment from all its readings. A remark starts with its experiment or file, if in doubt."""
        has_own_options = table is not None and bool(table.model_fields_set - {"set", "levels"})
        notes: list[str] = []
        diagnostics: list[Diagnostic] = []
        for file, one in readings:
            if has_own_options and name:
                prefix = f"{name}: "
            elif len(readings) > 1:
                prefix = f"{Path(file).name}: "
            else:
                prefix = ""
            notes += [prefix + note for note in one.notes]
            diagnostics += [
                found.model_copy(update={"message": prefix + found.message})
                for found in one.diagnostics
                if self._effects.still_holds(found)
            ]
        parts = [one for _, one in readings]
        series = tuple(series for one in parts for series in one.series)
        counted = {time for one in series for time in one.times.tolist()}
        return replace(
            parts[0],
            name=name,
            series=series,
            inputs=tuple(series for one in parts for series in one.inputs),
            held=table.set if table else {},
            notes=tuple(notes),
            diagnostics=tuple(diagnostics),
            empty_times=tuple(sorted({time for one in parts for time in one.empty_times} - counted)),
            levels={key: x for one in parts for key, x in one.levels.items()}
            | (table.levels if table else {}),
        )


def _only(spec: DataSpec, names: Sequence[str]) -> DataSpec:
    """The options without their entries for any other series or input."""
    keys = ("columns", "times", "sd", "inputs")
    return spec.model_copy(
        update={key: {k: x for k, x in getattr(spec, key).items() if k in names} for key in keys}
    )
