"""The responses that were fitted, how prey were depleted, and how the counts scatter."""

from fitting.report import appendices
from fitting.report.document import AppendixPart, Block, Cell, Paragraph, Section, Table
from fitting.report.methods.references import cite
from fitting.report.models.section import parameter_table
from fitting.report.samples import Draws
from fitting.report.text import called, lines, listing, maths, reference, sentence
from fitting.report.trials.design import design_in_words
from fitting.report.trials.support import preferred_response
from fitting.results.run import Fit, Results

_NOISES = {
    "binomial": "binomial",
    "beta_binomial": "beta-binomial: the chance of being eaten varies between trials as "
    f"Beta({maths('k*p')}, {maths('k*(1 - p)')}), "
    f"where {maths('p')} is its mean. The larger the {maths('dispersion')} {maths('k')}, the less it varies",
    "poisson": "Poisson",
    "negative_binomial": f"negative binomial, with a variance of mean + mean²/{maths('dispersion')}",
}
_SOURCES = {"linear": "holling", "holling2": "holling", "holling3": "real", "generalised": "real"}


def section(results: Results, _: Draws) -> Section:
    rows: list[list[Cell]] = [
        [called(name), fit.model.title, lines(_formulas(fit))] for name, fit in results.fits.items()
    ]
    text = [
        f"A functional response {maths('f')} is the number of prey that one predator eats in a unit of time, "
        f"among {maths('N')} prey and {maths('P')} predators ({reference('responses')}).",
        _mean(results),
        _noise(results),
    ]
    text += [f"{called(name)}: {sentence(fit.about)}" for name, fit in results.fits.items() if fit.about]
    notes: list[Block] = []
    for note in dict.fromkeys(note for fit in results.fits.values() for note in fit.notes):
        names = [called(name) for name, fit in results.fits.items() if note in fit.notes]
        scope = f"For {listing(names)}: " if len(names) < len(results.fits) else ""
        notes.append(Paragraph(scope + sentence(note)))
    parameters = [parameter_table({name: fit}) for name, fit in results.fits.items()]
    blocks: list[Block] = [
        Paragraph(" ".join(text)),
        Table("responses", "The responses that were fitted.", ["Fit", "Response", "Formula"], rows, "lll"),
    ]
    return Section("The responses", [*blocks, AppendixPart(appendices.PRIORS, [*parameters, *notes])])


def _formulas(fit: Fit) -> list[str]:
    """The response, and any expressions for its parameters."""
    return [f"{maths(name)} = {maths(body)}" for name, body in fit.model.define.items() if name != "N"]


def _mean(results: Results) -> str:
    assert results.data.trials
    if results.data.trials.replaced:
        return f"Since prey were replaced, the mean number eaten in a time {maths('T')} is {maths('f*P*T')}."
    return (
        f"Since prey were not replaced, their depletion, d{maths('N')}/d{maths('t')} = {maths('-f*P')}, is "
        f"integrated over each trial {cite('rogers', 'depletion')}."
    )


def _noise(results: Results) -> str:
    users: dict[str, list[str]] = {}
    for name, fit in results.fits.items():
        users.setdefault(_NOISES[fit.noise.name], []).append(called(name))
    if len(users) == 1:
        return f"The number eaten is {next(iter(users))}."
    return " ".join(f"In {listing(names)}, the number eaten is {noise}." for noise, names in users.items())


def methods(results: Results) -> list[str]:
    """For the Methods section."""
    name = preferred_response(results)
    if name is None:
        return []
    fit = results.fits[name]
    source = f" {cite(_SOURCES[fit.model.name])}" if fit.model.name in _SOURCES else ""
    sentences = [
        f"We analysed {design_in_words(results.data)}.",
        f"We describe them by the functional response “{fit.model.title}”, {listing(_formulas(fit))}, for "
        f"{maths('N')} prey and {maths('P')} predators{source}.",
        _mean(results),
        _noise(results),
    ]
    for parameter, one in fit.variation.items():
        groups = "experiment" if one.per == "experiment" else f"level of {one.per}"
        pooling = f", drawn from one {one.spread} distribution" if one.spread else ""
        sentences.append(f"Each {groups} has its own {maths(parameter)}{pooling}.")
    others = dict.fromkeys(
        one.model.title for one in results.fits.values() if one.model.title != fit.model.title
    )
    if others:
        sentences.append(
            f"We also fitted {listing(f'“{title}”' for title in others)}, and report the response with the "
            "fewest parameters among those within 2 of the best, on the scale of AICc."
        )
    return sentences
