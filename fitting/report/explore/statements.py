"""The supported set and what holds across it, in words. Imports no plotting library."""

from collections.abc import Iterator, Sequence

from fitting.models.candidates import NO_INTERACTION
from fitting.report.finding import Finding, Rank
from fitting.report.text import code, count, listing, percent, strong
from fitting.results.exploration import CandidateRecord, Exploration
from fitting.results.run import Results

# What each conclusion that presumes an interaction is about.
FEATURES = {
    "self_limitation": "prey self-limitation",
    "saturation": "a handling time",
    "sigmoid": "a sigmoid response",
    "interference": "predator interference",
}


def findings(results: Results) -> Iterator[Finding]:
    found = results.explore
    if found:
        for text in (supported_set(found), interaction_and_noise(found), across_the_set(found)):
            yield Finding(text, rank=Rank.CONTEST, short=text)


def interaction_in_doubt(found: Exploration) -> bool:
    return "interaction" in found.conclusions and found.conclusions["interaction"].verdict != "yes"


def _responses(candidates: Sequence[CandidateRecord]) -> list[str]:
    """A user's model stands for its own response."""
    names = (one.name if one.self_limitation is None else one.response for one in candidates)
    return [code(name) for name in dict.fromkeys(names)]


def _briefly(found: Exploration) -> str:
    best = found.candidates[0]
    if len(found.supported) == 1:
        return f"Of {count(len(found.candidates), 'candidate')}, the counts support only {code(best.name)}."
    return (
        f"The counts support {len(found.supported)} of {len(found.candidates)} candidates. The best is "
        f"{code(best.name)}, with {percent(best.weight)} of the weight."
    )


def supported_set(found: Exploration) -> str:
    responses = _responses(found.supported_if_interacting)
    tried = _responses([one for one in found.candidates if one.response != NO_INTERACTION])
    if len(tried) < 2:
        return _briefly(found)
    lead = "If the species do interact, the" if interaction_in_doubt(found) else "The"
    verb = "responses are" if responses[1:] else "response is"
    return f"{_briefly(found)} {lead} supported {verb} {listing(responses)}."


def interaction_and_noise(found: Exploration) -> str:
    sentences = []
    if interaction_in_doubt(found):
        sentences.append(f"The counts {strong('do not show an interaction')}, which does not rule one out.")
    elif "interaction" in found.conclusions:
        sentences.append(f"The species {strong('interact')}.")
    elif found.candidates[0].response != NO_INTERACTION:
        sentences.append("An interaction was assumed, not tested.")
    noise = found.conclusions.get("process_noise")
    if noise is None:
        tried = "with" if found.process_noise else "without"
        sentences.append(f"The candidates were tried only {tried} process noise.")
    elif noise.verdict == "open":
        sentences.append(f"Process noise is an open question, with {percent(noise.weight)} of the weight.")
    else:
        sentences.append(f"Process noise is {'needed' if noise.verdict == 'yes' else 'not needed'}.")
    return " ".join(sentences)


def across_the_set(found: Exploration) -> str:
    """Empty where an interaction is in doubt, since all these features presume one."""
    if interaction_in_doubt(found):
        return ""

    def features(verdict: str) -> list[str]:
        conclusions = found.conclusions
        return [
            words
            for key, words in FEATURES.items()
            if key in conclusions and conclusions[key].verdict == verdict
        ]

    sentences = []
    if features("yes"):
        sentences.append(f"Every supported candidate has {listing(features('yes'))}.")
    if features("no"):
        subject = "None" if sentences else "No supported candidate"
        sentences.append(f"{subject} has {listing(features('no'), 'or')}.")
    if features("open"):
        sentences.append(f"The counts cannot decide on {listing(features('open'), 'or')}.")
    return " ".join(sentences)


def next_step(results: Results) -> str:
    """Empty unless the choice of a model is what stands in the way of a conclusion."""
    found = results.explore
    if found is None:
        return ""
    if interaction_in_doubt(found):
        return f"If you know that the species interact, {_how_to_fit(found.supported_if_interacting[0])}."
    if len(found.supported) > 1:
        return f"Check what you mean to quote against the runner-up: {_how_to_fit(found.supported[1])}."
    return f"Take the best further, by editing a copy of {code(found.candidates[0].file)} in the run folder."


def _how_to_fit(candidate: CandidateRecord) -> str:
    """The user's own command has the options for reading the file, so it is the one to repeat."""
    options = f"--model FOLDER/{candidate.file}"
    if candidate.process_noise:
        options += " --process-noise"
    return (
        f"repeat the command as {code('lynxfit fit')}, with {code(options)} "
        f"(FOLDER is this run’s) and another {code('--out')}"
    )
