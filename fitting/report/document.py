"""The structure that both renderers set. Any text may hold the marks of `fitting.report.text`."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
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
    small: bool = False  # in smaller type


@dataclass(frozen=True)
class Equation:
    name: str
    expression: str  # as a model file would give it
    form: str = "value"  # the left side: "value" is name, "rate" is dname/dt and "start" is name(t0)
    tau: str = ""  # of a rate: with this size of process noise, it is set as dX = f dt + tau X dW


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
    name: str = ""  # by which findings point to it
    files: Mapping[str, str] = field(default_factory=dict)  # of a topic's own section: text to go beside it


@dataclass(frozen=True)
class AppendixPart:
    """Detail that moves to the appendix of this title, wherever in a section it stands."""

    title: str
    blocks: Sequence["Block"]


Block = Paragraph | Bullets | Equations | Table | Figure | Section | AppendixPart


@dataclass(frozen=True)
class Front:
    """The first page."""

    title: str
    subtitle: str
    lead: Sequence[Block]  # the main fit's curves and estimates
    findings: Sequence[Finding]
    warnings: Sequence[Finding]
    advice: str  # what to do next

    @property
    def boxes(self) -> list[tuple[str, Sequence[Finding]]]:
        """Warnings come first when one says that a result must not be used."""
        boxes = [("Findings", self.findings), ("Warnings", self.warnings)]
        urgent = any(warning.rank is Rank.FIRST for warning in self.warnings)
        return [box for box in (boxes[::-1] if urgent else boxes) if box[1]]


@dataclass(frozen=True)
class Document:
    front: Front
    sections: Sequence[Section]
    appendix: Sequence[Section]
    # Of fits that have no pages. The tables are written to files, and Python can ask for the figures.
    unpaged: Sequence[Table | Figure] = ()

    def outline(self) -> list[tuple[str, Section]]:
        """The sections that are not empty, marked 1, 2, ... and then A, B, ..."""
        main, appendix = ([one for one in part if one.blocks] for part in (self.sections, self.appendix))
        return [(str(n), s) for n, s in enumerate(main, 1)] + list(
            zip(ascii_uppercase, appendix, strict=False)
        )

    def blocks(self) -> Iterator[Block]:
        """Every block at any depth, in reading order."""
        return walk([*self.front.lead, *self.sections, *self.appendix])


def paragraphs(groups: Iterable[Iterable[str]]) -> list[Block]:
    """A paragraph for each group of sentences, leaving out whatever is empty."""
    texts = (" ".join(filter(None, sentences)) for sentences in groups)
    return [Paragraph(text) for text in texts if text]


def walk(blocks: Sequence[Block]) -> Iterator[Block]:
    for block in blocks:
        yield block
        if isinstance(block, Section | AppendixPart):
            yield from walk(block.blocks)


def rewritten(block: Block, change: Callable[[str], str]) -> Any:
    """With all its text changed, and without its appendix parts and empty sections."""
    match block:
        case Paragraph(text):
            return Paragraph(change(text))
        case Bullets(items):
            return replace(block, items=list(map(change, items)))
        case Figure():
            return replace(block, caption=change(block.caption))
        case Table():
            rows = [[change(cell) if isinstance(cell, str) else cell for cell in row] for row in block.rows]
            return replace(
                block, caption=change(block.caption), header=list(map(change, block.header)), rows=rows
            )
        case Section(title, blocks):
            kept = [rewritten(one, change) for one in blocks if not isinstance(one, AppendixPart)]
            return replace(
                block, title=change(title), blocks=[x for x in kept if not isinstance(x, Section) or x.blocks]
            )
    return block
