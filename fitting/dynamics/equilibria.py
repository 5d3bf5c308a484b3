"""The non-negative equilibria, for many sets of parameters at once.

Each face of the non-negative orthant (a choice of which states are present) is searched apart, by
Newton's method in logarithms from many starts.
"""

from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
from numpy.typing import NDArray

from fitting.arrays import Bools, Floats, Ints
from fitting.dynamics.batch import SINGULAR, Batch, distinct, logs, pairs, solve_each
from fitting.dynamics.vector_field import VectorField
from fitting.results.dynamics import Kind

# There are 2**n faces, so the search must stop somewhere.
MAX_FACES = 64  # that are searched: all those of six states
_MAX_TRIED_FACES = 4096  # that are tested for invariance, which is cheap: all those of twelve states
FEW_STATES = 4  # with more, there are so many faces that callers give each fewer starts
_TRIED_PARAMETER_SETS = 3  # about so many parameter sets are used to test a face

NEUTRAL = 1e-7  # a real part this small beside the eigenvalue's size counts as zero
_ROUNDING = 1e-14  # and so does one this small beside the largest eigenvalue
_REAL = 1e-6  # of its size: rounding gives a double real eigenvalue an imaginary part of about 1e-8

# Newton's method. Steps and residuals are in logarithms.
_ITERATIONS = 50  # at the longest step, enough to reach any state within _MAX_LOG_STATE
_MAX_STEP = 4.0  # a factor of 55, so that a nearly singular Jacobian cannot throw a start away
_STEP_TOLERANCE = 1e-7  # convergence is quadratic, so the error after such a step is rounding
_RESIDUAL_TOLERANCE = 1e-13  # of the linearised equations: rounding error
_MAX_RESIDUAL = 400  # a gain or a loss is exactly zero, for which log(TINY) = -691 stands
_MAX_LOG_STATE = 140  # a state past 1e60 or 1e-60 is running away
_SAME = 1e-5  # relative distance within which two roots are one: well above _STEP_TOLERANCE
_NULL_SHIFT = 80  # so far along the null vector, what rounding hid at a false root is plain
_NULL_RESIDUAL = 1e-5  # a point there is still a root, allowing for the null vector's own error

# The starts. Distances are in logarithms.
_REACH_WITHOUT_SIZES = 25.0  # from 1e-11 to 1e11, for any usual units
_REACH_WITH_SIZES = 5.0  # a factor of 150 about the typical sizes
_BOX_MARGIN = 1.5  # the second starts lie in a box somewhat larger than the roots found so far
_BOX_POWERS = (1, 1, 6)  # of uniform variates: a third of those starts crowd towards zero
_BESIDE_ROOT = (-0.3, 0.3, -0.02, 0.02)  # either side of a root, for a second that almost touches it
_STARTS_PER_SHIFT = 4  # a search with few starts uses few of those, to stay cheap


@dataclass(frozen=True, eq=False)
class Equilibria(Batch):
    parameter_set: Ints  # the row of parameters that each belongs to
    x: Floats  # [equilibrium, state]
    eigenvalues: NDArray[np.complex128]  # largest real part first; NaN where there is no derivative
    isolated: Bools  # False for one that stands for a whole line or surface of equilibria

    def signs(self, tolerance: float = NEUTRAL) -> Floats:
        """Of the real parts: -1, 1, or 0 within the tolerance or rounding error."""
        size = np.abs(self.eigenvalues)
        real = self.eigenvalues.real
        error = tolerance * size + _ROUNDING * size.max(axis=1, keepdims=True)
        return np.where(np.abs(real) <= error, 0.0, np.sign(real))

    @property
    def stable(self) -> Bools:
        return np.asarray((self.signs() < 0).all(axis=1) & self.isolated)

    @property
    def unstable(self) -> Bools:
        return np.asarray((self.signs() > 0).any(axis=1))

    @property
    def interior(self) -> Bools:
        return np.asarray((self.x > 0).all(axis=1))

    def kinds(self) -> list[Kind]:
        return [_kind(*row) for row in zip(self.eigenvalues, self.signs(), self.isolated, strict=True)]


def _kind(eigenvalues: NDArray[np.complex128], signs: Floats, isolated: bool) -> Kind:
    """The type of an equilibrium by its eigenvalues (Strogatz 1994, "Nonlinear Dynamics and Chaos")."""
    is_complex = np.abs(eigenvalues.imag) > _REAL * np.abs(eigenvalues)
    if np.isnan(signs).any():
        return "non-smooth"
    if not isolated:
        return "degenerate"
    if signs.max() > 0 > signs.min():
        return "saddle focus" if is_complex.any() else "saddle"
    if (signs == 0).any():
        return "centre" if is_complex[signs == 0].all() and signs.max() == 0 else "degenerate"
    if signs[0] < 0:
        return "stable focus" if is_complex.any() else "stable node"
    return "unstable focus" if is_complex.any() else "unstable node"


def generic_point(n: int) -> Floats:
    """A state near 1 with unequal and unround values, at which no term should vanish by chance."""
    return np.linspace(0.73, 1.31, n)


def faces(field: VectorField, p: Floats, sizes: Floats) -> tuple[Bools, bool]:
    """The invariant faces, as the states present on each [face, state], and whether those are all.

    A face is taken to be invariant if the rates of its absent states are zero at a generic point of it.
    Those with the fewest states present, or the fewest absent, come first.
    """
    n = field.n
    counts = sorted(range(n + 1), key=lambda count: min(count, n - count))
    chosen = islice((some for count in counts for some in combinations(range(n), count)), _MAX_TRIED_FACES)
    present = np.array([np.isin(np.arange(n), some) for some in chosen])
    invariant = np.zeros(len(present), bool)
    for row in p[:: max(1, len(p) // _TRIED_PARAMETER_SETS)]:
        x = present * sizes * generic_point(n)
        invariant |= ((field.rates(x, np.tile(row, (len(x), 1))) == 0) | present).all(axis=1)
    return present[invariant][:MAX_FACES], 2**n <= _MAX_TRIED_FACES and int(invariant.sum()) <= MAX_FACES


def newton(field: VectorField, x: Floats, p: Floats, iterations: int = _ITERATIONS) -> Floats:
    """The root [batch, state] that a damped Newton's method reaches from each start `x`, or NaN.

    It solves g = log(gain / loss) = 0 in log x. A step s solves (dg / dlog x) s = -g, is cut to a length
    of _MAX_STEP, and multiplies x by exp(s). So states stay positive, and those that start at zero stay
    there. See Nocedal and Wright, "Numerical Optimization", chapter 11.
    """
    x = x.copy()
    roots = np.full(x.shape, np.nan)
    rows = np.flatnonzero(np.isfinite(x).all(axis=1))
    for _ in range(iterations):
        if not len(rows):
            break
        residual, jacobian = _on_face(field, x[rows], p[rows])
        # A state that only gains or only loses has no root on this face.
        usable = (np.abs(residual).max(axis=1) < _MAX_RESIDUAL) & np.isfinite(jacobian).all(axis=(1, 2))
        rows, residual, jacobian = rows[usable], residual[usable], jacobian[usable]
        step = -solve_each(jacobian, residual)
        # Where the Jacobian is singular, a short step may only mean that no step helps.
        left = np.abs(residual + np.einsum("bij,bj->bi", jacobian, step)).max(axis=1)
        length = np.abs(step).max(axis=1)
        x[rows] *= np.exp(step * np.minimum(1, _MAX_STEP / length)[:, None])
        found = rows[(length < _STEP_TOLERANCE) & (left < _RESIDUAL_TOLERANCE)]
        roots[found] = x[found]
        log_size = np.abs(np.log(np.where(x[rows] == 0, 1.0, x[rows]))).max(axis=1)
        rows = rows[(length >= _STEP_TOLERANCE) & (log_size < _MAX_LOG_STATE)]
    return roots


def _on_face(field: VectorField, x: Floats, p: Floats) -> tuple[Floats, Floats]:
    """`VectorField.balance`, with the trivial equation 0 = 0 and a unit derivative for each absent state."""
    residual, jacobian = field.balance(x, p)
    present = x > 0
    both = present[:, :, None] & present[:, None, :]
    return np.where(present, residual, 0.0), np.where(both, jacobian, np.eye(field.n))


def from_starts(field: VectorField, p: Floats, parameter_set: Ints, starts: Floats) -> Equilibria:
    """The distinct equilibria that Newton's method reaches, in order of parameter set.

    `starts` is [start, state] and `parameter_set` is [start]. A root with a singular Jacobian is taken to
    lie on a continuum of equilibria, of which one point is kept.
    """
    x = newton(field, starts, p[parameter_set])
    keep = np.asarray(np.isfinite(x).all(axis=1))
    keep[keep] = ((field.rates(x[keep], p[parameter_set[keep]]) == 0) | (x[keep] > 0)).all(axis=1)
    parameter_set, x = parameter_set[keep], x[keep]
    keep = distinct(parameter_set, logs(x), _SAME)
    parameter_set, x = parameter_set[keep], x[keep]
    _, singular, directions = np.linalg.svd(np.nan_to_num(_on_face(field, x, p[parameter_set])[1]))
    isolated = singular[:, -1] > SINGULAR
    # Near a transcritical point states can shrink until rounding hides them. Such a false root stays
    # one as they shrink further, but not as they grow; a true line of roots is alike both ways.
    moved = (x * np.exp(shift * directions[:, -1]) for shift in (-_NULL_SHIFT, _NULL_SHIFT))
    down, up = (np.abs(_on_face(field, y, p[parameter_set])[0]).max(axis=1) < _NULL_RESIDUAL for y in moved)
    keep = isolated | (down == up)
    on_continuum = keep & ~isolated
    keep[on_continuum] = distinct(
        parameter_set[on_continuum], np.sign(x[on_continuum]), 0
    )  # one for each face
    order = np.flatnonzero(keep)
    order = order[np.lexsort((*x[order].T[::-1], (x[order] > 0).sum(axis=1), parameter_set[order]))]
    return Equilibria(
        parameter_set[order], x[order], eigenvalues(field, x[order], p[parameter_set[order]]), isolated[order]
    )


def eigenvalues(field: VectorField, x: Floats, p: Floats) -> NDArray[np.complex128]:
    """Of the Jacobian, as [batch, state] with the largest real part first; NaN where it is not finite."""
    jacobian = field.jacobian(x, p)
    smooth = np.isfinite(jacobian).all(axis=(1, 2))
    values = np.full(x.shape, complex(np.nan, np.nan))
    values[smooth] = np.sort_complex(np.linalg.eigvals(jacobian[smooth]))[:, ::-1]
    return values


def find_equilibria(field: VectorField, p: Floats, sizes: Floats | None, tries: int) -> Equilibria:
    """The equilibria of each row of `p`, by multistart Newton's method on each invariant face.

    Each face has `tries` starts over many powers of ten about the typical `sizes` [state], and then as
    many within the range of the roots that those found. The starts are seeded, so the result repeats.
    """
    random = np.random.default_rng(0)
    centre = np.ones(field.n) if sizes is None else sizes
    reach = _REACH_WITHOUT_SIZES if sizes is None else _REACH_WITH_SIZES
    present = faces(field, p, centre)[0]
    parameter_set = np.repeat(np.arange(len(p)), len(present) * tries)
    mask = np.tile(np.repeat(present, tries, axis=0), (len(p), 1))
    # Cubing puts most starts near the centre, and a few very far from it.
    wide = centre * np.exp(reach * random.uniform(-1, 1, mask.shape) ** 3)
    found = from_starts(field, p, parameter_set, mask * wide)
    largest = np.zeros((len(p), field.n))
    np.maximum.at(largest, found.parameter_set, found.x)
    box = np.where(largest > 0, largest, centre)[parameter_set]
    near = _BOX_MARGIN * box * random.uniform(0, 1, mask.shape) ** random.choice(_BOX_POWERS, (len(mask), 1))
    factors = np.exp(_BESIDE_ROOT[: tries // _STARTS_PER_SHIFT])
    beside = [found.x * factor for factor in factors]
    parameter_sets = np.concatenate(
        [found.parameter_set, parameter_set, *[found.parameter_set] * len(beside)]
    )
    return from_starts(field, p, parameter_sets, np.vstack([found.x, mask * near, *beside]))


def continue_to_neighbours(field: VectorField, p: Floats, found: Equilibria) -> Equilibria:
    """Add the equilibria that natural-parameter continuation finds along the rows of `p`.

    Each row's equilibria are starts for Newton's method in the rows before and after it, until that finds
    no more. See Allgower and Georg (1990), "Numerical Continuation Methods". It does not turn round a
    fold, so each branch must have been found in some row.
    """
    for _ in range(len(p)):
        links = [pairs(np.arange(len(p)) + shift, found.parameter_set) for shift in (0, -1, 1)]
        parameter_set, source = (np.concatenate(side) for side in zip(*links, strict=True))
        before = len(found)
        found = from_starts(field, p, parameter_set, found.x[source])
        if len(found) <= before:
            break
    return found
