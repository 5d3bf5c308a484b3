"""What the Methods section says of the check of a paper."""

from fitting.paper import assumptions
from fitting.paper.records import StudyResults
from fitting.report.estimates.statements import held_values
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
                f"{protocol.noise.about}{held}"
            )
        )
        chain = [listing(step.changes) for step in steps if step.changes and not step.is_alternative]
        if chain:
            sentences.append(f"We then changed its assumptions in turn, to: {'; '.join(chain)}.")
        others = [listing(step.changes) for step in steps if step.changes and step.is_alternative]
        if others:
            sentences.append(f"We also tried it with {listing(others)}.")
        if results.recommended and steps[1:]:
            sentences.append(
                "We report the first of those fits that converged, predicted no negative counts, left no "
                "autocorrelation in its residuals or evidence of process noise, and whose predictive "
                "intervals covered the counts at their rate."
            )
        if paper.tests:
            sentences.append(
                "In each fit we tested the published values together, by holding them and refitting the "
                "rest, with the likelihood ratio referred to chi-squared."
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
