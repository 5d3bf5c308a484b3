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
from fitting.topics import Topic, find, topics


def build_report(
    results: Results, draws: Draws, map_tasks: Callable[..., Iterable[Any]] = map
) -> dict[str, bytes]:
    """Relative path -> content, for report.html, report.pdf, figures/*.svg, tables/*.csv and the like.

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
    tables = [block for block in (*document.blocks(), *document.unpaged) if isinstance(block, Table)]
    return {
        "report.html": render_html(document, entries, drawn),
        "report.pdf": render_pdf(document, entries, drawn),
        **{entries[name].path: svg for name, svg in drawn.items()},
        **{entries[table.name].path: _csv(table) for table in tables},
        **{path: text.encode() for section in document.sections for path, text in section.files.items()},
    }


def compose(results: Results, draws: Draws, failures: Sequence[Diagnostic] = ()) -> Document:
    """`failures` are those of making this report, which the results cannot hold."""
    found = sorted([*warnings_of(results, failures), *findings(results)], key=lambda one: one.rank)
    named = partial(with_titles, titles=titles(results))
    parts = _sections(results, draws, topics(results.of_trials))
    if any(one.question for one in found):  # the main text then holds only their answers
        for topic, section in parts.items():
            if topic.detail:
                parts[topic] = Section(
                    section.title, [AppendixPart(find(f"report.appendices:{topic.detail}"), [section])]
                )
    appendices: dict[str, list[Block]] = {}
    for block in walk(list(parts.values())):
        if isinstance(block, AppendixPart):
            appendices.setdefault(block.title, []).extend(block.blocks)
    main = [section for topic, section in parts.items() if not topic.appendix]
    appendix = [in_full(found), *(Section(title, blocks, title) for title, blocks in appendices.items())]
    appendix += [section for topic, section in parts.items() if topic.appendix]
    front = front_page(results, found)
    document = Document(
        replace(front, lead=[rewritten(block, named) for block in front.lead], advice=named(front.advice)),
        [rewritten(section, named) for section in main],
        [rewritten(section, named) for section in appendix],
    )
    return replace(document, unpaged=[rewritten(one, named) for one in _unpaged(results, draws, document)])


def _sections(results: Results, draws: Draws, chosen: Sequence[Topic]) -> dict[Topic, Section]:
    return {
        topic: replace(find(topic.section)(results, draws), name=topic.name)
        for topic in chosen
        if topic.section
    }


def _unpaged(results: Results, draws: Draws, document: Document) -> list[Table | Figure]:
    """What the report would hold besides, if every fit had its pages."""
    if len(results.paged_fits) == len(results.fits):
        return []
    ordinary = Results.model_construct(**{field: getattr(results, field) for field in Results.model_fields})
    sections = _sections(
        ordinary, draws, [topic for topic in topics(results.of_trials) if topic.detail or topic.appendix]
    )
    paged = {block.name for block in document.blocks() if isinstance(block, Table | Figure)}
    return [
        one
        for one in walk(list(sections.values()))
        if isinstance(one, Table | Figure) and one.name not in paged
    ]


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
