"""The study file's schema."""

from typing import Annotated

from pydantic import AfterValidator, Field, FiniteFloat, model_validator

from fitting.errors import did_you_mean
from fitting.inference.spec import FitSpec
from fitting.schema import Table
from fitting.study.steps import DEFAULT_STEPS, check_steps
from fitting.tables import ReadOptions

MAX_FITS = 200
Steps = Annotated[list[str], AfterValidator(check_steps)]
Epsilons = list[Annotated[FiniteFloat, Field(gt=0)]]


class DataSpec(ReadOptions):
    file: str


class StudyFit(FitSpec):
    about: str = ""
    steps: Steps | None = None  # limits the study's steps for this fit


class OverlaySpec(Table):
    title: str
    fits: list[str] = Field(min_length=2)


class MisprintSpec(Table):
    where: str
    about: str
    case: str = ""
    model: str | None = None  # by default that of the published fit
    corrected: dict[str, FiniteFloat | str] = {}  # settings on top of the published values
    printed: dict[str, FiniteFloat | str]  # and on top of those


class PaperSpec(Table):
    source: str
    table: str
    parameters: list[str]
    fit: str
    refit: str | None = None
    free: str | None = None
    misprints: list[MisprintSpec] = []


class EpsilonSpec(Table):
    fit: str
    refit: str | None = None
    values: Epsilons = Field([1e-2, 1e-3, 1e-4, 1e-5, 1e-6], min_length=2, max_length=100)
    show: Epsilons = Field([], max_length=4)


class StudySpec(Table):
    format: int = Field(1, ge=1, le=1)
    title: str = ""
    seed: int = Field(1, ge=0, lt=2**63)
    steps: Steps = list(DEFAULT_STEPS)
    data: DataSpec
    fits: dict[str, StudyFit] = Field(min_length=1, max_length=MAX_FITS)
    overlays: list[OverlaySpec] = []
    paper: PaperSpec | None = None
    epsilon: EpsilonSpec | None = None

    @model_validator(mode="after")
    def _named_fits_exist(self) -> "StudySpec":
        named: list[tuple[str, str | None]] = [("overlays", fit) for one in self.overlays for fit in one.fits]
        if self.paper:
            named += [("paper", fit) for fit in (self.paper.fit, self.paper.refit, self.paper.free)]
        if self.epsilon:
            named += [("epsilon", fit) for fit in (self.epsilon.fit, self.epsilon.refit)]
        for table, fit in named:
            if fit is not None and fit not in self.fits:
                raise ValueError(f"{table}: there is no fit '{fit}'. {did_you_mean(fit, self.fits)}")
        return self
