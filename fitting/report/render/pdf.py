"""The document as a PDF: plain data for templates/report.typ, which Typst sets."""

import json
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import matplotlib
import typst

from fitting.report.document import Block, Bullets, Document, Equations, Figure, Paragraph, Section, Table
from fitting.report.finding import Finding
from fitting.report.render.layout import equation_lines, inline
from fitting.report.render.numbering import Entry, alignment, cell_text, evidence_of
from fitting.report.text import plain, spans

_LONG_NAME = 13  # characters, which would not fit the narrowest column of a table


def render_pdf(document: Document, entries: Mapping[str, Entry], figures: Mapping[str, bytes]) -> bytes:
    template = resources.files("fitting.report.render").joinpath("templates", "report.typ")
    files = {entries[name].path: svg for name, svg in figures.items()}
    files["report.typ"] = template.read_bytes()
    content = json.dumps(_Encoder(entries, figures).document(document), ensure_ascii=False)
    files["document.json"] = content.encode(errors="replace")
    # The figures were measured in this font; the rest is set in the fonts inside Typst.
    files["figures.ttf"] = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf").read_bytes()
    with tempfile.TemporaryDirectory(prefix="lynxfit-") as folder:
        Path(folder, "figures").mkdir()
        for path, data in files.items():
            Path(folder, path).write_bytes(data)
        # Looking through the system's fonts is slow, and only other scripts, such as Japanese, need them.
        bundled_suffice = not re.search("[\\u0590-\\u1dff\\u2e80-\\U0010ffff]", content)
        return typst.compile(
            str(Path(folder, "report.typ")), font_paths=[folder], ignore_system_fonts=bundled_suffice
        )


@dataclass(frozen=True)
class _Encoder:
    entries: Mapping[str, Entry]
    figures: Mapping[str, bytes]

    def document(self, document: Document) -> dict[str, Any]:
        front = document.front
        return {
            "plain_title": plain(front.title),
            "title": self.text(front.title),
            "subtitle": self.text(front.subtitle),
            "summary": [(title, list(map(self.finding, box))) for title, box in front.boxes],
            "advice": self.text(front.advice),
            "lead": self.blocks(front.lead),
            "outline": [(mark, self.block(section)) for mark, section in document.outline()],
        }

    def finding(self, finding: Finding) -> list[tuple[str, Any]]:
        entry = evidence_of(finding, self.entries)
        return self.text(finding.brief) + ([("text", " "), ("reference", asdict(entry))] if entry else [])

    def blocks(self, blocks: Sequence[Block]) -> list[dict[str, Any]]:
        return list(map(self.block, blocks))

    def block(self, block: Block) -> dict[str, Any]:
        fields: dict[str, Any] = {"kind": type(block).__name__.lower()}
        if isinstance(block, Table | Figure):
            fields |= asdict(self.entries[block.name]) | {"caption": self.text(block.caption)}
        match block:
            case Paragraph(text):
                fields["text"] = self.text(text)
            case Bullets(items):
                fields["items"] = [self.text(item) for item in items]
                fields["small"] = block.small
            case Equations(rows):
                fields["lines"] = [list(map(asdict, line)) for row in rows for line in equation_lines(row)]
            case Table():
                fields["align"] = alignment(block)
                fields["header"] = [self.text(text) for text in block.header]
                fields["rows"] = [[self.text(cell_text(cell)) for cell in row] for row in block.rows]
            case Figure(name) if name not in self.figures:
                fields["path"] = None
            case Section(title, blocks):
                fields |= {"title": self.text(title), "blocks": self.blocks(blocks)}
        return fields

    def text(self, text: str) -> list[tuple[str, Any]]:
        return [self.span(kind, content) for kind, content in spans(text)]

    def span(self, kind: str, content: str) -> tuple[str, Any]:
        if kind == "maths" and content.isidentifier() and inline(content).width >= _LONG_NAME:
            return "text", content  # mathematics cannot be broken across lines
        if kind == "maths":
            return kind, asdict(inline(content))
        if kind == "reference":
            return (kind, asdict(self.entries[content])) if content in self.entries else ("text", content)
        return kind, content
