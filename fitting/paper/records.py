"""What is stored of the ε-limit and of a comparison with a published fit."""

from fitting.report.adequacy import failed_checks
from fitting.results.base import Curves, Number, Record
from fitting.results.run import Results


class EpsilonGap(Record):
    """The largest distance between the ε-model and the limit model, in the data's units."""

    epsilon: float
    prey_gap: Number
    predator_gap: Number
    sse: Number  # of the ε-model against the data


class EpsilonRefit(Record):
    epsilon: float
    sse: Number
    parameters: dict[str, Number]  # the refitted ones and those derived from them
    distance: Number  # largest relative difference from the limit model's


class EpsilonCurves(Record):
    epsilon: float
    curves: Curves  # its states are N, P_S and P_H


class EpsilonStudy(Record):
    fit: str  # whose parameter values the gaps and curves use
    order: Number  # slope of log gap against log ε ...
    order_up_to: float  # ... fitted for ε up to this
    curves: list[EpsilonCurves]
    refit: str | None  # the fit of the limit model that was repeated at each ε
    refits: list[EpsilonRefit]
    refit_order: Number


class Misprint(Record):
    where: str  # such as "Table 2"
    about: str  # what is printed, and what is meant
    case: str  # tells apart entries with the same `where`, such as "ε = 1e-4"; may be empty
    gaps: dict[str, Number]  # by series: the largest shift of the curve if it is taken as printed
    sse_printed: Number
    sse_corrected: Number


class Version(Record):
    name: str
    equations: dict[str, str] = {}
    least_squares: str
    posterior: str | None = None


class JointTest(Record):
    """A likelihood-ratio test of all the published values, under one fit's assumptions."""

    held: int  # its degrees of freedom
    nll_rise: Number  # when they are held, and all else is refitted
    p_value: Number


class Paper(Record):
    source: str  # authors and title
    table: str  # such as "Table 2"
    parameters: list[str]  # the table's rows
    fit: str  # the fit that holds the published values
    refit: str | None  # the fit that tries to get them back
    free: str | None  # the fit with nothing held
    misprints: list[Misprint]
    models: list[Version] = []
    about: str = ""  # the study's own words on the models, for the first page
    assumptions: list[str] = []  # the fits after `free`, each of which changes one assumption of the last
    alternatives: list[str] = []  # fits that change another instead
    redrawn: dict[str, str] = {}  # the paper's name for a figure of ours that repeats one of its own
    tests: dict[str, JointTest] = {}  # by fit

    def caption_start(self, figure: str) -> str:
        return f"The paper’s {self.redrawn[figure]}, redrawn: the" if figure in self.redrawn else "The"

    @property
    def chain(self) -> list[str]:
        """From the paper's protocol on."""
        return [self.free, *self.assumptions] if self.free else []


class StudyResults(Results):
    """results.json, with what a study that checks a paper adds to it."""

    paper: Paper | None = None
    epsilon_convergence: list[EpsilonGap] = []
    epsilon: EpsilonStudy | None = None

    @property
    def featured(self) -> str | None:
        return self.recommended or (self.paper.free if self.paper else None)

    @property
    def recommended(self) -> str | None:
        """The first fit from the paper's protocol on that fails no check."""
        chain = [name for name in self.paper.chain if name in self.fits] if self.paper else []
        if not chain or self.fits[chain[0]].least_squares is None:
            return None
        return next((name for name in chain if not failed_checks(self.data, self.fits[name])), None)

    @property
    def featured_parameters(self) -> list[str]:
        return self.paper.parameters if self.paper else []

    @property
    def paged_fits(self) -> list[str]:
        """Those that the paper's sections give no account of, and the featured one."""
        paper = self.paper
        if paper is None or self.featured is None:
            return list(self.fits)
        accounted = {paper.fit, paper.refit, *paper.chain, *paper.alternatives}
        accounted |= {name for one in paper.models for name in (one.least_squares, one.posterior)}
        return [
            name
            for name, fit in self.fits.items()
            if name == self.featured or (name not in accounted and fit.has_free_curve)
        ]
