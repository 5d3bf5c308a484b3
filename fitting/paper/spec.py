"""The [paper] and [epsilon] tables of a study file."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field, FiniteFloat

from fitting.errors import InputError, did_you_mean
from fitting.problem.builder import ProblemBuilder
from fitting.schema import Schema

Epsilons = list[Annotated[FiniteFloat, Field(gt=0)]]


class MisprintSpec(Schema):
    where: str
    about: str
    case: str = ""
    model: str | None = None  # by default that of the published fit
    corrected: dict[str, FiniteFloat | str] = {}  # settings on top of the published values
    printed: dict[str, FiniteFloat | str]  # and on top of those


class VersionSpec(Schema):
    """One of the paper's models, and our fits of it."""

    name: str  # such as "(7.1)"
    equations: dict[str, str] = {}  # as printed
    least_squares: str
    posterior: str | None = None


class PaperSpec(Schema):
    source: str
    table: str
    parameters: list[str]
    fit: str
    refit: str | None = None
    free: str | None = None
    about: str = ""
    redrawn: dict[Literal["published fit", "epsilon curves", "searching and handling"], str] = {}
    assumptions: list[str] = Field([], max_length=8)
    alternatives: list[str] = Field([], max_length=8)
    misprints: list[MisprintSpec] = []
    models: list[VersionSpec] = Field([], max_length=3)


class EpsilonSpec(Schema):
    fit: str
    refit: str | None = None
    values: Epsilons = Field([1e-2, 1e-3, 1e-4, 1e-5, 1e-6], min_length=2, max_length=100)
    show: Epsilons = Field([], max_length=4)


class PaperTables(Schema):
    paper: PaperSpec | None = None
    epsilon: EpsilonSpec | None = None

    def named_fits(self) -> list[tuple[str, str | None]]:
        """Each with the table that names it."""
        named: list[tuple[str, str | None]] = []
        if self.paper:
            named += [("paper", fit) for fit in (self.paper.fit, self.paper.refit, self.paper.free)]
            named += [("paper", fit) for fit in (*self.paper.assumptions, *self.paper.alternatives)]
            for version in self.paper.models:
                named += [("paper", version.least_squares), ("paper", version.posterior)]
        if self.epsilon:
            named += [("epsilon", self.epsilon.fit), ("epsilon", self.epsilon.refit)]
        return named

    def named_models(self) -> list[str]:
        if not self.paper:
            return []
        return [misprint.model for misprint in self.paper.misprints if misprint.model]

    def check(self, fits: Mapping[str, ProblemBuilder], place: str) -> None:
        """Raise an InputError unless the fits and parameters that the tables name suit them."""
        for table, name in self.named_fits():
            if name is None:
                continue
            if len(fits[name].experiments) > 1 or fits[name].model.inputs:
                raise InputError(
                    f"{place}: {table}: it checks a fit of one experiment, with no inputs. Keep one."
                )
            if table == "epsilon" and fits[name].spec.model != "limit":
                raise InputError(
                    f"{place}: epsilon: '{name}' is not a fit of the limit model. Name one that is."
                )
        if not self.paper:
            return
        if (self.paper.assumptions or self.paper.alternatives) and not self.paper.free:
            raise InputError(f"{place}: paper.assumptions: they start from the fit `free`. Name that too.")
        known = fits[self.paper.fit].quantities
        for name in self.paper.parameters:
            if name not in known:
                raise InputError(
                    f"{place}: paper.parameters: unknown name '{name}'. {did_you_mean(name, known)}"
                )
