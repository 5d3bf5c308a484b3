"""What the report calls parameters, series, axes and fits."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta

from fitting.report.text import called, listing, maths, printable
from fitting.results.run import Data, Fit, Results

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_LOWER = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
GREEK = _LOWER | {name.capitalize(): letter.upper() for name, letter in _LOWER.items()}


def split_symbol(name: str) -> tuple[str, str]:
    """The letter and its subscript: beta_P is (β, P) and N0 is (N, 0). A word stays whole."""
    match = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|(\d+))?", name)
    if not match or (len(match[1]) > 1 and match[1] not in GREEK):
        return name, ""
    subscript = match[2] or match[3] or ""
    return GREEK.get(match[1], match[1]), GREEK.get(subscript, subscript)


def series_label(data: Data, series: str) -> str:
    return data.series[series].label if series in data.series else series


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit and unit.casefold() not in label.casefold() else label


def series_axis(data: Data, series: str) -> str:
    if series not in data.series:
        return f"{series} (not observed)"
    one = data.series[series]
    whole = all(abs(value - round(value)) < 1e-6 for value in one.values[:1000])
    return with_unit(one.label, one.unit or ("count" if whole else "data’s units"))


def time_axis(data: Data) -> str:
    return with_unit(data.time_label or "Time", data.time_unit)


def dated(data: Data, time: float) -> str:
    """What follows a time that counts days from a date: that day's own date."""
    with suppress(OverflowError):
        if data.origin:
            date = data.origin + timedelta(minutes=round(time * 24 * 60))
            return f" ({date.isoformat(' ', 'minutes').removesuffix(' 00:00')})"
    return ""


def parameter_axis(fit: Fit, name: str) -> str:
    unit = fit.parameters[name].unit if name in fit.parameters else ""
    return f"{maths(name)} ({unit})" if unit else maths(name)


def duration(data: Data, amount: str) -> str:
    """A formatted number with the unit of time, such as "9.6 years"."""
    unit = data.time_unit if data.time_unit not in ("", "time") else "time unit"
    countable = re.fullmatch("(time unit|year|month|week|day|hour|minute|second|generation)", unit)
    return f"{amount} {unit}{'s' if countable and amount != '1' else ''}"


def symbols(names: Iterable[str], word: str = "and") -> str:
    return listing(map(maths, names), word, 20)


def titles(results: Results) -> dict[str, str]:
    """What to call each fit that the study gives a title."""
    return {name: printable(fit.title) for name, fit in results.fits.items() if fit.title}


def fit_names(results: Results, names: Iterable[str]) -> str:
    """ "the fit", "fit a", "fits a and b" or "all 7 fits"."""
    chosen = list(dict.fromkeys(names))
    if len(chosen) == len(results.fits):
        return {1: "the fit", 2: "both fits"}.get(len(chosen), f"all {len(chosen)} fits")
    others = [name for name in results.fits if name not in chosen]
    if len(chosen) > 3 and len(others) <= 2:
        return f"all fits but {listing(map(called, others))}"
    return f"{'fit' if len(chosen) == 1 else 'fits'} {listing(map(called, chosen))}"
