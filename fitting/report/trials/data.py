"""The trials that were made, and how the file was read."""

from fitting.report import appendices
from fitting.report.data.section import set_aside_table
from fitting.report.document import AppendixPart, Block, Paragraph, Section
from fitting.report.samples import Draws
from fitting.report.text import code, printable, sentence, shortened
from fitting.report.trials.design import design_in_words
from fitting.results.run import Results
from fitting.results.trials import EATEN


def section(results: Results, _: Draws) -> Section:
    data = results.data
    assert data.trials
    eaten = data.series[EATEN]
    design = [f"There are {design_in_words(data)}.", f"Trials with nothing eaten: {eaten.values.count(0):,}."]
    if not data.trials.replaced:
        emptied = sum(x == offered for x, offered in zip(eaten.values, eaten.times, strict=True))
        design.append(f"With every prey eaten: {emptied:,}.")
    reading = [f"The data come from {code(data.file)}.", *map(sentence, shortened(data.notes))]
    if data.account:
        reading.append(
            f"{printable(data.account.sentence)} The run folder's {code('account.csv')} lists each."
        )
    blocks: list[Block] = [Paragraph(" ".join(design)), Paragraph(" ".join(reading))]
    return Section("The trials", [*blocks, AppendixPart(appendices.PRIORS, set_aside_table(data))])
