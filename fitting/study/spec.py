"""The study file's schema."""

from typing import Annotated

from pydantic import AfterValidator, Field, model_validator

from fitting.errors import did_you_mean
from fitting.paper.spec import PaperTables
from fitting.problem.spec import FitSpec
from fitting.schema import Schema
from fitting.tables import DataSpec, ExperimentSpec
from fitting.topics import DEFAULT_STEPS, check_steps

MAX_FITS = 200
Steps = Annotated[list[str], AfterValidator(check_steps)]


class StudyFit(FitSpec):
    title: str = Field("", max_length=60)
    about: str = ""
    steps: Steps | None = None  # limits the study's steps for this fit


class OverlaySpec(Schema):
    title: str
    fits: list[str] = Field(min_length=2)


class StudySpec(PaperTables):
    format: int = Field(1, ge=1, le=1)
    title: str = ""
    seed: int = Field(1, ge=0, lt=2**63)
    steps: Steps = list(DEFAULT_STEPS)
    data: DataSpec = DataSpec()
    experiments: dict[str, ExperimentSpec] = {}
    fits: dict[str, StudyFit] = Field(min_length=1, max_length=MAX_FITS)
    overlays: list[OverlaySpec] = []

    @model_validator(mode="after")
    def _named_fits_exist(self) -> "StudySpec":
        overlaid = [("overlays", fit) for one in self.overlays for fit in one.fits]
        for table, fit in [*overlaid, *self.named_fits()]:
            if fit is not None and fit not in self.fits:
                raise ValueError(f"{table}: there is no fit '{fit}'. {did_you_mean(fit, self.fits)}")
        return self
