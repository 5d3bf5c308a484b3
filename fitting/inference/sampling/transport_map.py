"""A triangular transport map, under which a thin, curved ridge is straight.

Counts over many cycles fix the period closely, which confines the rates to a curved sheet. The map is a
special case of those in Parno and Marzouk (2018), "Transport map accelerated Markov chain Monte Carlo". With
x the whitened principal components, from the widest to the thinnest,

    z_k = x_k - p_k(x_1, ..., x_(k-1)),

where p_k is the regression of x_k on monomials of the components before it. So the Jacobian is constant, and
the map is inverted one component at a time.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np

from fitting.arrays import Floats, Ints

_MOST_COORDINATES = 16  # the monomials, and with them the cost of each step, grow as the square of this
_CUBIC_COMPONENTS = 5  # only the widest enter cubic terms, since a ridge curves most over its longest spans
_SATURATION = 6.0  # in sds; the polynomials level off here, where there were no points to fit them to
_POINTS_PER_MONOMIAL = 8  # with fewer, the regression would mostly fit noise
# Gains are in the mean log density of held-out points.
_LEAST_COMPONENT_GAIN = 0.02  # less may be chance
_LEAST_TOTAL_GAIN = 0.25  # less does not repay the cost of the map at every step


@dataclass(frozen=True, eq=False)
class TriangularMap:
    centre: Floats  # [coordinate]
    whitening: Floats  # [component, coordinate]
    coefficients: Floats  # [component, monomial]

    @cached_property
    def log_jacobian(self) -> float:
        """log |dy/dz|, which is the same everywhere."""
        return -float(np.linalg.slogdet(self.whitening)[1])

    def forward(self, y: Floats) -> Floats:
        """Map y [point, coordinate] to z [point, component]."""
        x = self.whitening @ (y - self.centre).T
        return (x - self.coefficients @ _monomials(x)).T

    def inverse(self, z: Floats) -> Floats:
        """Map z [point, component] to y [point, coordinate], by forward substitution."""
        count, size = z.shape
        factors, ends = _monomial_table(size)
        x = z.T.copy()
        variables = np.ones((size, count))
        monomials = np.ones((ends[-1], count))
        for k, end in enumerate(ends):
            if k > 0:
                variables[k] = _saturated(x[k - 1])
                new = slice(ends[k - 1], end)
                monomials[new] = variables[factors[:, new]].prod(axis=0)
            x[k] += self.coefficients[k, :end] @ monomials[:end]
        return np.linalg.solve(self.whitening, x).T + self.centre


def fit_triangular_map(points: Floats) -> TriangularMap | None:
    """Fit the map to points [point, coordinate]. Return None if they are too few, or straight already.

    The map is first fitted to the earlier half of the points. A component keeps its polynomial only if that
    also narrows it in the later half.
    """
    count, size = points.shape
    if not 1 < size <= _MOST_COORDINATES:
        return None
    if count < _POINTS_PER_MONOMIAL * _monomial_table(size)[1][-1]:
        return None
    centre = points.mean(axis=0)
    sd = points.std(axis=0) + 1e-300
    _, singular_values, directions = np.linalg.svd((points - centre) / sd, full_matrices=False)
    whitening = directions / sd * np.sqrt(count) / np.maximum(singular_values, 1e-9)[:, None]
    x = whitening @ (points - centre).T
    monomials = _monomials(x)

    half = count // 2
    residuals = x[:, half:] - _regress(monomials[:, :half], x[:, :half]) @ monomials[:, half:]
    gains = -np.log(residuals.std(axis=1) / x[:, half:].std(axis=1) + 1e-300)
    curved = gains > _LEAST_COMPONENT_GAIN
    if not gains[curved].sum() > _LEAST_TOTAL_GAIN:
        return None
    return TriangularMap(centre, whitening, np.where(curved[:, None], _regress(monomials, x), 0))


@cache
def _monomial_table(size: int) -> tuple[Ints, Ints]:
    """Return each monomial's factors [3, monomial], and how many monomials each component may use.

    Factor 0 is the number 1, and factor k is x_k. Each component's monomials come first in the table.
    """
    triples = combinations_with_replacement(range(size), 3)
    kept = [triple for triple in triples if triple[0] == 0 or triple[2] <= _CUBIC_COMPONENTS]
    factors = np.array(sorted(kept, key=lambda triple: triple[2])).T
    return factors, factors[2].searchsorted(np.arange(size), "right")


def _saturated(x: Floats) -> Floats:
    return _SATURATION * np.tanh(x / _SATURATION)


def _monomials(x: Floats) -> Floats:
    """Evaluate every monomial, [monomial, point], at x [component, point]."""
    variables = np.vstack([np.ones(x.shape[1]), _saturated(x[:-1])])
    return variables[_monomial_table(len(x))[0]].prod(axis=0)


def _regress(monomials: Floats, x: Floats) -> Floats:
    """Regress each component on its monomials with a unit ridge penalty. Return [component, monomial]."""
    gram = monomials @ monomials.T + np.eye(len(monomials))
    cross = monomials @ x.T
    coefficients = np.zeros((len(x), len(monomials)))
    for k, end in enumerate(_monomial_table(len(x))[1]):
        coefficients[k, :end] = np.linalg.solve(gram[:end, :end], cross[:end, k])
    return coefficients
