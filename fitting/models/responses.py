"""The functional responses: how many prey one predator eats in one unit of time.

Feeding trials and the exploration of a time series both take them from here. Each is text in the model
language, in the prey N and the predators P, and its units are written in `prey`, `predator` and `time`.
"""

import math
from dataclasses import dataclass, field

from fitting.errors import InputError, did_you_mean
from fitting.models.model import Parameter


@dataclass(frozen=True)
class Response:
    """One functional response, f(N, P).

    Attributes:
        formula: f for populations, in which P is a density.
        special_cases: The simpler responses that it contains, each with the values that give it. The other
            parameters keep their names and meanings.
        formula_in_trials: f for a few predators in an arena, where that differs. A predator does not
            interfere with itself, so w multiplies P - 1.
    """

    name: str
    title: str
    formula: str
    parameters: dict[str, Parameter]
    special_cases: dict[str, dict[str, float]] = field(default_factory=dict)
    depends_on_predators: bool = False
    formula_in_trials: str | None = None

    @property
    def trial_formula(self) -> str:
        return self.formula_in_trials or self.formula

    def contains(self, other: str) -> bool:
        """Whether the response named `other` is a special case of this one, directly or through a third."""
        return any(name == other or RESPONSES[name].contains(other) for name in self.special_cases)

    def parameter_table(self) -> dict[str, dict[str, str | float]]:
        """Its parameters, as the entries of a model file's [parameters]."""
        table: dict[str, dict[str, str | float]] = {}
        for name, parameter in self.parameters.items():
            table[name] = {"unit": parameter.unit, "about": parameter.about}
            if parameter.min != 0:
                table[name]["min"] = parameter.min
            if math.isfinite(parameter.max):
                table[name]["max"] = parameter.max
        return table


_ATTACK_RATE = Parameter("1/(predator*time)", "attack rate")
_HANDLING_TIME = Parameter("predator*time/prey", "handling time for each prey")
_INTERFERENCE = Parameter("1/predator", "interference between predators")

_ALL = (
    Response("linear", "Linear (Holling type I)", "a*N", {"a": _ATTACK_RATE}),
    Response(
        "holling2",
        "Holling type II",
        "a*N/(1 + a*h*N)",
        {"a": _ATTACK_RATE, "h": _HANDLING_TIME},
        special_cases={"linear": {"h": 0.0}},
    ),
    Response(
        "holling3",
        "Holling type III",
        "a*N^2/(1 + a*h*N^2)",
        {"a": Parameter("1/(prey*predator*time)", "attack coefficient"), "h": _HANDLING_TIME},
    ),
    Response(
        "generalised",
        "Generalised Holling",
        "a*N^(1 + q)/(1 + a*h*N^(1 + q))",
        {
            "a": Parameter("1/(prey^q*predator*time)", "attack coefficient"),
            "h": _HANDLING_TIME,
            "q": Parameter("1", "shape: 0 is type II and 1 is type III", min=-1.0),
        },
        special_cases={"holling2": {"q": 0.0}, "holling3": {"q": 1.0}},
    ),
    Response(
        "beddington_deangelis",
        "Beddington-DeAngelis",
        "a*N/(1 + a*h*N + w*P)",
        {"a": _ATTACK_RATE, "h": _HANDLING_TIME, "w": _INTERFERENCE},
        special_cases={"holling2": {"w": 0.0}},
        depends_on_predators=True,
        formula_in_trials="a*N/(1 + a*h*N + w*(P - 1))",
    ),
    Response(
        "crowley_martin",
        "Crowley-Martin",
        "a*N/((1 + a*h*N)*(1 + w*P))",
        {"a": _ATTACK_RATE, "h": _HANDLING_TIME, "w": _INTERFERENCE},
        special_cases={"holling2": {"w": 0.0}},
        depends_on_predators=True,
        formula_in_trials="a*N/((1 + a*h*N)*(1 + w*(P - 1)))",
    ),
    Response(
        "hassell_varley",
        "Hassell-Varley",
        "a*N/(P^m + a*h*N)",
        {
            "a": Parameter("predator^(m - 1)/time", "attack coefficient"),
            "h": _HANDLING_TIME,
            "m": Parameter("1", "interference: 0 is type II and 1 is ratio-dependent"),
        },
        special_cases={"holling2": {"m": 0.0}, "ratio": {"m": 1.0}},
        depends_on_predators=True,
    ),
    Response(
        "ratio",
        "Ratio-dependent",
        "a*N/(P + a*h*N)",
        {"a": Parameter("1/time", "attack rate of all the predators together"), "h": _HANDLING_TIME},
        depends_on_predators=True,
    ),
)

RESPONSES: dict[str, Response] = {response.name: response for response in _ALL}


def find_response(name: str) -> Response:
    if name not in RESPONSES:
        raise InputError(f"There is no functional response '{name}'. {did_you_mean(name, RESPONSES)}")
    return RESPONSES[name]
