"""Parts of a report, for use from Python."""

from pathlib import PurePosixPath
from typing import Any

from fitting.errors import InputError, did_you_mean
from fitting.report.build import compose
from fitting.report.document import Figure
from fitting.report.estimates.statements import main_fit
from fitting.report.render.html import render_front
from fitting.report.render.numbering import numbering
from fitting.report.samples import Draws
from fitting.report.style import to_figure, to_svg
from fitting.results.run import Results


def figure(results: Results, draws: Draws, kind: str, fit: str | None) -> Any:
    """`kind` is the name of a file in figures/, or that less the fit's name."""
    if fit is not None and fit not in results.fits:
        raise InputError(f"plot: there is no fit '{fit}'. {did_you_mean(fit, results.fits)}")
    if fit is not None and kind == "fit":  # the first figure is always of the main fit
        results = Results.model_validate(dict(results) | {"fits": {fit: results.fits[fit]}, "comparison": []})
    document = compose(results, draws)
    words = kind.replace("-", " ").replace("_", " ")
    entries = numbering(document)
    figures = [one for one in (*document.blocks(), *document.unpaged) if isinstance(one, Figure)]
    by_name = {one.name: one for one in figures} | {
        PurePosixPath(entries[one.name].path).stem: one for one in figures
    }
    owners = [fit] if fit else [main_fit(results), *results.fits]
    names = [kind, words, *(f"{words} {owner}" for owner in owners)]
    prefixes = tuple(f"{words} {owner} " for owner in owners) + (() if fit else (f"{words} ",))
    for name in (*names, *(key for key in by_name if key.startswith(prefixes))):
        if name in by_name:
            return to_figure(by_name[name].draw)
    known = [PurePosixPath(entries[one.name].path).stem for one in figures]
    raise InputError(f"plot: this run has no figure '{kind}'. Choose from: {', '.join(known)}.")


def first_page(results: Results) -> str:
    """As HTML."""
    document = compose(results, {})
    drawn = {one.name: to_svg(one.draw) for one in document.front.lead if isinstance(one, Figure)}
    return render_front(document, numbering(document), drawn)
