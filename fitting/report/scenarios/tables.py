"""The scenarios' one table."""

from fitting.report.document import Cell, Table
from fitting.report.names import duration, series_axis
from fitting.report.scenarios.statements import (
    in_the_past,
    outcome_label,
    present_outcomes,
    projection_of,
    risk_with_error,
    scenario_label,
    with_interval,
)
from fitting.report.text import called, code, count, known, level_words, number, percent
from fitting.results.run import Results
from fitting.results.scenarios import BASELINE

_MOST_ROWS = 32  # keeps the table to a page
_COLUMNS_OF_THE_BASELINE = (0, 2, 4, 5)  # those that say anything if there is no other scenario
_PERCENTILES = (5, 50, 95)  # of the lowest value, in the table of stored risks


def outcomes_table(results: Results, name: str, most_rows: int = _MOST_ROWS) -> Table:
    """Of one fit. Its CSV file has every outcome of every fit."""
    scenarios, projection = results.fits[name].scenarios, projection_of(results, name)
    keys = present_outcomes(results, name, max(most_rows // len(scenarios), 1))
    rows: list[list[Cell]] = []
    for key in keys:
        for scenario, outcomes in scenarios.items():
            one = outcomes[key]
            is_first = scenario == BASELINE
            rows.append(
                [
                    outcome_label(results, name, one) if is_first else "",
                    scenario_label(projection, scenario),
                    with_interval(one.final),
                    "" if is_first else with_interval(one.difference),
                    number(one.threshold),
                    risk_with_error(one),
                ]
            )
    baseline = [scenarios[BASELINE][key] for key in keys]
    is_certain = all(one.paths == 1 for one in baseline)
    header = ["Series", "Scenario", "At the horizon", "Change from baseline", "Threshold"]
    header.append("Falls below" if is_certain else "Risk")
    if not projection.scenarios:
        header = [header[index] for index in _COLUMNS_OF_THE_BASELINE]
        rows = [[row[index] for index in _COLUMNS_OF_THE_BASELINE] for row in rows]

    whose = "each experiment’s" if results.data.experiments else "the"
    caption = (
        f"Fit {called(name)}, {duration(results.data, number(projection.horizon))} after {whose} last count."
    )
    if not is_certain:
        caption += (
            f" Medians with {level_words(baseline[0].final.shown.level)} intervals, and risks with their "
            "Monte Carlo standard errors."
        )
    if any(known(one.threshold) and not one.threshold_given for one in baseline):
        caption += f" Unless {code('--threshold')} gives one, the threshold is a tenth of the lowest count."
    caption = f"{caption} {in_the_past(results, name)}".strip()
    left_out = len(present_outcomes(results, name)) - len(keys)
    if left_out:
        caption += f" The CSV file has {count(left_out, 'more series', 'more series')}."
    align = ("ll" if projection.scenarios else "l").ljust(len(header), "r")
    return Table("scenario outcomes", caption, header, rows, align, _records(results))


def _records(results: Results) -> list[dict[str, Cell]]:
    records: list[dict[str, Cell]] = []
    for name, fit in results.fits.items():
        for scenario, outcomes in fit.scenarios.items():
            info = projection_of(results, name).scenarios.get(scenario)
            for one in outcomes.values():
                record: dict[str, Cell] = {"fit": name, "scenario": scenario}
                record["scanned_value"] = info.limit.value if info and info.limit else None
                record |= {"series": one.series, "experiment": one.experiment}
                for word, quantiles in (("final", one.final), ("difference", one.difference)):
                    record[word] = quantiles.q50
                    record |= {f"{word}_lower": quantiles.shown.lower, f"{word}_upper": quantiles.shown.upper}
                records.append(record | one.model_dump(include={"threshold", "risk", "risk_se", "paths"}))
    return records


def stored_risks_table(results: Results, name: str) -> Table:
    """Of a folder from a release that had no scenarios, and stored only `risks`."""
    risks, data = results.fits[name].risks, results.data
    rows: list[list[Cell]] = [
        [
            series_axis(data, one.series) + (f", {one.experiment}" if one.experiment else ""),
            number(one.threshold),
            percent(one.probability),
            *(number(one.lowest[share - 1]) for share in _PERCENTILES),
        ]
        for one in risks
    ]
    caption = (
        f"In fit {called(name)}, the chance of falling below a threshold within "
        f"{duration(data, number(risks[0].horizon))} after the data, and the lowest value reached."
    )
    if results.fits[name].posterior is None:
        caption += " These are at the best fit alone."
    header = ["Series", "Threshold", "Chance", "Lowest: 5\u00a0%", "median", "95\u00a0%"]
    return Table(
        "risks", caption, header, rows, records=[one.model_dump(exclude={"lowest", "given"}) for one in risks]
    )
