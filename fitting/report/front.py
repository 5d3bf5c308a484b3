"""The first page: does the model fit, what are the values, what cannot be told, and what next?"""

from dataclasses import replace

from fitting.report.advice import next_step
from fitting.report.appendices import IN_FULL
from fitting.report.data.section import subtitle
from fitting.report.document import Block, Bullets, Figure, Front, Paragraph, Section, Table
from fitting.report.estimates.tables import headline_table
from fitting.report.experiments.panels import FIRST_PAGE_PANELS
from fitting.report.finding import Finding, Rank
from fitting.report.fits.section import lead_figure
from fitting.report.render.numbering import cell_text
from fitting.report.text import count, in_bold, words_in
from fitting.results.run import Results
from fitting.topics import find, topics

MOST_FINDINGS = 5  # as the manual promises
MOST_WORDS = 335  # on the page: the manual promises 350, and the headings take the rest
_FEWEST_FINDINGS = 3  # that are kept ahead of warnings which forbid no result
# Allowances, in words, for text that is not known before the page is set.
_FIGURE_WORDS = 45  # tick labels, axis labels and the legend
_PANEL_WORDS = 5  # more of those for each experiment's panel
_LINK_WORDS = 3  # a statement's bullet and its link, such as "Section 2"
_TALLY_WORDS = 6  # the line that counts the warnings left out


def front_page(results: Results, found: list[Finding]) -> Front:
    leads = (find(topic.headline)(results) for topic in topics(results.of_trials) if topic.headline)
    lead = next(filter(None, leads), None) or [*lead_figure(results), *headline_table(results)]
    page = Front(results.title, subtitle(results), lead, [], [], next_step(results))
    answers = [one for one in found if one.question]
    findings = answers or [one for one in found if not one.warning and one.rank < Rank.LOW][:MOST_FINDINGS]
    fewest = len(answers) or _FEWEST_FINDINGS
    warnings = [one for one in found if one.warning and one.rank < Rank.LOW]
    room = MOST_WORDS - sum(map(words_in, (page.title, page.subtitle, page.advice))) - sum(map(_words, lead))
    panels = 0 if results.of_trials else min(len(results.data.experiments), FIRST_PAGE_PANELS)
    room -= _PANEL_WORDS * panels + _TALLY_WORDS
    # The least important goes first, but never a warning that a result must not be used.
    while sum(words_in(one.brief) + _LINK_WORDS for one in findings + warnings) > room:
        if warnings and warnings[-1].rank > Rank.HIGH:
            warnings.pop()
        elif len(findings) > fewest:
            findings.pop()
        elif len(warnings) > 1 and warnings[-1].rank > Rank.FIRST:
            warnings.pop()
        elif len(findings) > max(len(answers), 1):
            findings.pop()
        else:
            break
    left_out = len([one for one in found if one.warning]) - len(warnings)
    if left_out:
        tally = count(left_out, "more warning" if warnings else "lesser warning")
        warnings.append(Finding(f"{tally}.", rank=Rank.LOW, evidence=IN_FULL))
    return replace(page, findings=findings, warnings=warnings)


def in_full(found: list[Finding]) -> Section:
    groups = {
        title: [
            f"{in_bold(x.question)} {x.marked}" if x.question else x.marked
            for x in found
            if x.warning == warning
        ]
        for title, warning in (("Warnings", True), ("Findings", False))
    }
    return Section(
        IN_FULL, [Section(title, [Bullets(texts)]) for title, texts in groups.items() if texts], IN_FULL
    )


def _words(block: Block) -> int:
    if isinstance(block, Table):
        cells = [*block.header, *(cell_text(cell) for row in block.rows for cell in row)]
        return 2 + words_in(" ".join([block.caption, *cells]))
    if isinstance(block, Paragraph):
        return words_in(block.text)
    return _FIGURE_WORDS + words_in(block.caption) if isinstance(block, Figure) else 0
