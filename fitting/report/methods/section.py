"""The Methods section, gathered from every topic, with its references. Both also go into files."""

from fitting.report.document import Bullets, Paragraph, Section, paragraphs
from fitting.report.methods.references import cited_in, free_text_bibtex
from fitting.report.names import titles
from fitting.report.samples import Draws
from fitting.report.text import code, plain, sentence, with_titles
from fitting.results.run import Results
from fitting.topics import find, topics

METHODS_FILE, BIBTEX_FILE = "report-methods.txt", "report.bib"
_LEAST_SENTENCES = 4  # in a paragraph; a topic that says less is joined to the one before


def section(results: Results, _: Draws) -> Section:
    groups: list[list[str]] = []
    for topic in topics(results.of_trials):
        sentences = find(topic.methods)(results) if topic.methods else []
        if groups and len(sentences) < _LEAST_SENTENCES:
            groups[-1] += sentences
        elif sentences:
            groups.append(sentences)
    if not any(fit.least_squares for fit in results.fits.values()):
        return Section("Methods", [])
    texts = [plain(with_titles(" ".join(group), titles(results))) for group in groups]
    whole = "\n\n".join(texts)
    works = cited_in(whole)
    sources = dict.fromkeys(fit.model.source for fit in results.fits.values() if fit.model.source)
    references = [*map(sentence, sources), *(work.text for work in works)]
    entries = [free_text_bibtex(f"model_{n}", source) for n, source in enumerate(sources, 1)]
    entries += [work.bibtex for work in works]
    files = {
        METHODS_FILE: "\n\n".join(["Methods", whole, "References", "\n".join(references)]) + "\n",
        BIBTEX_FILE: "\n".join(entries),
    }
    where = f"This section is in {code(METHODS_FILE)}, and these are in {code(BIBTEX_FILE)} as BibTeX."
    listed = Section("References", [Paragraph(where), Bullets(references, small=True)])
    return Section("Methods", [*paragraphs(groups), listed], files=files)
