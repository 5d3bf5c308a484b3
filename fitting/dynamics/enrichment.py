"""The paradox of enrichment: the carrying capacity at which coexistence turns into cycles."""

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.dynamics.equilibria import eigenvalues, newton
from fitting.dynamics.field import Field

_STRIDE = np.log(3.0)
_STRIDES_UP, _STRIDES_DOWN = 13, 30  # a millionfold up; further down, as a fitted capacity may be vast


def prey_alone(field: Field, p: Floats, sizes: Floats) -> Floats:
    """The prey's equilibrium without the other states, for each row of `p`; NaN if there is none."""
    model = field.model
    names = model.observe["prey"].names if "prey" in model.observe else model.states[:1]
    present = np.isin(model.states, names)
    x = np.full((len(p), field.n), np.nan)
    for factor in (1e12, 1e3, 1.0):  # from above, so as to find a capacity and not an Allee threshold
        missing = np.isnan(x[:, 0])
        x[missing] = newton(field, np.tile(factor * sizes * present, (missing.sum(), 1)), p[missing])
    return np.where(x.sum(axis=1) > 0, x.sum(axis=1), np.nan)


def capacity_parameter(field: Field, p: Floats, sizes: Floats) -> tuple[int, int] | None:
    """The column of the parameter that sets the prey's capacity, and its power: 1, or -1 for crowding.

    It is the one that scales the prey's own equilibrium and leaves their growth when rare alone.
    """
    count = len(p)
    trials = p * np.vstack([np.ones(count), 1 + np.eye(count)])
    capacity = prey_alone(field, trials, sizes)
    growth = field.rates(np.tile(1e-12 * sizes, (count + 1, 1)), trials)
    powers = np.log2(capacity[1:] / capacity[0])
    fits = (np.abs(np.abs(powers) - 1) < 1e-6) & np.isclose(growth[1:], growth[0], 1e-4, 0).all(axis=1)
    names = field.model.rate_parameters
    if "K" in names and powers[names.index("K")] > 0.5:
        return names.index("K"), 1
    return (int(fits.argmax()), round(powers[fits.argmax()])) if fits.any() else None


def hopf_factors(field: Field, p: Floats, x: Floats, column: int, power: int) -> Floats:
    """By what factor the capacity must change for each equilibrium `x` to meet a Hopf point; else NaN.

    A stable equilibrium is followed up and an unstable one down.
    """

    def moved(rows: Bools, shift: Floats) -> tuple[Floats, Floats]:
        trial = p[rows]
        trial[:, column] *= np.exp(power * shift[rows])
        root = newton(field, x[rows], trial, 20)
        leading = eigenvalues(field, root, trial)[:, 0]
        return root, leading.real / np.abs(leading.imag)

    x, near, far = x.copy(), np.zeros(len(x)), np.full(len(x), np.nan)
    exists = np.isfinite(x).all(axis=1)
    side = np.sign(eigenvalues(field, x, p)[:, 0].real)

    def advance(rows: Bools, shift: Floats) -> None:
        root, damping = moved(rows, shift)
        index, same = np.flatnonzero(rows), damping * side[rows] > -1e-12
        x[index[same]], near[index[same]] = root[same], shift[index[same]]
        far[index[~same]] = shift[index[~same]]

    for stride in range(_STRIDES_DOWN):
        advance(exists & np.isnan(far) & ((side > 0) | (stride < _STRIDES_UP)), near - side * _STRIDE)
    crossed = np.isfinite(far)
    for _ in range(24):
        advance(crossed, (near + far) / 2)
    crossed[crossed] = np.abs(moved(crossed, far)[1]) < 1e-4  # not a fold, nor the loss of the predators
    return np.where(crossed, np.exp((near + far) / 2), np.nan)
