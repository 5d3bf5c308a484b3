"""The numbers and file names of a document's figures and tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from fitting.report.document import Cell, Document, Figure, Section, Table, walk
from fitting.report.finding import Finding
from fitting.report.text import number


@dataclass(frozen=True)
class Entry:
    title: str  # such as "Figure 3"
    anchor: str  # such as "figure-3"
    path: str  # inside the run folder


def numbering(document: Document) -> dict[str, Entry]:
    """By the block's name, which may be a user's text and so never reaches a path as it is."""
    entries: dict[str, Entry] = {}
    for mark, section in document.outline():
        entry = Entry(f"{'Appendix' if mark.isalpha() else 'Section'}\u00a0{mark}", f"section-{mark}", "")
        entries |= {
            section_key(one.name): entry for one in walk([section]) if isinstance(one, Section) and one.name
        }
    paths: set[str] = set()
    for kind, folder, ending in ((Figure, "figures", "svg"), (Table, "tables", "csv")):
        blocks = [
            b
            for b in (*document.blocks(), *document.unpaged)
            if isinstance(b, Figure | Table) and isinstance(b, kind)
        ]
        for position, block in enumerate(blocks, 1):
            if block.name in entries:
                raise ValueError(f"two figures or tables are named {block.name!r}")
            stem = re.sub("[^a-z0-9_]+", "-", block.name.lower())[:60].strip("-") or folder
            while f"{folder}/{stem}" in paths:
                stem += f"-{position}"
            paths.add(f"{folder}/{stem}")
            word = kind.__name__
            entries[block.name] = Entry(
                f"{word}\u00a0{position}", f"{word.lower()}-{position}", f"{folder}/{stem}.{ending}"
            )
    return entries


def section_key(name: str) -> str:
    return f"§{name}"


def evidence_of(finding: Finding, entries: Mapping[str, Entry]) -> Entry | None:
    """The first that there is of those which it names, between bars."""
    keys = (key for name in finding.evidence.split("|") for key in (section_key(name), name))
    return next((entries[key] for key in keys if key in entries), entries.get("fit"))


def cell_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, int):
        return f"{cell:,}"
    return number(cell, 5 if cell and 1e4 <= abs(cell) < 1e6 else 4)


def alignment(table: Table) -> str:
    return (table.align or "l").ljust(len(table.header), "r")
