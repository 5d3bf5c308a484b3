"""Make the readings of a study's several files agree: one time axis, one unit, and no idle option."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from fitting.errors import InputError
from fitting.results.diagnostics import Diagnostic
from fitting.tables.observations import Observations
from fitting.tables.options import DataSpec
from fitting.tables.recognition.cells import any_number
from fitting.tables.recognition.names import plain_unit
from fitting.tables.remarks import IGNORED, quoted
from fitting.tables.times.dates import decimal_year

Reading = tuple[str, Observations]  # what one reading gave, and the file that it came from


class OptionEffects:
    """Which options have acted in some reading, and what the other readings said of theirs."""

    def __init__(self) -> None:
        self._acted: set[str] = set()
        self._idle: dict[str, Diagnostic] = {}

    def record(self, spec: DataSpec, diagnostics: Sequence[Diagnostic]) -> None:
        idle = {one.code.removesuffix(IGNORED): one for one in diagnostics if one.code.endswith(IGNORED)}
        self._idle |= idle
        self._acted |= spec.model_dump(exclude_defaults=True).keys() - idle.keys()

    def still_holds(self, diagnostic: Diagnostic) -> bool:
        """False for the warning that an option did nothing, if it did something in another file."""
        return diagnostic.code.removesuffix(IGNORED) not in self._acted

    def refuse_idle(self, place: str) -> None:
        for diagnostic in self._idle.values():
            if self.still_holds(diagnostic):
                raise InputError(f"{place}: {diagnostic.text}")


def check_units(
    found: Mapping[str, list[Reading]], own_keys: Mapping[str, Collection[str]], place: str
) -> None:
    """Refuse a series or an input whose files give different units.

    `own_keys` are those of each experiment's table. With its own `scale` or `unit`, the user has seen to it.
    """
    first: dict[str, tuple[str, str]] = {}
    for name, readings in found.items():
        is_settled = not {"scale", "unit"}.isdisjoint(own_keys.get(name, ()))
        for file, one in readings:
            for series in one.inputs if is_settled else (*one.series, *one.inputs):
                if not series.header_unit:
                    continue
                other_file, unit = first.setdefault(series.name, (file, series.header_unit))
                if plain_unit(unit) != plain_unit(series.header_unit):
                    fix = "Write both in one unit"
                    if series in one.series:
                        fix += (
                            ", or use a study file and give one of the experiments the `scale` that "
                            "converts its counts (1 if the units are the same)"
                        )
                    raise InputError(
                        f"{place}: the units of {series.name} differ: {quoted(unit)} in {other_file}, but "
                        f"{quoted(series.header_unit)} in {file}. {fix}."
                    )


def check_window(found: Mapping[str, list[Reading]], specs: Sequence[DataSpec], place: str) -> None:
    """Each file would count a number of days from its own first date, which is not the study's axis."""
    origins = {one.origin for readings in found.values() for _, one in readings if one.series and one.origin}
    if len(origins) < 2:
        return
    for spec in specs:
        for key, end in (("since", spec.since), ("until", spec.until)):
            days = None if end is None else any_number(str(end))
            if (
                days is not None and days < 1000 and not spec.own_clocks
            ):  # a larger number is a year or a date
                raise InputError(
                    f"{place}: --{key} ([data] {key}): the files begin on different dates, so day {end} "
                    "could be any of theirs. Give a date."
                )


def on_one_axis(found: dict[str, list[Reading]], place: str) -> dict[str, list[Reading]]:
    """Each reading turned its dates into years, or days since its own first row."""
    counts = [one for readings in found.values() for _, one in readings if one.series]
    unit = next((one.time_unit for one in counts if one.time_unit), "")
    origin = min((one.origin for one in counts if one.origin), default=None) if unit == "day" else None

    def moved(file: str, one: Observations) -> Observations:
        own = one.origin
        if own and unit == "year":
            one = one.retimed(lambda days: decimal_year(own + timedelta(days=float(days))))
        elif origin and own and own != origin:
            one = one.retimed(lambda days: (own + timedelta(days=float(days)) - origin) / timedelta(days=1))
        elif origin and not own and one.time_unit == "year":
            one = one.retimed(lambda year: (_date_in(year) - origin) / timedelta(days=1))
        elif unit and one.time_unit not in ("", unit):
            raise InputError(
                f"{place}: the times of {file} are in {one.time_unit}s, and others in {unit}s. Use one unit."
            )
        else:
            return replace(one, time_unit=unit)
        axis = f"days since {str(origin).removesuffix(' 00:00:00')}" if origin else "decimal years"
        notes = [note for note in one.notes if not note.startswith(("Dates became", "The start "))]
        return replace(one, time_unit=unit, origin=origin, notes=(*notes, f"Dates became {axis}."))

    return {name: [(file, moved(file, one)) for file, one in readings] for name, readings in found.items()}


def _date_in(year: float) -> datetime:
    """The moment of a decimal year."""
    first = datetime(min(max(int(year), 1), 9998), 1, 1)
    return first + (year - first.year) * (first.replace(year=first.year + 1) - first)
