"""The Box-Cox transform of each coordinate.

Data often bound a parameter on one side only. The likelihood is then nearly Gaussian in the value or in its
reciprocal, and in logarithms it is a curved ridge with a long tail. A power between the two takes out most of
both. See Box and Cox (1964), "An analysis of transformations".
"""

from dataclasses import dataclass

import numpy as np

from fitting.arrays import Floats

# The powers that are tried, times the coordinate's sd. They stay below 1, so that the end of the transform's
# range is over an sd from the centre. The middle one stands for 0, at which the formula is 0/0.
_SCALED_POWERS = np.array([-0.9, -0.6, -0.4, -0.25, -0.12, -0.05, 1e-6, 0.05, 0.12, 0.25, 0.4, 0.6, 0.9])
_IDENTITY_POWER = 1e-12
_SWEEPS = 2  # over the coordinates; in the second, each sees all the others transformed
_LARGEST_EXPONENT = 100  # so that squares and products of the results do not overflow
_RIDGE = 1e-9  # keeps the regression solvable when coordinates are collinear


@dataclass(frozen=True, eq=False)
class BoxCox:
    """y = (exp(power (u - centre)) - 1) / power, which is the usual (x**power - 1) / power if u = log x."""

    centre: Floats  # [coordinate]
    power: Floats  # [coordinate]

    @classmethod
    def identity(cls, centre: Floats) -> "BoxCox":
        """The transform that only subtracts the centre."""
        return cls(centre, np.full(len(centre), _IDENTITY_POWER))

    def forward(self, u: Floats) -> tuple[Floats, Floats]:
        """Return y [point, coordinate], and log |du/dy| [point]."""
        exponents = np.clip(self.power * (u - self.centre), -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        return np.expm1(exponents) / self.power, -exponents.sum(axis=-1)

    def inverse(self, y: Floats) -> tuple[Floats, Floats]:
        """Return u [point, coordinate], and log |du/dy| [point]. Both are NaN where y is out of range."""
        with np.errstate(all="ignore"):
            exponents = np.log1p(self.power * y)
            return self.centre + exponents / self.power, -exponents.sum(axis=-1)


def fit_box_cox(points: Floats) -> BoxCox:
    """Find the powers under which the points [point, coordinate] are most like one multivariate normal.

    This is maximum likelihood by coordinate descent on a grid. With the other powers held, the likelihood is
    greatest where the transformed coordinate's regression on the others leaves the least sum of squares. The
    Jacobian plays no part: the points are centred, so it is 1 for every power.
    """
    count, size = points.shape
    centre = points.mean(axis=0)
    sd = points.std(axis=0) + 1e-300
    transformed = ((points - centre) / sd).T.copy()
    exponents = np.minimum(_SCALED_POWERS[:, None] * transformed[:, None, :], _LARGEST_EXPONENT)
    candidates = np.expm1(exponents) / _SCALED_POWERS[:, None]  # [coordinate, power, point]
    candidates -= candidates.mean(axis=2, keepdims=True)
    scaled_powers = np.zeros(size)
    for _ in range(_SWEEPS):
        for j in range(size):
            others = np.delete(transformed, j, axis=0)
            cross = others @ candidates[j].T
            gram = others @ others.T + _RIDGE * count * np.eye(size - 1)
            explained = (cross * np.linalg.solve(gram, cross)).sum(axis=0)
            best = np.argmin((candidates[j] ** 2).sum(axis=1) - explained)
            transformed[j] = candidates[j, best]
            scaled_powers[j] = _SCALED_POWERS[best]
    return BoxCox(centre, scaled_powers / np.maximum(sd, 1e-12))
