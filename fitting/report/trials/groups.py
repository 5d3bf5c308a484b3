"""How parameters differ between groups of trials."""

from fitting.report.document import Block, Paragraph, Section
from fitting.report.experiments.section import forest
from fitting.report.experiments.statements import verdict
from fitting.report.samples import Draws
from fitting.report.text import called
from fitting.report.trials.support import preferred_response
from fitting.results.run import Results


def section(results: Results, _: Draws) -> Section:
    """Each way of varying a parameter, by the main fit or else the first that has it."""
    main = preferred_response(results)
    blocks: list[Block] = []
    shown = set()
    for name, fit in sorted(results.fits.items(), key=lambda item: item[0] != main):
        for parameter, one in fit.variation.items():
            if (parameter, one.per) not in shown:
                shown.add((parameter, one.per))
                scope = f"Fit {called(name)}: " if len(results.fits) > 1 else ""
                blocks += [Paragraph(scope + verdict(fit, parameter)), forest(name, fit, parameter)]
    return Section("Differences between groups", blocks)
