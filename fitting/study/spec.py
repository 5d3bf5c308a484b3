"""The study file's schema."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from fitting.errors import did_you_mean
from fitting.levels import DEFAULT_LEVEL
from fitting.paper.spec import PaperTables
from fitting.problem.projection.spec import Scenarios
from fitting.problem.spec import FitSpec, Level
from fitting.schema import Schema
from fitting.study.explore_spec import ExploreSpec
from fitting.study.trial_defaults import with_trial_defaults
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
    level: Level = DEFAULT_LEVEL
    steps: Steps = list(DEFAULT_STEPS)
    data: DataSpec = DataSpec()
    experiments: dict[str, ExperimentSpec] = {}
    explore: ExploreSpec | None = None
    fits: dict[str, StudyFit] = Field({}, max_length=MAX_FITS)
    overlays: list[OverlaySpec] = []
    scenarios: Scenarios = {}

    @model_validator(mode="before")
    @classmethod
    def _one_level(cls, study: Any) -> Any:
        """A level that is given anywhere holds for the study and for each of its fits."""
        if not isinstance(study, dict) or not isinstance(study.get("fits"), dict):
            return study
        tables = {name: fit for name, fit in study["fits"].items() if isinstance(fit, dict)}
        levels = [table["level"] for table in (study, *tables.values()) if "level" in table]
        if not levels:
            return study
        if any(level != levels[0] for level in levels[1:]):
            raise ValueError("level: a study has one level for all its fits. Give it once, at the top.")
        given = {"level": levels[0]}
        return study | given | {"fits": study["fits"] | {name: fit | given for name, fit in tables.items()}}

    @model_validator(mode="before")
    @classmethod
    def _of_trials(cls, study: Any) -> Any:
        return with_trial_defaults(study)

    @model_validator(mode="after")
    def _named_fits_exist(self) -> "StudySpec":
        if not (self.fits or self.explore):
            raise ValueError("fits: this key is required. Add a [fits.NAME] table.")
        overlaid = [("overlays", fit) for one in self.overlays for fit in one.fits]
        limited = [
            (f"scenarios.{name}.fits", fit) for name, one in self.scenarios.items() for fit in one.fits
        ]
        for table, fit in [*overlaid, *limited, *self.named_fits()]:
            if fit is not None and fit not in self.fits:
                raise ValueError(f"{table}: there is no fit '{fit}'. {did_you_mean(fit, self.fits)}")
        return self
