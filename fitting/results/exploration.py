"""What is stored of a choice among functional responses."""

from typing import Literal

from fitting.results.base import CentralInterval, Number, Record


class RoughEstimate(Record):
    """A posterior's mode, with an interval from the normal approximation there."""

    value: Number
    interval: CentralInterval
    unit: str = ""
    about: str = ""


class CandidateRecord(Record):
    name: str
    title: str
    response: str  # "none" if the species do not interact, and "custom" for a user's model in which they do
    file: str  # in the run folder
    self_limitation: bool | None  # of the prey; None for a user's model
    # The least, with process noise or without as the best has it, so that all can be compared.
    nll: Number
    log_evidence: Number  # without process noise
    log_evidence_with_process_noise: Number
    weight: float  # its posterior probability, with and without process noise together
    process_noise: bool  # most of that weight is with it
    supported: bool
    # The same among the candidates in which the species interact; 0 and false for the others.
    weight_if_interacting: float
    supported_if_interacting: bool
    estimates: dict[str, RoughEstimate] = {}
    eaten: list[Number] = []  # if supported: its response at the exploration's `prey` and `predators`


class Conclusion(Record):
    verdict: Literal["yes", "no", "open"]  # open if the supported candidates disagree
    weight: float  # of those that say yes


class LeftOut(Record):
    candidate: str
    process_noise: bool
    reason: str


class Exploration(Record):
    candidates: list[CandidateRecord]  # by falling weight
    best: str  # the first of them, and the name of its full fit
    process_noise: bool  # as that fit has it
    window: float  # a candidate is supported unless the best has over this many times its weight
    # Of "interaction" and "process_noise"; and, given an interaction, of "self_limitation", "saturation",
    # "sigmoid" and "interference". A question is missing if the candidates could answer it only one way.
    conclusions: dict[str, Conclusion]
    prey: list[float]  # a grid over the counts' range
    predators: float  # their median count
    left_out: list[LeftOut] = []

    @property
    def supported(self) -> list[CandidateRecord]:
        return [one for one in self.candidates if one.supported]

    @property
    def supported_if_interacting(self) -> list[CandidateRecord]:
        return [one for one in self.candidates if one.supported_if_interacting]
