"""The models among which `lynxfit explore` chooses, each as the text of a model file.

Every functional response makes two: with and without self-limitation of the prey. In five more the species
do not interact. Those allow for what is most often mistaken for an interaction, which is a trend, a shared
environment, or cycles that each species makes by itself.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fitting.models.model import Model
from fitting.models.responses import RESPONSES, Response
from fitting.models.zeros import reduced

# In the place of a response's name. The second is for a user's model in which the species interact.
NO_INTERACTION = "none"
CUSTOM = "custom"
_SELF_LIMITED = "_logistic"  # as in the catalogue's lotka_volterra_logistic

Entries = Mapping[str, Mapping[str, str | float]]


@dataclass(frozen=True)
class Candidate:
    """`special_cases` names the simpler candidates that it contains, with the values that give each."""

    name: str
    title: str
    response: str
    text: str
    self_limitation: bool | None = None  # of the prey; None if that is not known
    special_cases: dict[str, dict[str, float]] = field(default_factory=dict)


_GROWTH = {"r": {"unit": "1/time", "about": "prey growth rate"}}
_CAPACITY = {"K": {"unit": "prey", "about": "prey carrying capacity"}}
_PREDATOR = {
    "e": {"unit": "predator/prey", "about": "predators gained for each prey eaten"},
    "d": {"unit": "1/time", "about": "predator decline without prey"},
}
_SIGNED_GROWTH: Entries = {
    "r_N": {"unit": "1/time", "about": "prey growth rate, of either sign", "min": -math.inf},
    "r_P": {"unit": "1/time", "about": "predator growth rate, of either sign", "min": -math.inf},
}
_BOTH_LIMITED = {
    **_GROWTH,
    **_CAPACITY,
    "s": {"unit": "1/time", "about": "predator growth rate"},
    "L": {"unit": "predator", "about": "predator carrying capacity"},
}


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(one)}" for key, one in value.items()) + " }"
    return json.dumps(value) if isinstance(value, str) else f"{value:g}"


def _model_file(title: str, **tables: Mapping[str, Any]) -> str:
    """With a line for each parameter, as in the catalogue, since users go on to edit it."""
    lines = [f"title = {_toml(title)}"]
    for name, table in ({**tables, "observe": {"prey": "N", "predator": "P"}}).items():
        lines += ["", f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _interacting(response: Response, self_limitation: bool) -> Candidate:
    suffix = _SELF_LIMITED if self_limitation else ""
    special_cases = {name + suffix: values for name, values in response.special_cases.items()}
    if self_limitation:
        title = f"{response.title}, logistic prey"
        growth = "r*N*(1 - N/K)"
        of_prey = _GROWTH | _CAPACITY
        special_cases[response.name] = {"K": math.inf}
    else:
        title = f"{response.title}, exponential prey"
        growth = "r*N"
        of_prey = _GROWTH
    text = _model_file(
        title,
        equations={"N": f"{growth} - f*P", "P": "e*f*P - d*P"},
        define={"f": response.formula},
        parameters={**of_prey, **response.parameter_table(), **_PREDATOR},
    )
    return Candidate(response.name + suffix, title, response.name, text, self_limitation, special_cases)


def _not_interacting(name: str, what: str, self_limitation: bool, **tables: Mapping[str, Any]) -> Candidate:
    title = f"No interaction, {what}"
    return Candidate(name, title, NO_INTERACTION, _model_file(title, **tables), self_limitation)


_WITHOUT_INTERACTION = (
    _not_interacting(
        "none",
        "exponential trends",
        self_limitation=False,
        equations={"N": "r_N*N", "P": "r_P*P"},
        parameters=_SIGNED_GROWTH,
    ),
    _not_interacting(
        "none_logistic",
        "logistic growth",
        self_limitation=True,
        equations={"N": "r*N*(1 - N/K)", "P": "s*P*(1 - P/L)"},
        parameters=_BOTH_LIMITED,
    ),
    _not_interacting(
        "none_starving",
        "logistic prey, starving predators",
        self_limitation=True,
        equations={"N": "r*N*(1 - N/K)", "P": "-d*P"},
        parameters={**_GROWTH, **_CAPACITY, "d": _PREDATOR["d"]},
    ),
    # E scales both carrying capacities. Under process noise, log E is an Ornstein-Uhlenbeck process: as g
    # rises, it goes from a random walk with a trend to noise that the two species share.
    _not_interacting(
        "none_environment",
        "shared environment",
        self_limitation=True,
        equations={"N": "r*N*(1 - N/(K*E))", "P": "s*P*(1 - P/(L*E^z))", "E": "(v - g*log(E))*E"},
        initial={"E": 1},
        parameters={
            **_BOTH_LIMITED,
            "z": {"unit": "1", "about": "power by which L follows the environment", "min": -math.inf},
            "v": {"unit": "1/time", "about": "trend of the environment at the start", "min": -math.inf},
            "g": {"unit": "1/time", "about": "rate at which the environment settles"},
        },
    ),
    # A and B are the densities of the recent past. With a long delay, a species has damped cycles of its own.
    # The model is linear in the logarithms, for which the filters are exact and quick. Its tiny terms only
    # keep those logarithms finite where a species is absent.
    _not_interacting(
        "none_delayed",
        "delayed density dependence",
        self_limitation=True,
        equations={
            "N": "r*N*log(K/A)",
            "P": "s*P*log(L/B)",
            "A": "A*log((N + 1e-30)/A)/lag_N",
            "B": "B*log((P + 1e-30)/B)/lag_P",
        },
        parameters={
            **_BOTH_LIMITED,
            "lag_N": {"unit": "time", "about": "mean delay of the prey's density dependence"},
            "lag_P": {"unit": "time", "about": "mean delay of the predator's density dependence"},
        },
    ),
)
_WITH_INTERACTION = [
    _interacting(response, self_limitation)
    for response in RESPONSES.values()
    for self_limitation in (False, True)
]
CANDIDATES: dict[str, Candidate] = {one.name: one for one in (*_WITH_INTERACTION, *_WITHOUT_INTERACTION)}


def own_candidate(name: str, model: Model) -> Candidate:
    """A user's model of the series prey and predator. They interact if either's states act on the other."""
    whole = reduced(model, frozenset(), frozenset())

    def acts_on(cause: str, effect: str) -> bool:
        states = set(model.observe[cause].names) & set(model.states)
        return bool(states & whole.names_behind([effect]))

    interacts = acts_on("prey", "predator") or acts_on("predator", "prey")
    return Candidate(name, model.title or name, CUSTOM if interacts else NO_INTERACTION, model.text)
