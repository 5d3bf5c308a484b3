"""The models as a peer's user would write them, for floats and JAX alike."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

EPSILON, MU_P = 1e-4, 1 / 7


@dataclass(frozen=True)
class Equations:
    """State 0 is the prey, and the other states add up to the predators."""

    name: str
    parameters: tuple[str, ...]
    rates: Callable[..., Any]
    jacobian: Callable[..., Any] | None = None  # for a stiff model

    @property
    def names(self) -> tuple[str, ...]:
        """The order of every vector of values."""
        return (*self.parameters, "N0", "P0")

    def start(self, values: Any) -> tuple[Any, ...]:
        N0, P0 = values[-2], values[-1]
        if self.name != "epsilon":
            return N0, P0
        handling = values[2] * values[3] * N0
        return N0, P0 / (1 + handling), P0 * handling / (1 + handling)


def _lotka_volterra(y: Any, p: Any) -> Any:
    (N, P), (alpha, beta, gamma, delta) = y, p
    return (alpha - beta * P) * N, (delta * N - gamma) * P


def _limit(y: Any, p: Any) -> Any:
    (N, P), (r, K, kappa, chi, d, c) = y, p
    eaten = kappa * N * P / (1 + chi * kappa * N)
    return r * N * (1 - N / K) - eaten, c * eaten - d * P


def _epsilon(y: Any, p: Any) -> Any:
    (N, S, H), (r, K, kappa, chi, d, c) = y, p
    eta, flow = c / chi, (chi * kappa * N * S - H) / EPSILON
    return (
        r * N * (1 - N / K) - kappa * N * S,
        -(MU_P + eta) * S - flow,
        -MU_P * H + flow + (eta + MU_P - d) * (S + H),
    )


def _epsilon_jacobian(y: Any, p: Any) -> Any:
    (N, S, _), (r, K, kappa, chi, d, c) = y, p
    eta, fast = c / chi, chi * kappa / EPSILON
    return (
        (r - 2 * r * N / K - kappa * S, -kappa * N, 0.0),
        (-fast * S, -MU_P - eta - fast * N, 1 / EPSILON),
        (fast * S, fast * N + eta + MU_P - d, eta - d - 1 / EPSILON),
    )


_RATES = ("r", "K", "kappa", "chi", "d", "c")
MODELS = {
    "lotka_volterra": Equations("lotka_volterra", ("alpha", "beta", "gamma", "delta"), _lotka_volterra),
    "limit": Equations("limit", _RATES, _limit),
    "epsilon": Equations("epsilon", _RATES, _epsilon, _epsilon_jacobian),
}
