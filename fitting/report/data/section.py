"""What was observed, and how the file was read."""

from functools import partial

from fitting.report import appendices
from fitting.report.data.figures import draw_inputs
from fitting.report.document import AppendixPart, Block, Cell, Figure, Paragraph, Section, Table
from fitting.report.names import duration, series_axis, time_axis
from fitting.report.samples import Draws
from fitting.report.text import code, count, known, listing, moment, number, printable, sentence, shortened
from fitting.report.trials.design import subtitle_of_trials
from fitting.results.run import Data, Results, SeriesData

MOST_LISTED_TIMES = 40  # a longer table is left to the data file
MOST_LISTED_REASONS = 12  # and one of what was set aside, to account.csv


def subtitle(results: Results) -> str:
    data = results.data
    if data.trials:
        return subtitle_of_trials(data)
    size = count(sum(len(series.values) for series in data.series.values()), "observation")
    labels = listing((series.label for series in data.series.values()), most=4)
    times = [time for series in data.series.values() for time in series.times[:1] + series.times[-1:]]
    span = f", {moment(min(times))} to {moment(max(times))}" if times else ""
    if data.experiments:
        span += f", in {count(len(data.experiments), 'experiment')}"
    return f"{size} of {labels}{span}"


def section(results: Results, _: Draws) -> Section:
    data = results.data
    text = " ".join([f"The data come from {code(data.file)}.", *map(sentence, shortened(data.notes))])
    if data.account:
        text += f" {printable(data.account.sentence)} The run folder's {code('account.csv')} lists each."
    modelled = dict.fromkeys(name for fit in results.fits.values() for name in fit.model.observe)
    unseen = [name for name in modelled if name not in data.series]
    if unseen:
        text += f" There are no observations of {listing(unseen, 'or')}: that curve rests on the model alone."
    if known(data.period):
        text += f" The main cycle takes about {duration(data, number(data.period))}."
    rows: list[list[Cell]] = []
    for name, series in data.series.items():
        if series.values:
            ends = [moment(series.times[0]), moment(series.times[-1])]
            sizes = [min(series.values), max(series.values), series.values.count(0)]
            rows.append([series_axis(data, name), name, len(series.values), *ends, *sizes])
    header = ["Series", "Role", "Observations", "First", "Last", "Lowest", "Highest", "Zeros"]
    blocks: list[Block] = [
        Paragraph(text),
        AppendixPart(
            appendices.PRIORS,
            [Table("series", "The observed series.", header, rows, "ll"), *set_aside_table(data)],
        ),
    ]
    inputs: dict[str, list[SeriesData]] = {}
    for name, one in [
        *data.inputs.items(),
        *(x for own in data.experiments.values() for x in own.inputs.items()),
    ]:
        inputs.setdefault(name, []).append(one)
    stepped = {
        name for fit in results.fits.values() for name, way in fit.model.inputs.items() if way == "step"
    }
    varying = {
        name: own
        for name, own in inputs.items()
        if any(name in f.model.inputs for f in results.fits.values())
    }
    if varying:
        caption = "The inputs, as the model sees them"
        if data.experiments:
            caption += ": a line for each experiment."
        blocks.append(
            Figure("inputs", sentence(caption), partial(draw_inputs, varying, stepped, time_axis(data)))
        )
    return Section("Data", blocks)


def set_aside_table(data: Data) -> list[Block]:
    """A row for each file and reason, those that could be data first."""
    if not data.account or not data.account.set_aside:
        return []
    groups = sorted(data.account.set_aside, key=lambda group: (not group.could_be_data, -group.counts))
    rows: list[list[Cell]] = [
        [printable(group.file), group.lines, printable(group.reason), group.counts]
        for group in groups[:MOST_LISTED_REASONS]
    ]
    caption = "The numbers in the files that were set aside."
    if len(groups) > len(rows):
        caption += f" {code('account.csv')} has {count(len(groups) - len(rows), 'further reason')}."
    return [Table("set-aside", caption, ["File", "Where", "Which", "Numbers"], rows, "lll")]


def observations_table(data: Data) -> list[Block]:
    """A short data set in full, unless a time is repeated."""
    values = {
        name: dict(zip(series.times, series.values, strict=True)) for name, series in data.series.items()
    }
    times = sorted({time for column in values.values() for time in column})
    repeated = any(len(values[name]) < len(series.times) for name, series in data.series.items())
    if repeated or data.experiments or data.trials or not 0 < len(times) <= MOST_LISTED_TIMES:
        return []
    header = [time_axis(data), *(series_axis(data, name) for name in values)]
    rows = [[moment(time), *(number(column.get(time), 7) for column in values.values())] for time in times]
    records: list[dict[str, Cell]] = [
        {"time": time, "series": name, "value": value}
        for name in values
        for time, value in values[name].items()
    ]
    return [Table("observations", "The data as they were fitted.", header, rows, records=records)]
