"""What is stored of equilibria, cycles and bifurcations."""

import math
from typing import Literal

from fitting.levels import FIXED_LEVEL
from fitting.results.base import CentralInterval, Interval, Number, Record

Complex = tuple[Number, Number]  # real and imaginary part
Kind = Literal[
    "stable node",
    "stable focus",
    "unstable node",
    "unstable focus",
    "saddle",
    "saddle focus",
    "centre",  # ringed by neutral orbits
    "weak focus",  # imaginary eigenvalues, but orbits near it do not close
    "degenerate",  # a zero eigenvalue
    "non-smooth",  # the equations have no derivative there
]
Criticality = Literal["supercritical", "subcritical", "degenerate"]
Outcome = Literal["predator_extinction", "damped", "cycles", "neutral", "other", "undecided"]


class Equilibrium(Record):
    state: dict[str, float]
    stable: bool | None  # asymptotically; None where the eigenvalues do not settle it
    kind: Kind
    eigenvalues: list[Complex]  # largest real part first

    @property
    def interior(self) -> bool:
        return all(value > 0 for value in self.state.values())


class Cycle(Record):
    period: float
    min: dict[str, float]
    max: dict[str, float]
    stable: bool
    multipliers: list[Complex]  # Floquet's, largest first, without the 1 that every cycle has


class Bifurcation(Record):
    kind: Literal["hopf", "fold", "transcritical", "pitchfork"]
    value: float
    state: dict[str, float]
    criticality: Criticality | None = None  # of a Hopf point, where it could be found
    period: float | None = None  # of the cycles born at a Hopf point


class Condition(Record):
    name: str
    text: str
    about: str
    holds: bool | None  # None where it is undefined or lacks a value


class Line(Record):
    x: list[Number]
    y: list[Number]


class Basins(Record):
    x: list[float]
    y: list[float]
    attractors: list[str]
    index: list[list[int]]  # [y][x], into `attractors`; -1 where the orbit reached none of them


class Portrait(Record):
    """The phase plane of two states, or with more states a projection."""

    axes: tuple[str, str]  # states, or observed series
    limits: tuple[float, float]  # each axis runs from 0 to this
    equilibria: list[tuple[Number, Number]]  # in the order of Dynamics.equilibria
    cycles: list[Line]  # in the order of Dynamics.cycles
    orbits: list[Line]
    nullclines: dict[str, list[Line]] = {}
    basins: Basins | None = None  # where there are two states and several attractors


class Branch(Record):
    """Equilibria of one stability along a scan."""

    stable: bool
    values: list[float]
    states: dict[str, list[float]]


class Envelope(Record):
    """Cycles of one stability along a scan."""

    stable: bool
    values: list[float]
    min: dict[str, list[float]]
    max: dict[str, list[float]]


class Diagram(Record):
    branches: list[Branch]
    envelopes: list[Envelope]


class Scan(Record):
    parameter: str
    low: float
    high: float
    log_scale: bool


class Dynamics(Record):
    """A model's long-run behaviour at one set of values, and along a scan if one was asked for."""

    model: str
    states: list[str]
    values: dict[str, Number]
    equilibria: list[Equilibrium]
    cycles: list[Cycle]
    bifurcations: list[Bifurcation] = []
    scan: Scan | None = None
    conditions: list[Condition] = []
    notes: list[str] = []
    portrait: Portrait | None = None  # this and the diagram are for plots
    diagram: Diagram | None = None

    def summary_json(self) -> str:
        return self.model_dump_json(exclude={"portrait", "diagram"}, indent=2)


class Spread(Record):
    """The median and central 90 % over the draws in which a quantity exists."""

    q05: Number
    q50: Number
    q95: Number
    share: float  # of all draws
    at_level: CentralInterval | None = None  # at the run's level; older folders lack it

    @property
    def shown(self) -> CentralInterval:
        return self.at_level or CentralInterval(level=FIXED_LEVEL, lower=self.q05, upper=self.q95)


class Enrichment(Record):
    """The Hopf point in the prey's carrying capacity, with all else held."""

    parameter: str  # that was varied
    inverse: bool  # it is a crowding rate, and the capacity is the prey's equilibrium without predators
    capacity: Number  # at the best fit
    hopf: Number  # the capacity at the Hopf point; NaN if none was found
    hopf_spread: Spread | None = None
    ratio_spread: Spread | None = None  # of capacity / hopf: above 1 the equilibrium is unstable
    ratio_percentiles: list[Number] = []  # 1 to 99, for a plot


class FitCondition(Condition):
    share: float | None = None  # of the draws in which it holds
    epsilon: list[Interval] | None = None  # where it holds with all else at the best fit; None: no epsilon


class DrawDynamics(Record):
    """What becomes of the populations in each posterior draw, from that draw's own start."""

    draws: int
    shares: dict[Outcome, float]  # every outcome; they sum to 1
    unstable: float  # share with an unstable interior equilibrium
    equilibrium: dict[str, Spread]  # the interior one, by state
    period: Spread | None  # of small oscillations about it
    half_life: Spread | None  # of those oscillations, where they are damped
    cycle_period: Spread | None  # of the limit cycle, where that is the outcome
    cycle_period_percentiles: list[Number] = []  # 1 to 99, over those draws
    resonant: Number = math.nan  # share that is damped, but so weakly that noise would sustain quasi-cycles
    same_loss: Number = math.nan  # share that loses just the states that the best fit does, if it loses any


class FitDynamics(Record):
    """What a fitted model implies."""

    best: Dynamics
    outcome: Outcome  # at the best fit, from its start
    equilibrium: int | None  # the interior one that matters, as an index into best.equilibria
    period: Number  # of small oscillations about it
    half_life: Number  # of those oscillations, if they are damped
    cycle: int | None  # the one that is reached, as an index into best.cycles
    posterior: DrawDynamics | None = None
    enrichment: Enrichment | None = None
    conditions: list[FitCondition] = []
    lost: list[str] = []  # the states that die out at the best fit
