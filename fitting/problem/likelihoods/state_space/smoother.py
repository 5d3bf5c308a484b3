"""The iterated extended Kalman smoother, which finds the most likely path and guides the particle filter.

See Bell (1994), "The iterated Kalman smoother as a Gauss-Newton method". An extended Kalman filter gives a
first reference path for the states' logarithms. Each sweep then makes the model linear about the reference,

    d[row] = A[row] d[row - 1] + offset[row] + noise,

runs the backward information filter, and goes forward again to the smoothed mean, which is the next
reference. A count enters as a site: a parabola in its level that stands for its log density. Sites are
refitted in each sweep to what all the other counts say, as in Minka (2001), "Expectation propagation for
approximate Bayesian inference". That matters for censored counts, whose densities are far from parabolas.

Every array has the lanes as its last axis, which the shapes below leave out. No lane depends on another.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fitting.arrays import Floats
from fitting.problem.likelihoods.state_space.backward_information import (
    Information,
    Proposal,
    add_count,
    congruence,
    copy_rows,
    dot,
    new_information,
    new_matrix,
    new_proposal,
    pull_back_linear,
    pull_back_noise,
    pull_back_shift,
)
from fitting.problem.likelihoods.state_space.counts import (
    Counter,
    Counts,
    count_log_density,
    enter_count,
    if_counted,
    new_counter,
    start_counting,
)
from fitting.solve.cache import allocating_routine, kernel, part, routine
from fitting.solve.lanes import (
    WIDTH,
    any_positive,
    call,
    if_at_most,
    larger,
    load,
    magnitude,
    smaller,
    spread,
    sqrt,
    store,
)
from fitting.solve.split_step_kernel import (
    Stepper,
    advance,
    enter_row,
    log_of_state,
    new_stepper,
    start,
    state_of_log,
)
from fitting.solve.splitting import SplitSteps
from fitting.solve.workspace import aligned_rows

# The step in a logarithm for the Jacobians. It is far larger than those of `differences.py`, because each
# copy is solved with its own steps at a loose tolerance. An error here only makes the guide a little worse.
_JACOBIAN_STEP = 0.003
_JACOBIAN_FACTOR = math.exp(_JACOBIAN_STEP)
_LONGEST_UPDATE = 10.0  # of a logarithm by one count in the first pass, so that no state overflows
_LONGEST_MOVE = 1.5  # of the reference in one sweep: about as far as a rate's exponential stays near linear
# From far above, Newton's method on an exponential falls by about 1 a step, and a prior reaches some 4.
_MOST_RESTARTS, _SETTLED_START = 8, 0.05
_PRIOR_REACH = 2.0  # in its sds
_SITE_DAMPING = 0.7  # sites that are all refitted at once overshoot, since each makes up for the same error
_LEAST_CAVITY_SHARE = 1e-6  # of a level's precision; below it, the subtraction of a site is rounding error
_LARGEST = 1e290  # a number beyond it, or NaN, comes of a failed solve
_MODE, _SCORE, _CURVATURE = range(3)


class Guide(NamedTuple):
    """The information form at each row, about the states after its noise increment and before its count."""

    reference: Floats  # [group, row, state]
    h: Floats  # [group, row, state]
    J: Floats  # [group, row, state, state]
    log_likelihood: Floats  # [group]: Laplace's approximation, less what does not depend on the states


class _Sweep(NamedTuple):
    """What one sweep hands to the next, and the room that it works in."""

    arrivals: Floats  # [row, state]: where the reference of the row before flows to
    jacobians: Floats  # [row, state, state]: A', so that [row, j, i] is the slope of state i in state j
    sites: Floats  # [row, 3]: a level, and the site's slope and curvature there
    new_sites: Floats
    moves: Floats  # [row, state]: from the reference to the smoothed mean
    mean: Floats  # [state]
    covariance: Floats  # [state, state]
    matrix: Floats  # [state, state]
    vector: Floats  # [state]
    copies: Floats  # [1 + state, state]: the reference, and one copy moved along each state
    stepper: Stepper
    counter: Counter
    information: Information
    proposal: Proposal


@kernel
def smooth(
    steps: SplitSteps,
    counts: Counts,
    first: Floats,
    first_slopes: Floats,
    early_rows: int,
    start_scores: Floats,
    sweeps: int,
    tolerance: float,
) -> Guide:
    """Run the smoother, and return the particle filter's guide.

    A lane stops once its reference would move by less than `tolerance`, and all do after `sweeps`.

    The initial logarithms are `first` [group, state] plus `first_slopes` [group, slot, state] times standard
    normal scores. A hidden state's prior may lie far from its true start, and a filter that begins there
    leaves a kink in the reference that no sweep gets out. So a start is first fitted to the `early_rows`
    alone. That can end in a local optimum, so it is tried from each of the `start_scores`, and the most
    likely is kept.
    """
    groups, n, _ = first.shape
    rows = steps.times.shape[1]
    guide = Guide(
        np.empty((groups, rows, n, WIDTH)),
        np.empty((groups, rows, n, WIDTH)),
        np.empty((groups, rows, n, n, WIDTH)),
        np.empty((groups, WIDTH)),
    )
    work = _new_sweep(steps, counts, rows, n, max(steps.taus.shape[1], first_slopes.shape[1]))
    origin, candidate = aligned_rows(n), aligned_rows(n)  # where the filter starts
    for group in range(groups):
        prior, slopes = first[group], first_slopes[group]
        start_counting(work.counter, counts, group)
        copy_rows(prior, origin)
        early, best = guide.reference[group, :early_rows], spread(-np.inf)
        for attempt in range(len(start_scores) if len(slopes) else 0):
            _shift(prior, slopes, start_scores[attempt], candidate)
            _settle_start(work, steps, counts, guide, early, group, prior, slopes, candidate)
            found = _finite_or(load(guide.log_likelihood, group), -_LARGEST)
            for i in range(n):
                store(origin, i, if_at_most(found, best, load(origin, i), load(candidate, i)))
            best = larger(found, best)
        reference = guide.reference[group, :rows]
        _filter(work, steps, counts, reference, group, origin, slopes)
        share, last_move = spread(1.0), spread(np.inf)  # of the way to the smoothed mean, which a lane goes
        for sweep in range(sweeps + 1):
            _backward(work, steps, counts, guide, reference, group, prior, slopes)
            if sweep == sweeps:
                break
            move = _forward(work, steps, counts, guide, reference, group, prior, slopes)
            share = if_at_most(move, last_move, share, 0.5 * share)  # it overshot
            share = if_at_most(move, tolerance, 0.0, share)
            if not any_positive(share):
                break
            last_move = move
            _relinearise(work, steps, reference, group, share)
    return guide


@part
def _shift(prior: Floats, slopes: Floats, score: float, shifted: Floats) -> None:
    """The initial logarithms [state] with this score in every slot."""
    copy_rows(prior, shifted)
    for slot in range(len(slopes)):
        for i in range(len(prior)):
            store(shifted, i, load(shifted, i) + score * load(slopes, (slot, i)))


@routine
def _settle_start(
    work: _Sweep,
    steps: SplitSteps,
    counts: Counts,
    guide: Guide,
    early: Floats,
    group: int,
    prior: Floats,
    slopes: Floats,
    origin: Floats,
) -> None:
    """Move the `origin` to where the early counts put it, and leave their log likelihood in the guide.

    The filter starts again from the states that it ended on, and after that from the start that smoothing
    gives.
    """
    for restart in range(_MOST_RESTARTS):
        _filter(work, steps, counts, early, group, origin, slopes)
        if restart == 0:
            _move_to_filtered(origin, early[len(early) - 1], slopes)
            continue
        _backward(work, steps, counts, guide, early, group, prior, slopes)
        _forward(work, steps, counts, guide, early, group, prior, slopes)
        if not _move_origin(origin, work.moves[0]):
            break


@part
def _move_to_filtered(origin: Floats, filtered: Floats, slopes: Floats) -> None:
    """Move each state to where the filter has found it, as far as its prior allows."""
    for i in range(len(origin)):
        variance = spread(0.0)
        for slot in range(len(slopes)):
            variance += load(slopes, (slot, i)) * load(slopes, (slot, i))
        reach = _PRIOR_REACH * sqrt(variance)
        move = smaller(larger(load(filtered, i) - load(origin, i), 0.0 - reach), reach)
        store(origin, i, load(origin, i) + move)


@part
def _move_origin(origin: Floats, moves: Floats) -> bool:
    """Move it in the lanes where that matters. Returns whether there are any."""
    largest = spread(0.0)
    for i in range(len(origin)):
        largest = larger(magnitude(load(moves, i)), largest)
    for i in range(len(origin)):
        store(origin, i, load(origin, i) + if_at_most(largest, _SETTLED_START, 0.0, load(moves, i)))
    return any_positive(largest - _SETTLED_START)


@allocating_routine
def _new_sweep(steps: SplitSteps, counts: Counts, rows: int, n: int, sources: int) -> _Sweep:
    return _Sweep(
        new_matrix(rows, n),
        aligned_rows(rows * n * n).reshape(rows, n, n, WIDTH),
        new_matrix(rows, 3),
        new_matrix(rows, 3),
        new_matrix(rows, n),
        aligned_rows(n),
        new_matrix(n, n),
        new_matrix(n, n),
        aligned_rows(n),
        new_matrix(n + 1, n),
        new_stepper(steps),
        new_counter(counts, n),
        new_information(n),
        new_proposal(sources, n),
    )


@part
def _finite_or(x: Any, otherwise: Any) -> Any:
    return if_at_most(magnitude(x), _LARGEST, x, otherwise)


@part
def _within(x: Any, limit: float) -> Any:
    return smaller(larger(_finite_or(x, 0.0), -limit), limit)


@part
def _set_to_zero(x: Floats) -> None:
    for i in range(x.size // WIDTH):
        store(x, i, 0.0)


@routine
def _linearise_row(work: _Sweep, steps: SplitSteps, group: int, row: int, before: Floats) -> None:
    """The arrival and the Jacobian of a row, by forward differences from the logarithms `before` [state].

    Where the solve fails, the states are taken to stay, and to tell nothing of those before them.
    """
    n, copies = len(before), work.copies
    for i in range(n):
        state = state_of_log(load(before, i))
        for copy in range(n + 1):
            store(copies, (copy, i), state)
        store(copies, (i + 1, i), state * _JACOBIAN_FACTOR)
    advance(work.stepper, steps, group, row, copies)
    for i in range(n):
        arrival = log_of_state(load(copies, (0, i)))
        store(work.arrivals, (row, i), _finite_or(arrival, load(before, i)))
        for j in range(n):
            slope = (log_of_state(load(copies, (j + 1, i))) - arrival) * (1 / _JACOBIAN_STEP)
            store(work.jacobians, (row, j, i), _finite_or(slope, 0.0))


@routine
def _predict_covariance(work: _Sweep, row: int) -> None:
    """P becomes A P A'. It leaves A in `work.matrix`."""
    n = len(work.mean)
    for i in range(n):
        for j in range(n):
            store(work.matrix, (i, j), load(work.jacobians, (row, j, i)))
    congruence(work.matrix, work.covariance, work.information.product)


@part
def _add_outer(matrix: Floats, vector: Floats, factor: Any) -> None:
    for i in range(len(vector)):
        for j in range(len(vector)):
            store(matrix, (i, j), load(matrix, (i, j)) + factor * load(vector, i) * load(vector, j))


@routine
def _linearise_count(work: _Sweep, counts: Counts, logs: Floats) -> Any:
    """The level at the logarithms [state]. It leaves the level's gradient in `work.vector`."""
    counter = work.counter
    for i in range(counter.n):
        store(counter.w, i, state_of_log(load(logs, i)))
    call(counts.functions.level, counter.w, 0, counter.output)
    for i in range(counter.n):
        store(work.vector, i, if_counted(counter, _finite_or(load(counter.w, counter.output + 1 + i), 0.0)))
    return _finite_or(load(counter.w, counter.output), 0.0)


@part
def _level_variance(work: _Sweep) -> Any:
    """g.P g, for the gradient g in `work.vector`. It leaves P g in the first row of `work.matrix`."""
    for i in range(len(work.vector)):
        store(work.matrix, i, dot(work.covariance[i], work.vector))
    return larger(dot(work.matrix[0], work.vector), 0.0)


@part
def _fit_site(counter: Counter, counts: Counts, mean: Any, variance: Any, site: Floats) -> None:
    """For a level that, but for this count, would be normal with this mean and variance."""
    store(counter.w, counter.n, mean)
    store(counter.w, counter.n + 1, variance)
    call(counts.functions.site, counter.w, 0, counter.output)
    score = if_counted(counter, _finite_or(load(counter.w, counter.output), 0.0))
    store(site, _MODE, _finite_or(mean + variance * score, 0.0))
    store(site, _SCORE, score)
    store(site, _CURVATURE, if_counted(counter, _finite_or(load(counter.w, counter.output + 1), 0.0)))


@part
def _site_score_at(site: Floats, level: Any) -> Any:
    return load(site, _SCORE) - load(site, _CURVATURE) * (level - load(site, _MODE))


@routine
def _filter(
    work: _Sweep,
    steps: SplitSteps,
    counts: Counts,
    reference: Floats,
    group: int,
    first: Floats,
    slopes: Floats,
) -> None:
    """The extended Kalman filter. Its means are the first reference, and its predictions set the sites."""
    stepper, mean, n = work.stepper, work.mean, len(first)
    start(stepper, steps, group)
    copy_rows(first, mean)
    _set_to_zero(work.covariance)
    _set_to_zero(work.sites[: len(reference)])
    _set_to_zero(work.new_sites[: len(reference)])
    for slot in range(len(slopes)):
        _add_outer(work.covariance, slopes[slot], 1.0)
    for row in range(len(reference)):
        moves, noisy = enter_row(stepper, steps, group, row)
        if moves:
            _linearise_row(work, steps, group, row, mean)
            copy_rows(work.arrivals[row], mean)
            _predict_covariance(work, row)
        if noisy:
            for i in range(n):
                store(mean, i, load(mean, i) + load(stepper.drift, i))
            for source in range(len(stepper.directions)):
                _add_outer(work.covariance, stepper.directions[source], 1.0)
        if enter_count(work.counter, counts, steps, group, row):
            level = _linearise_count(work, counts, mean)
            variance, site, gain = _level_variance(work), work.sites[row], work.matrix[0]
            _fit_site(work.counter, counts, level, variance, site)
            for i in range(n):
                store(mean, i, load(mean, i) + _within(load(gain, i) * load(site, _SCORE), _LONGEST_UPDATE))
            curvature = load(site, _CURVATURE)
            _add_outer(work.covariance, gain, 0.0 - curvature / (1.0 + variance * curvature))
        copy_rows(mean, reference[row])


@part
def _offset(work: _Sweep, reference: Floats, row: int, moves: bool, first: Floats) -> None:
    """Put in `work.vector` the deviation before a row's noise, were there none at the row before."""
    if moves:
        arrival = work.arrivals[row]
    elif row > 0:
        arrival = reference[row - 1]
    else:
        arrival = first
    for i in range(len(first)):
        store(work.vector, i, load(arrival, i) + load(work.stepper.drift, i) - load(reference, (row, i)))


@routine
def _backward(
    work: _Sweep,
    steps: SplitSteps,
    counts: Counts,
    guide: Guide,
    reference: Floats,
    group: int,
    first: Floats,
    slopes: Floats,
) -> None:
    """The backward information filter. It leaves the initial scores' distribution in `work.proposal`."""
    information = work.information
    _set_to_zero(information.constant)
    _set_to_zero(information.h)
    _set_to_zero(information.J)
    for row in range(len(reference) - 1, -1, -1):
        if enter_count(work.counter, counts, steps, group, row):
            level, site = _linearise_count(work, counts, reference[row]), work.sites[row]
            density = count_log_density(work.counter, counts)
            add_count(information, work.vector, density, _site_score_at(site, level), load(site, _CURVATURE))
        for i in range(len(first)):
            store(guide.h, (group, row, i), _finite_or(load(information.h, i), 0.0))
            for j in range(len(first)):
                store(guide.J, (group, row, i, j), _finite_or(load(information.J, (i, j)), 0.0))
        moves, noisy = enter_row(work.stepper, steps, group, row)
        if noisy:
            pull_back_noise(information, work.stepper.directions, work.proposal)
        _offset(work, reference, row, moves, first)
        pull_back_shift(information, work.vector)
        if moves:
            pull_back_linear(information, work.jacobians[row])
    pull_back_noise(information, slopes, work.proposal)
    store(guide.log_likelihood, group, load(information.constant, 0))


@routine
def _add_guided_noise(work: _Sweep, directions: Floats) -> None:
    """Move the mean and covariance through the increments of `work.proposal`.

    For a direction s and the proposal's slope k, the mean gains s (centre - k.mean), and P becomes
    (I - s k') P (I - s k')' + sd**2 s s'.
    """
    proposal, mean, n = work.proposal, work.mean, len(work.mean)
    for source in range(len(directions)):
        direction, slope, sd = directions[source], proposal.slope[source], load(proposal.sd, source)
        increment = load(proposal.centre, source) - dot(slope, mean)
        for i in range(n):
            store(mean, i, load(mean, i) + load(direction, i) * increment)
            for j in range(n):
                store(work.matrix, (i, j), (1.0 if i == j else 0.0) - load(direction, i) * load(slope, j))
        congruence(work.matrix, work.covariance, work.information.product)
        _add_outer(work.covariance, direction, sd * sd)


@routine
def _forward(
    work: _Sweep,
    steps: SplitSteps,
    counts: Counts,
    guide: Guide,
    reference: Floats,
    group: int,
    first: Floats,
    slopes: Floats,
) -> Any:
    """Follow the smoothed mean and covariance, and refit each site. Returns the mean's largest deviation."""
    mean, n = work.mean, len(first)
    largest = spread(0.0)
    _set_to_zero(mean)
    _set_to_zero(work.covariance)
    _add_guided_noise(work, slopes)
    for row in range(len(reference)):
        moves, noisy = enter_row(work.stepper, steps, group, row)
        if moves:
            _predict_covariance(work, row)
            for i in range(n):
                store(work.vector, i, dot(work.matrix[i], mean))
            copy_rows(work.vector, mean)
        _offset(work, reference, row, moves, first)
        for i in range(n):
            store(mean, i, load(mean, i) + load(work.vector, i))
        if noisy:
            copy_rows(guide.h[group, row], work.information.h)
            copy_rows(guide.J[group, row], work.information.J)
            pull_back_noise(work.information, work.stepper.directions, work.proposal)
            _add_guided_noise(work, work.stepper.directions)
        for i in range(n):
            store(work.moves, (row, i), _within(load(mean, i), _LONGEST_MOVE))
            largest = larger(magnitude(load(mean, i)), largest)
        if enter_count(work.counter, counts, steps, group, row):
            level = _linearise_count(work, counts, reference[row]) + dot(work.vector, mean)
            variance, site = _level_variance(work), work.sites[row]
            # The cavity distribution: the smoothed one, with this count's own site taken out.
            variance = variance / larger(1.0 - variance * load(site, _CURVATURE), _LEAST_CAVITY_SHARE)
            cavity_mean = level - variance * _site_score_at(site, level)
            _fit_site(work.counter, counts, cavity_mean, variance, work.new_sites[row])
    return largest


@routine
def _relinearise(work: _Sweep, steps: SplitSteps, reference: Floats, group: int, share: Any) -> None:
    """Move the reference and the sites a share of the way to their new values, and linearise about them."""
    site_share = _SITE_DAMPING * share
    start(work.stepper, steps, group)
    for row in range(len(reference)):
        for i in range(reference.shape[1]):
            store(reference, (row, i), load(reference, (row, i)) + share * load(work.moves, (row, i)))
        old, new = work.sites[row], work.new_sites[row]
        score, curvature = load(old, _SCORE), load(old, _CURVATURE)
        store(old, _SCORE, score + site_share * (_site_score_at(new, load(old, _MODE)) - score))
        store(old, _CURVATURE, curvature + site_share * (load(new, _CURVATURE) - curvature))
        if enter_row(work.stepper, steps, group, row)[0]:
            _linearise_row(work, steps, group, row, reference[row - 1])
