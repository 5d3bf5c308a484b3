"""The lmfit methods that can finish a fit, by the names that `lmfit.minimize` gives them."""

from typing import Annotated

from pydantic import AfterValidator

from fitting.errors import did_you_mean

DEFAULT_METHOD = "least_squares"
# Each method's name in prose.
METHODS = {
    "least_squares": "trust-region least squares",
    "leastsq": "Levenberg-Marquardt",
    "nelder": "Nelder-Mead",
    "powell": "Powell",
    "cobyla": "COBYLA",
    "bfgs": "BFGS",
    "lbfgsb": "L-BFGS-B",
    "cg": "conjugate gradient",
    "tnc": "truncated Newton",
    "slsqp": "SLSQP",
    "differential_evolution": "differential evolution",
    "basinhopping": "basin hopping",
    "dual_annealing": "dual annealing",
}
_OTHER_SPELLINGS = {"nelder-mead": "nelder", "l-bfgs-b": "lbfgsb"}  # SciPy's, which lmfit also takes


def _known_method(name: str) -> str:
    method = _OTHER_SPELLINGS.get(name.lower(), name.lower())
    if method not in METHODS:
        raise ValueError(f"'{name[:40]}' is no method that can finish a fit. {did_you_mean(method, METHODS)}")
    return method


Method = Annotated[str, AfterValidator(_known_method)]
