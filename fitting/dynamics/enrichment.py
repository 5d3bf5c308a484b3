"""The paradox of enrichment: the carrying capacity at which coexistence turns into cycles.

See Rosenzweig (1971), "Paradox of enrichment: destabilization of exploitation ecosystems in ecological
time".
"""

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.dynamics.equilibria import eigenvalues, newton
from fitting.dynamics.vector_field import VectorField

# Times the typical sizes. They start from above, so as to find a capacity and not an Allee threshold.
_CAPACITY_STARTS = (1e12, 1e3, 1.0)
_RARE = 1e-12  # times the typical sizes: so few that crowding has no effect
_POWER_TOLERANCE = 1e-6  # above the error of two equilibria, so that only proportionality passes
_SAME_GROWTH = 1e-4  # relative; it allows for the crowding that is left among the rare
_LEAST_POWER_OF_K = 0.5  # a parameter named K need not be proportional, as when deaths are apart from it

_STEP = np.log(3.0)  # in the capacity: near enough for Newton's method to keep to the branch
_STEPS_UP = 13  # a millionfold
_STEPS_DOWN = 30  # further, as a fitted capacity may be vast
_CORRECTOR_ITERATIONS = 20  # it starts near the root, so needing more means that the branch has ended
_BISECTIONS = 24  # they leave a relative error below 1e-7
_ROUNDING = 1e-12  # a damping this small has no sign
_ON_AXIS = 1e-4  # the damping beside a Hopf point is below this; at a fold it is infinite


def prey_alone(field: VectorField, p: Floats, sizes: Floats) -> Floats:
    """The prey's equilibrium without the other states, for each row of `p`; NaN if there is none."""
    model = field.model
    names = model.observe["prey"].names if "prey" in model.observe else model.states[:1]
    present = np.isin(model.states, names)
    x = np.full((len(p), field.n), np.nan)
    for factor in _CAPACITY_STARTS:
        missing = np.isnan(x[:, 0])
        x[missing] = newton(field, np.tile(factor * sizes * present, (missing.sum(), 1)), p[missing])
    return np.where(x.sum(axis=1) > 0, x.sum(axis=1), np.nan)


def capacity_parameter(field: VectorField, p: Floats, sizes: Floats) -> tuple[int, int] | None:
    """The column of the parameter that sets the prey's capacity, and its power: 1, or -1 for crowding.

    Each parameter of `p` [parameter] is doubled in turn. The one sought doubles or halves the prey's own
    equilibrium, and leaves their growth when rare alone.
    """
    count = len(p)
    trials = p * np.vstack([np.ones(count), 1 + np.eye(count)])
    capacity = prey_alone(field, trials, sizes)
    growth = field.rates(np.tile(_RARE * sizes, (count + 1, 1)), trials)
    powers = np.log2(capacity[1:] / capacity[0])
    fits = (np.abs(np.abs(powers) - 1) < _POWER_TOLERANCE) & np.isclose(
        growth[1:], growth[0], rtol=_SAME_GROWTH, atol=0
    ).all(axis=1)
    names = field.model.rate_parameters
    if "K" in names and powers[names.index("K")] > _LEAST_POWER_OF_K:
        return names.index("K"), 1
    return (int(fits.argmax()), round(powers[fits.argmax()])) if fits.any() else None


def hopf_factors(field: VectorField, p: Floats, x: Floats, column: int, power: int) -> Floats:
    """By what factor [batch] the capacity must change for each equilibrium `x` to meet a Hopf point, or
    NaN.

    The capacity is proportional to p[:, column]**power. Natural-parameter continuation follows a stable
    equilibrium up and an unstable one down, until the test function Re(z) / |Im(z)| of the leading
    eigenvalue z changes sign. Bisection then locates its zero. See Seydel, "Practical Bifurcation and
    Stability Analysis", on test functions.
    """

    def moved(rows: Bools, shift: Floats) -> tuple[Floats, Floats]:
        trial = p[rows]
        trial[:, column] *= np.exp(power * shift[rows])
        root = newton(field, x[rows], trial, _CORRECTOR_ITERATIONS)
        leading = eigenvalues(field, root, trial)[:, 0]
        return root, leading.real / np.abs(leading.imag)

    x = x.copy()
    # The bracket, in the logarithm of the factor: the last point before the change, and the first after.
    near = np.zeros(len(x))
    far = np.full(len(x), np.nan)
    exists = np.isfinite(x).all(axis=1)
    side = np.sign(eigenvalues(field, x, p)[:, 0].real)

    def advance(rows: Bools, shift: Floats) -> None:
        root, damping = moved(rows, shift)
        index = np.flatnonzero(rows)
        same = damping * side[rows] > -_ROUNDING
        x[index[same]] = root[same]
        near[index[same]] = shift[index[same]]
        far[index[~same]] = shift[index[~same]]

    for step in range(_STEPS_DOWN):
        advance(exists & np.isnan(far) & ((side > 0) | (step < _STEPS_UP)), near - side * _STEP)
    crossed = np.isfinite(far)
    for _ in range(_BISECTIONS):
        advance(crossed, (near + far) / 2)
    crossed[crossed] = np.abs(moved(crossed, far)[1]) < _ON_AXIS  # not a fold, nor the loss of the predators
    return np.where(crossed, np.exp((near + far) / 2), np.nan)
