"""The numbers and file names of a document's figures and tables."""

import re
from dataclasses import dataclass

from fitting.report.document import Cell, Document, Figure, Table
from fitting.report.text import number


@dataclass(frozen=True)
class Entry:
    title: str  # such as "Figure 3"
    anchor: str  # such as "figure-3"
    path: str  # inside the run folder


def numbering(document: Document) -> dict[str, Entry]:
    """By the block's name, which may be a user's text and so never reaches a path as it is."""
    entries: dict[str, Entry] = {}
    paths: set[str] = set()
    for kind, folder, ending in ((Figure, "figures", "svg"), (Table, "tables", "csv")):
        blocks = [b for b in document.blocks() if isinstance(b, Figure | Table) and isinstance(b, kind)]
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


def cell_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell:,}" if isinstance(cell, int) else number(cell, 5 if cell and 1e4 <= abs(cell) < 1e6 else 4)


def alignment(table: Table) -> str:
    return (table.align or "l").ljust(len(table.header), "r")
