"""What results.json holds of any study."""

from datetime import datetime

from pydantic import ConfigDict

from fitting.levels import DEFAULT_LEVEL
from fitting.results.account import AccountSummary
from fitting.results.base import Number, Record
from fitting.results.diagnostics import Diagnostic
from fitting.results.dynamics import FitDynamics
from fitting.results.exploration import Exploration
from fitting.results.fits import LeastSquares, ModelInfo, NoiseInfo, ParameterInfo, Posterior, Variation
from fitting.results.scenarios import Outcome, Projection
from fitting.results.trials import TrialDesign, TrialFit
from fitting.results.uncertainty import Bootstrap, Checks, Combination, Forecast, Profile, Ranking, Risk

FORMAT = 1


class SeriesData(Record):
    label: str  # never empty
    unit: str
    times: list[float]
    values: list[float]
    censored: list[int] = []  # if any is: -1 for a count below its value, 1 for one above, else 0
    sd: list[float] = []  # of each count, if it is known


class ExperimentData(Record):
    series: dict[str, SeriesData]
    inputs: dict[str, SeriesData] = {}
    levels: dict[str, str] = {}


class Data(Record):
    file: str  # its name, without the folder
    sha256: str
    time_label: str
    time_unit: str
    series: dict[str, SeriesData]  # only those observed; a model's curves may hold more
    period: Number  # of the data's main cycle; NaN if they show none
    notes: list[str]
    warnings: list[str]
    inputs: dict[str, SeriesData] = {}  # of a single experiment
    experiments: dict[str, ExperimentData] = {}  # if there are several; `series` then holds all their counts
    origin: datetime | None = None  # the date of time 0, if times are days since one
    diagnostics: list[Diagnostic] = []  # raised while reading; `warnings` holds their sentences
    account: AccountSummary | None = None  # what became of the files' counts
    trials: TrialDesign | None = None  # if the rows are feeding trials; `times` are then the numbers offered


class Fit(Record):
    """One fit of a study. A step that was not run leaves its field empty; one that failed is in `errors`."""

    model_config = ConfigDict(extra="allow")  # a step may store a record of its own under its name

    title: str = ""  # what the report calls it, if not its key
    about: str  # the study's own words for it; may be empty
    model: ModelInfo
    noise: NoiseInfo
    parameters: dict[str, ParameterInfo]
    notes: list[str]  # how the data were treated, such as zeros
    level: float = DEFAULT_LEVEL  # of its intervals; the same for every fit of a study
    start: float | None = None  # when the initial values hold; None for the first observation's time
    exact: list[str] = []  # series that show no noise, so that their sigma is held at the least it can be
    warnings: list[str] = []  # whole sentences for the findings, beyond what the other fields show
    diagnostics: list[Diagnostic] = []  # the records behind `warnings`
    errors: dict[str, str] = {}  # step -> what went wrong
    independent_twin: str | None = None  # of an AR(1) fit: the same fit with independent errors
    least_squares: LeastSquares | None = None
    posterior: Posterior | None = None
    checks: Checks | None = None
    profiles: dict[str, Profile] = {}
    combinations: list[Combination] = []
    bootstrap: dict[str, Bootstrap] = {}  # "parametric" and "block"
    forecast: Forecast | None = None
    dynamics: FitDynamics | None = None  # of the first condition, if there are several
    conditions: dict[str, FitDynamics] = {}  # each of those, by the experiments or values that make it
    starts: dict[str, float] = {}  # of a joint fit: when each experiment's initial values hold
    variation: dict[str, Variation] = {}
    scenarios: dict[str, dict[str, Outcome]] = {}  # by scenario, and then by series or series[experiment]
    projection: Projection | None = None  # how those were run
    trials: TrialFit | None = None  # of a functional response
    risks: list[Risk] = []  # the baseline's, in short

    @property
    def has_free_curve(self) -> bool:
        return any(info.role == "free" and info.kind != "noise" for info in self.parameters.values())

    @property
    def noise_floor(self) -> float:
        """The share of their natural sizes above which the best fit's noises were kept; usually 0."""
        return next((one.numbers["floor"] for one in self.diagnostics if one.code == "noise_floor"), 0.0)


class Overlay(Record):
    title: str
    fits: list[str]


class Results(Record):
    format: int = FORMAT
    title: str
    seed: int
    command: str  # repeats the run from inside its folder
    versions: dict[str, str]
    steps: list[str]  # that were run
    other_steps: list[str]  # that were not
    data: Data
    fits: dict[str, Fit]
    errors: dict[str, str] = {}  # of work that belongs to no one fit
    overlays: list[Overlay] = []  # posteriors to lay over each other
    comparison: list[Ranking] = []
    explore: Exploration | None = None

    @property
    def of_trials(self) -> bool:
        return self.data.trials is not None

    @property
    def level(self) -> float:
        """Of every interval and band."""
        return next((fit.level for fit in self.fits.values()), DEFAULT_LEVEL)

    @property
    def featured(self) -> str | None:
        """The fit that the study itself puts first."""
        return None

    @property
    def recommended(self) -> str | None:
        """The featured fit, if it was chosen for passing its checks."""
        return None

    @property
    def featured_parameters(self) -> list[str]:
        return []

    @property
    def paged_fits(self) -> list[str]:
        """Those that have pages of their own in the report. The rest are in its summaries and its files."""
        return list(self.fits)
