"""The structure that both renderers set. Any text may hold the marks of `fitting.report.text`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any

from fitting.report.finding import Finding, Rank

Cell = str | float | None  # numbers are rounded for the page and kept whole in the CSV file


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Equation:
    name: str
    expression: str  # as a model file would give it
    form: str = "value"  # the left side: "value" is name, "rate" is dname/dt and "start" is name(t0)


@dataclass(frozen=True)
class Equations:
    rows: Sequence[Equation]


@dataclass(frozen=True)
class Table:
    """Numbered, and also written to tables/NAME.csv."""

    name: str  # unique in the document; any text, from which a safe file name is made
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    align: str = ""  # "l" or "r" for each column; by default the first is "l" and the rest "r"
    records: Sequence[Mapping[str, Cell]] = ()  # the CSV file's rows, where `rows` hold numbers as text


@dataclass(frozen=True)
class Figure:
    """Numbered, and also written to figures/NAME.svg."""

    name: str  # as for a table
    caption: str
    # A `functools.partial` of a top-level function that returns a matplotlib Figure. It is pickled,
    # so give it only the data that it needs.
    draw: Callable[[], Any]


@dataclass(frozen=True)
class Section:
    """One with no blocks is left out."""

    title: str
    blocks: Sequence["Block"]


Block = Paragraph | Bullets | Equations | Table | Figure | Section


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    findings: Sequence[Finding]
    lead: Sequence[Block]  # follows the findings, before the first section
    sections: Sequence[Section]
    appendix: Sequence[Section]

    def summary(self) -> list[tuple[str, list[Finding]]]:
        """The first page's boxes. Warnings come first when one says that a result must not be used."""
        warnings = [finding for finding in self.findings if finding.warning]
        boxes = [("Findings", [f for f in self.findings if not f.warning]), ("Warnings", warnings)]
        if any(warning.rank is Rank.FIRST for warning in warnings):
            boxes.reverse()
        return [box for box in boxes if box[1]]

    def outline(self) -> list[tuple[str, Section]]:
        """The sections that are not empty, marked 1, 2, ... and then A, B, ..."""
        main = [section for section in self.sections if section.blocks]
        appendix = [section for section in self.appendix if section.blocks]
        return [(str(n), s) for n, s in enumerate(main, 1)] + list(
            zip(ascii_uppercase, appendix, strict=False)
        )

    def blocks(self) -> Iterator[Block]:
        """Every block at any depth, in reading order."""
        return _walk([*self.lead, *self.sections, *self.appendix])


def _walk(blocks: Sequence[Block]) -> Iterator[Block]:
    for block in blocks:
        yield block
        if isinstance(block, Section):
            yield from _walk(block.blocks)
