"""The backward information filter, and the guided proposal that it gives for a noise increment.

With d the deviation of the states' logarithms from a reference path, the information form is

    log p(later counts | d) = constant + h.d - d.J d / 2.

It is exact if the model is linear in the logarithms and the counts' log densities are parabolas. Each
function here takes it back through one thing that happens to d. See Särkkä (2013), "Bayesian Filtering and
Smoothing", on two-filter smoothing. Every array has the lanes as its last axis, which the shapes below leave
out.
"""

from typing import Any, NamedTuple

from fitting.arrays import Floats
from fitting.solve.cache import allocating_routine, part, routine
from fitting.solve.lanes import WIDTH, larger, load, log, spread, sqrt, store
from fitting.solve.workspace import aligned_rows


class Information(NamedTuple):
    constant: Floats  # [1]
    h: Floats  # [state]
    J: Floats  # [state, state]
    product: Floats  # [state, state]: room for intermediate results


class Proposal(NamedTuple):
    """For each source in turn, d moves by direction * e, for a normal e with mean `centre - slope.d`."""

    centre: Floats  # [source]
    slope: Floats  # [source, state]
    sd: Floats  # [source]
    log_sds: Floats  # [1]: the sum of log(sd)


@allocating_routine
def new_information(n: int) -> Information:
    return Information(aligned_rows(1), aligned_rows(n), new_matrix(n, n), new_matrix(n, n))


@allocating_routine
def new_proposal(sources: int, n: int) -> Proposal:
    return Proposal(aligned_rows(sources), new_matrix(sources, n), aligned_rows(sources), aligned_rows(1))


@allocating_routine
def new_matrix(rows: int, columns: int) -> Floats:
    return aligned_rows(rows * columns).reshape(rows, columns, WIDTH)


@part
def dot(a: Floats, b: Floats) -> Any:
    total = spread(0.0)
    for i in range(len(a)):
        total += load(a, i) * load(b, i)
    return total


@part
def copy_rows(source: Floats, target: Floats) -> None:
    """Between arrays of one shape."""
    for i in range(source.size // WIDTH):
        store(target, i, load(source, i))


@part
def log_likelihood_at(information: Information, deviation: Floats) -> Any:
    """h.d - d.J d / 2."""
    total = spread(0.0)
    for i in range(len(deviation)):
        total += load(deviation, i) * (load(information.h, i) - 0.5 * dot(information.J[i], deviation))
    return total


@routine
def pull_back_shift(information: Information, shift: Floats) -> None:
    """Through d' = d + b: the constant gains h.b - b.J b / 2, and h becomes h - J b."""
    store(information.constant, 0, load(information.constant, 0) + log_likelihood_at(information, shift))
    for i in range(len(shift)):
        store(information.h, i, load(information.h, i) - dot(information.J[i], shift))


@routine
def congruence(a: Floats, symmetric: Floats, room: Floats) -> None:
    """Replace the symmetric matrix S by A S A'. All three are [state, state]."""
    n = len(a)
    for i in range(n):
        for j in range(n):
            store(room, (i, j), dot(a[i], symmetric[j]))
    for i in range(n):
        for j in range(i + 1):
            entry = dot(room[i], a[j])
            store(symmetric, (i, j), entry)
            store(symmetric, (j, i), entry)


@routine
def pull_back_linear(information: Information, transposed: Floats) -> None:
    """Through d' = A d, given A' [state, state]: h becomes A'h, and J becomes A'J A."""
    for i in range(len(transposed)):
        store(information.product, i, dot(transposed[i], information.h))
    for i in range(len(transposed)):
        store(information.h, i, load(information.product, i))
    congruence(transposed, information.J, information.product)


@part
def add_count(information: Information, gradient: Floats, density: Any, score: Any, curvature: Any) -> None:
    """Add a log density `density + score x - curvature x**2 / 2`, in x = gradient.d."""
    store(information.constant, 0, load(information.constant, 0) + density)
    for i in range(len(gradient)):
        store(information.h, i, load(information.h, i) + score * load(gradient, i))
        for j in range(len(gradient)):
            added = curvature * load(gradient, i) * load(gradient, j)
            store(information.J, (i, j), load(information.J, (i, j)) + added)


@routine
def pull_back_noise(information: Information, directions: Floats, proposal: Proposal) -> None:
    """Through d' = d + s e for each s of `directions` [source, state], integrating the standard normal e out.

    Given d and the later counts, e has the variance v = 1 / (1 + s.J s) and the mean v (h.s - d.J s), which
    is written to `proposal`. Then h loses v (h.s) J s, and J loses v (J s)(J s)'.
    """
    h, J, pushed = information.h, information.J, information.product[0]
    n, variances = len(h), spread(1.0)
    for source in range(len(directions) - 1, -1, -1):
        direction = directions[source]
        for i in range(n):
            store(pushed, i, dot(J[i], direction))
        pull = dot(h, direction)
        variance = 1.0 / larger(1.0 + dot(pushed, direction), 1.0)
        variances = variances * variance
        store(proposal.centre, source, variance * pull)
        store(proposal.sd, source, sqrt(variance))
        store(information.constant, 0, load(information.constant, 0) + 0.5 * variance * pull * pull)
        for i in range(n):
            slope = variance * load(pushed, i)
            store(proposal.slope, (source, i), slope)
            store(h, i, load(h, i) - slope * pull)
            for j in range(n):
                store(J, (i, j), load(J, (i, j)) - slope * load(pushed, j))
    store(proposal.log_sds, 0, 0.5 * log(variances))
    store(information.constant, 0, load(information.constant, 0) + load(proposal.log_sds, 0))
