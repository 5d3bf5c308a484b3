"""What the Methods section says of the check of a paper."""

from fitting.paper import assumptions
from fitting.paper.records import StudyResults
from fitting.report.estimates.statements import held_values
from fitting.report.methods.statements import observation_noise
from fitting.report.text import listing, maths, number, sentence


def methods(results: StudyResults) -> list[str]:
    paper = results.paper
    steps = assumptions.steps(results) if paper else []
    sentences = []
    if paper and steps:
        protocol = steps[0].fit
        held = f", and held {held_values(protocol)}" if held_values(protocol) else ""
        sentences.append(
            sentence(
                f"To check the published {paper.table}, we began from its protocol: we assumed "
                f"{observation_noise(protocol)}{held}"
            )
        )
        chain = [listing(step.changes) for step in steps if step.changes and not step.is_alternative]
        if chain:
            sentences.append(f"We then changed its assumptions in turn, to: {'; '.join(chain)}.")
        others = list(
            dict.fromkeys(listing(step.changes) for step in steps if step.changes and step.is_alternative)
        )
        if others:
            sentences.append(f"As alternatives, we tried {listing(others)}.")
        if results.recommended and steps[1:]:
            predictions = (
                ", seldom predicted negative counts, and had predictive intervals of the stated coverage"
                if results.fits[results.recommended].posterior
                else ""
            )
            sentences.append(
                "We report the first fit in that sequence that converged, left no residual autocorrelation "
                f"or evidence of process noise{predictions}."
            )
        if paper.tests:
            sentences.append(
                "We tested the published values together by a likelihood ratio, with a degree of freedom for "
                "each, by holding them and refitting the rest."
            )
        compared = [name for one in paper.models for name in (one.least_squares, one.posterior)]
        described = [results.fits[name].about for name in compared if name in results.fits]
        if any(described):
            sentences.append(
                sentence(
                    f"To compare the paper’s models, we made these fits: {'; '.join(filter(None, described))}"
                )
            )
        if paper.misprints:
            sentences.append(
                "We corrected misprints in its "
                f"{listing(dict.fromkeys(one.where for one in paper.misprints))}."
            )
    epsilons = [gap.epsilon for gap in results.epsilon_convergence]
    if epsilons:
        epsilon = maths("epsilon")
        sentences.append(
            f"We solved the {epsilon}-model for {epsilon} from {number(min(epsilons))} to "
            f"{number(max(epsilons))}, and took its order of convergence to the limit from the largest gaps "
            "between their solutions."
        )
    return sentences
