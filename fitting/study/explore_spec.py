"""A study's [explore] table."""

from typing import Any

from pydantic import field_validator, model_validator

from fitting.errors import did_you_mean
from fitting.models.candidates import NO_INTERACTION
from fitting.models.responses import RESPONSES
from fitting.problem.spec import FitSpec

_ALL_RESPONSES = [*RESPONSES, NO_INTERACTION]


class ExploreSpec(FitSpec):
    """The keys of a fit hold for every candidate. With `process_noise`, none is tried without it."""

    responses: list[str] = _ALL_RESPONSES
    models: list[str] = []  # further candidates
    try_process_noise: bool = True

    @field_validator("responses")
    @classmethod
    def _known_responses(cls, responses: list[str]) -> list[str]:
        for name in responses:
            if name not in _ALL_RESPONSES:
                raise ValueError(
                    f"there is no response '{name}'. {did_you_mean(name, _ALL_RESPONSES)} "
                    "One of your own goes in a model file."
                )
        return responses

    @model_validator(mode="after")
    def _something_to_try(self) -> "ExploreSpec":
        if "model" in self.model_fields_set:
            raise ValueError('it chooses the model itself. To add candidates, write models = ["FILE"].')
        if "response" in self.model_fields_set:
            raise ValueError('response is for feeding trials. Write responses = ["NAME"].')
        if not (self.responses or self.models):
            raise ValueError("there is no candidate. Name a response or a model.")
        if self.process_noise and not self.try_process_noise:
            raise ValueError("process_noise asks for what try_process_noise = false rules out. Drop one.")
        return self

    def fit_table(self) -> dict[str, Any]:
        """What it says of each fit, as a [fits.NAME] table."""
        return self.model_dump(include=set(FitSpec.model_fields), exclude_unset=True, exclude_none=True)
