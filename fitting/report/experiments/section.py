"""The experiments of a joint fit: what they share, what differs, and each one's curves."""

from functools import partial

from fitting.report import appendices
from fitting.report.document import AppendixPart, Block, Cell, Figure, Paragraph, Section, Table
from fitting.report.estimates.statements import fitted, main_fit, shown_value
from fitting.report.experiments.figures import Row, draw_forest
from fitting.report.experiments.panels import FIRST_PAGE_PANELS, small_panels
from fitting.report.experiments.statements import best_interval, sharing, verdict
from fitting.report.names import parameter_axis, series_label
from fitting.report.samples import Draws
from fitting.report.text import called, level_words, maths, moment, number
from fitting.results.run import Fit, Results

_PANELS_PER_FIGURE = 35  # experiments: seven rows of five fill a page
_MOST_ROWS = 24  # on the page; the CSV file has all


def section(results: Results, _: Draws) -> Section:
    fits = fitted(results)
    main = main_fit(results)
    if not results.data.experiments or main is None:
        return Section("Experiments", [])
    kinds: dict[str, list[str]] = {}
    for name, fit in fits.items():
        kinds.setdefault(sharing(fit), []).append(called(name))
    blocks: list[Block] = [
        Paragraph(" ".join(f"In {' and '.join(names)}, {text}." for text, names in kinds.items() if text))
    ]
    shown: set[str] = set()
    for name, fit in sorted(fits.items(), key=lambda item: item[0] != main):
        for parameter in fit.variation:
            scope = f"Fit {called(name)}: " if len(fits) > 1 else ""
            own: list[Block] = [
                Paragraph(scope + verdict(fit, parameter)),
                forest(name, fit, parameter),
            ]
            blocks += (
                [AppendixPart(appendices.EXPERIMENTS, own)] if parameter in shown or len(shown) > 2 else own
            )
            shown.add(parameter)
    return Section(
        "Experiments",
        [*blocks, AppendixPart(appendices.EXPERIMENTS, [_table(results, fits[main]), *_every(results)])],
    )


def _every(results: Results) -> list[Block]:
    names = list(results.data.experiments)
    main = main_fit(results)
    blocks = list[Block]()
    if main and names[FIRST_PAGE_PANELS:]:
        fit = results.fits[main]
        curves = fit.least_squares.curves if fit.least_squares else None
        bands = fit.posterior.bands if fit.posterior else None
        for page, first in enumerate(range(0, len(names), _PANELS_PER_FIGURE), 1):
            shown = names[first : first + _PANELS_PER_FIGURE]
            caption = f"Experiments {first + 1} to {first + len(shown)}, and fit {called(main)}."
            blocks.append(small_panels(f"experiments {page}", caption, results.data, curves, bands, shown))
    return blocks


def forest(name: str, fit: Fit, parameter: str) -> Figure:
    one = fit.variation[parameter]
    sampled = bool(fit.posterior and fit.posterior.converged)

    def row(owner: str, key: str) -> Row:
        value = fit.posterior.parameters[key].q50 if fit.posterior and sampled else shown_value(fit, key)
        return (owner, value, *best_interval(fit, key)[1])

    what = (
        f"posterior medians and {level_words(fit.level)} intervals"
        if sampled
        else f"best values and, where they are closed, {level_words(fit.level)} intervals"
    )
    caption = f"The copies of {maths(parameter)} in fit {called(name)}: {what}."
    if one.spread:
        caption += " The grey line and band are their pool’s median and its interval."
    rows = [row(*pair) for pair in one.copies.items()]
    axis = parameter_axis(fit, next(iter(one.copies.values())))
    centre = row("", parameter) if one.spread else None
    return Figure(
        f"copies {name} {parameter}",
        caption,
        partial(draw_forest, rows, axis.replace(f"[{rows[0][0]}]", "", 1), centre),
    )


def _table(results: Results, fit: Fit) -> Table:
    data = results.data
    rows = list[list[Cell]]()
    records = list[dict[str, Cell]]()
    columns = list(dict.fromkeys(column for one in data.experiments.values() for column in one.levels))
    held: dict[str, list[str]] = {}
    for key, info in fit.parameters.items():
        if info.role == "fixed" and info.owner:
            held.setdefault(info.owner, []).append(
                f"{maths(info.copy_of)} = {number(shown_value(fit, key), 5)}"
            )
    for name, one in data.experiments.items():
        counts = [len(one.series[key].times) if key in one.series else 0 for key in data.series]
        levels = [one.levels.get(column, "") for column in columns]
        start = fit.starts.get(name)
        rows.append(
            [name, *levels, ", ".join(held.get(name, [])), None if start is None else moment(start), *counts]
        )
        records.append({"experiment": name, "start": start, "held": rows[-1][len(columns) + 1]})
        records[-1] |= {f"level of {k}": x for k, x in zip(columns, levels, strict=True)}
        records[-1] |= {f"{key} counts": n for key, n in zip(data.series, counts, strict=True)}
    header = [
        "Experiment",
        *columns,
        "Held",
        "Start",
        *(f"{series_label(data, key)}, counts" for key in data.series),
    ]
    caption = "The experiments, what each holds, and when its initial values hold."
    if len(rows) > _MOST_ROWS:
        caption += f" The CSV file has the other {len(rows) - _MOST_ROWS}."
    return Table("experiments", caption, header, rows[:_MOST_ROWS], "l" * (2 + len(columns)), records)
