"""The choice of a model, for the Methods section."""

from fitting.models.candidates import NO_INTERACTION
from fitting.report.methods.references import cite
from fitting.report.text import called, count, number
from fitting.results.run import Results


def sentences(results: Results) -> list[str]:
    found = results.explore
    if found is None:
        return []
    interacting = sum(one.response != NO_INTERACTION for one in found.candidates)
    noise = "with process noise" if found.process_noise else "without process noise"
    if "process_noise" in found.conclusions:
        noise = "both with and without process noise"
    prior = "All were equally probable a priori."
    if "interaction" in found.conclusions:
        prior = (
            "A priori, an interaction was as probable as none, and the candidates on each side equally so."
        )
    return [
        f"We compared {count(len(found.candidates), 'candidate model')}, each {noise}.",
        f"The species interacted in {interacting} of them.",
        f"Their marginal likelihoods were approximated by Laplace’s method {cite('bayes_factors')}, with "
        "parameters and initial values integrated out against their priors, and with an extended Kalman "
        "filter for any process noise.",
        prior,
        f"A candidate was supported unless the best was over {number(found.window)} times as probable "
        f"{cite('occams_window')}.",
        f"The best, {called(found.best)}, was then fitted in full, so its intervals ignore the choice.",
    ]
