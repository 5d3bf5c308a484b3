"""Results and posterior draws -> the files of a report."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fitting.report.document import AppendixPart, Block, Document, Figure, Section, Table, rewritten, walk
from fitting.report.findings import findings, warnings_of
from fitting.report.front import front_page, in_full
from fitting.report.names import titles
from fitting.report.render.html import render_html
from fitting.report.render.numbering import numbering
from fitting.report.render.pdf import render_pdf
from fitting.report.samples import Draws
from fitting.report.style import to_svg
from fitting.report.text import plain, with_titles
from fitting.results.diagnostics import Diagnostic
from fitting.results.run import Results
from fitting.tables import csv_text
from fitting.topics import TOPICS, find


def build_report(
    results: Results, draws: Draws, map_tasks: Callable[..., Iterable[Any]] = map
) -> dict[str, bytes]:
    """Relative path -> content, for report.html, report.pdf, figures/*.svg and tables/*.csv.

    `draws[fit][parameter]` is [ensemble, draw]. `map_tasks` may be a process pool's `map`.
    """
    document = compose(results, draws)
    entries = numbering(document)
    figures = [block for block in document.blocks() if isinstance(block, Figure)]
    outcomes = dict(
        zip((one.name for one in figures), map_tasks(draw_figure, [one.draw for one in figures]), strict=True)
    )
    drawn = {name: svg for name, svg in outcomes.items() if isinstance(svg, bytes)}
    failures = [
        Diagnostic.headed("figure_failed", "warning", f"{entries[name].title} could not be drawn ({cause})")
        for name, cause in outcomes.items()
        if name not in drawn
    ]
    if failures:
        document = compose(results, draws, failures)
    return {
        "report.html": render_html(document, entries, drawn),
        "report.pdf": render_pdf(document, entries, drawn),
        **{entries[name].path: svg for name, svg in drawn.items()},
        **{entries[block.name].path: _csv(block) for block in document.blocks() if isinstance(block, Table)},
    }


def compose(results: Results, draws: Draws, failures: Sequence[Diagnostic] = ()) -> Document:
    """`failures` are those of making this report, which the results cannot hold."""
    found = sorted([*warnings_of(results, failures), *findings(results)], key=lambda one: one.rank)
    named = partial(with_titles, titles=titles(results))
    parts = {
        topic: replace(find(topic.section)(results, draws), name=topic.name)
        for topic in TOPICS
        if topic.section
    }
    appendices: dict[str, list[Block]] = {}
    for block in walk(list(parts.values())):
        if isinstance(block, AppendixPart):
            appendices.setdefault(block.title, []).extend(block.blocks)
    main = [section for topic, section in parts.items() if not topic.appendix]
    appendix = [in_full(found), *(Section(title, blocks, title) for title, blocks in appendices.items())]
    appendix += [section for topic, section in parts.items() if topic.appendix]
    front = front_page(results, found)
    return Document(
        replace(front, lead=[rewritten(block, named) for block in front.lead], advice=named(front.advice)),
        [rewritten(section, named) for section in main],
        [rewritten(section, named) for section in appendix],
    )


def draw_figure(draw: Callable[[], Any]) -> bytes | str:
    """The SVG, or why there is none: one figure must not cost the whole report."""
    try:
        return to_svg(draw)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _csv(table: Table) -> bytes:
    header, rows = table.header, table.rows
    if table.records:
        header = list(dict.fromkeys(key for record in table.records for key in record))
        rows = [[record.get(key) for key in header] for record in table.records]
    cells = ([plain(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return csv_text([plain(text) for text in header], cells).encode()
