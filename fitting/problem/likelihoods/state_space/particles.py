"""The guided particle filter, compiled whole. Its estimate of the likelihood is unbiased.

It is an auxiliary particle filter whose proposals and resampling weights look ahead to all the later counts,
as in Guarniero, Johansen and Lee (2017), "The iterated auxiliary particle filter". The look-ahead, which is
their twisting function psi, is the smoother's backward information. If the model is linear in the logarithms
and its errors are normal, every particle has the same weight. Otherwise the weights make up the difference,
so a poor guide adds variance but no bias.

Every array has the lanes as its last axis, which the shapes below leave out.
"""

from typing import Any, NamedTuple

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.problem.likelihoods.state_space.backward_information import (
    Information,
    Proposal,
    copy_rows,
    dot,
    log_likelihood_at,
    new_information,
    new_matrix,
    new_proposal,
    pull_back_noise,
)
from fitting.problem.likelihoods.state_space.counts import (
    Counts,
    count_log_density,
    enter_count,
    if_counted,
    new_counter,
    start_counting,
)
from fitting.problem.likelihoods.state_space.smoother import Guide
from fitting.solve.cache import allocating_routine, kernel, part, routine
from fitting.solve.lanes import WIDTH, any_positive, exp, if_at_most, larger, load, log, spread, store
from fitting.solve.split_step_kernel import (
    DURATION,
    Stepper,
    advance,
    enter_row,
    log_of_state,
    new_stepper,
    start,
)
from fitting.solve.splitting import SplitSteps
from fitting.solve.workspace import aligned_rows

_RESAMPLE_BELOW = 0.5  # the usual share of the particles, for their effective number
_LOST = -1e290  # a log weight below it, or NaN, is that of a particle which failed or is impossible
_LOG_MEAN, _RELATIVE_ESS, _DUE = range(3)


class Filtered(NamedTuple):
    log_likelihood: (
        Floats  # [group]: less what does not depend on the states; -inf if every particle was lost
    )
    hardest_row: Floats  # [group]: where the weights were least even, or were all lost
    paths: Floats  # [group, row, state]: one drawn from the particles, if they were traced


class _Particles(NamedTuple):
    states: Floats  # [particle, state]
    log_weights: Floats  # [particle]
    deviations: Floats  # [particle, state]: from the reference, before the noise
    look_ahead: Floats  # [particle]: the guide's log likelihood of the later counts
    shares: Floats  # [particle]: of the total weight, with the look-ahead
    summary: Floats  # [3]: the log of the mean weight; the effective share; 1 if resampling is due
    normals: Floats  # [pair of particles, source]
    deviation: Floats  # [state]: of the particle in hand
    chosen: Ints  # [particle], in one lane


@kernel
def run_particles(
    steps: SplitSteps,
    counts: Counts,
    guide: Guide,
    first: Floats,
    first_log_weights: Floats,
    traced: bool,
    rng: np.random.Generator,
) -> Filtered:
    """From the initial states [group, particle, state] and their log weights [group, particle]."""
    groups, size, n, _ = first.shape
    rows, sources = steps.times.shape[1], steps.taus.shape[1]
    kept_rows = rows if traced else 0
    found = Filtered(
        np.empty((groups, WIDTH)), np.zeros((groups, WIDTH)), np.empty((groups, kept_rows, n, WIDTH))
    )
    stepper, counter = new_stepper(steps), new_counter(counts, n)
    information, proposal = new_information(n), new_proposal(sources, n)
    particles = _new_particles(size, n, sources)
    history, parents = np.empty((kept_rows, size, n, WIDTH)), np.empty((kept_rows, size, WIDTH), np.int32)
    for group in range(groups):
        start(stepper, steps, group)
        start_counting(counter, counts, group)
        copy_rows(first[group], particles.states)
        copy_rows(first_log_weights[group], particles.log_weights)
        counted, least_evenness = (
            spread(0.0),
            spread(np.inf),
        )  # counted: 1 after a count, until the next noise
        for row in range(rows):
            moves, noisy = enter_row(stepper, steps, group, row)
            if moves:
                advance(stepper, steps, group, row, particles.states)
            if traced:
                _start_lineages(parents[row])
            if noisy:
                copy_rows(guide.h[group, row], information.h)
                copy_rows(guide.J[group, row], information.J)
                pull_back_noise(information, stepper.directions, proposal)
                _find_deviations(particles, stepper, guide.reference[group, row])
                due = if_at_most(load(stepper.row, DURATION), 0.0, 0.0, counted)
                counted = counted - due
                if any_positive(due):
                    store(particles.summary, _DUE, due)
                    _resample(particles, information, parents[row : row + 1], rng)
                    evenness = if_at_most(due, 0.0, np.inf, load(particles.summary, _RELATIVE_ESS))
                    hardest = if_at_most(least_evenness, evenness, load(found.hardest_row, group), row)
                    store(found.hardest_row, group, hardest)
                    least_evenness = if_at_most(least_evenness, evenness, least_evenness, evenness)
                _draw_normals(particles.normals, rng)
                _add_noise(particles, stepper, proposal)
            if enter_count(counter, counts, steps, group, row):
                counted = larger(counted, if_counted(counter, spread(1.0)))
                for p in range(size):
                    copy_rows(particles.states[p], counter.w)
                    store(
                        particles.log_weights,
                        p,
                        load(particles.log_weights, p) + count_log_density(counter, counts),
                    )
            if traced:
                copy_rows(particles.states, history[row])
        for p in range(size):
            store(particles.look_ahead, p, 0.0)
        _weigh(particles)
        store(found.log_likelihood, group, load(particles.summary, _LOG_MEAN))
        at_the_end = if_at_most(least_evenness, load(particles.summary, _RELATIVE_ESS), 0.0, 1.0)
        store(found.hardest_row, group, if_at_most(at_the_end, 0.0, load(found.hardest_row, group), rows - 1))
        if traced:
            _trace_back(particles, history, parents, found.paths[group], rng)
    return found


@allocating_routine
def _new_particles(size: int, n: int, sources: int) -> _Particles:
    return _Particles(
        new_matrix(size, n),
        aligned_rows(size),
        new_matrix(size, n),
        aligned_rows(size),
        aligned_rows(size),
        aligned_rows(3),
        new_matrix((size + 1) // 2, sources),
        aligned_rows(n),
        np.empty(size, np.int64),
    )


@part
def _start_lineages(parents: Ints) -> None:
    for p in range(len(parents)):
        for lane in range(WIDTH):
            parents[p, lane] = p


@routine
def _find_deviations(particles: _Particles, stepper: Stepper, reference: Floats) -> None:
    for i in range(len(reference)):
        origin = load(reference, i) - load(stepper.drift, i)
        for p in range(len(particles.states)):
            store(particles.deviations, (p, i), log_of_state(load(particles.states, (p, i))) - origin)


@allocating_routine
def _draw_normals(normals: Floats, rng: np.random.Generator) -> None:
    flat = normals.reshape(normals.size)
    for index in range(len(flat)):
        flat[index] = rng.standard_normal()


@routine
def _add_noise(particles: _Particles, stepper: Stepper, proposal: Proposal) -> None:
    """Draw each increment e from the proposal, and weight it by its standard normal density over that one's.

    Neighbours take antithetic variates, which halves their cost. Each is still a draw from the proposal, so
    the estimate stays unbiased.
    """
    deviation, directions = particles.deviation, stepper.directions
    for p in range(len(particles.states)):
        sign = 1.0 if p % 2 == 0 else -1.0
        copy_rows(particles.deviations[p], deviation)
        log_weight = load(particles.log_weights, p) + load(proposal.log_sds, 0)
        for source in range(len(directions)):
            z = sign * load(particles.normals, (p // 2, source))
            e = (
                load(proposal.centre, source)
                - dot(proposal.slope[source], deviation)
                + load(proposal.sd, source) * z
            )
            log_weight += 0.5 * (z * z - e * e)
            for i in range(len(deviation)):
                store(deviation, i, load(deviation, i) + load(directions, (source, i)) * e)
        store(particles.log_weights, p, log_weight)
        for i in range(len(deviation)):
            change = load(deviation, i) - load(particles.deviations, (p, i)) + load(stepper.drift, i)
            store(particles.states, (p, i), load(particles.states, (p, i)) * exp(change))


@routine
def _weigh(particles: _Particles) -> None:
    """Fill in the shares, the log of the mean weight, and the effective share of the particles."""
    size, shares = len(particles.shares), particles.shares
    top = spread(_LOST)
    for p in range(size):
        log_weight = load(particles.log_weights, p) + load(particles.look_ahead, p)
        log_weight = if_at_most(log_weight, -_LOST, log_weight, -np.inf)
        store(shares, p, log_weight)
        top = larger(log_weight, top)
    total, squares = spread(0.0), spread(0.0)
    for p in range(size):
        weight = exp(load(shares, p) - top)
        store(shares, p, weight)
        total += weight
        squares += weight * weight
    for p in range(size):
        store(shares, p, load(shares, p) / total)
    store(particles.summary, _LOG_MEAN, top + log(total / size))
    store(particles.summary, _RELATIVE_ESS, larger(total * total / (squares * size), 0.0))


@allocating_routine
def _resample(
    particles: _Particles, information: Information, parents: Ints, rng: np.random.Generator
) -> None:
    """Systematic resampling by weight times look-ahead, in the lanes that are due and have a low ESS.

    See Kitagawa (1996), "Monte Carlo filter and smoother for non-Gaussian nonlinear state space models".
    A new particle's weight is mean(weight * look-ahead) / its parent's look-ahead. `parents` [1, particle]
    records the choice, unless it is empty.
    """
    size, n, _ = particles.states.shape
    for p in range(size):
        store(particles.look_ahead, p, log_likelihood_at(information, particles.deviations[p]))
    _weigh(particles)
    summary, chosen = particles.summary, particles.chosen
    for lane in range(WIDTH):
        if summary[_DUE, lane] > 0 and 0 < summary[_RELATIVE_ESS, lane] < _RESAMPLE_BELOW:
            _choose(particles.shares, lane, rng.random(), chosen)
            for i in range(n):
                _rearrange(particles.states[:, i, lane], chosen, particles.shares[:, lane])
                _rearrange(particles.deviations[:, i, lane], chosen, particles.shares[:, lane])
            for p in range(size):
                particles.log_weights[p, lane] = (
                    summary[_LOG_MEAN, lane] - particles.look_ahead[chosen[p], lane]
                )
                if len(parents):
                    parents[0, p, lane] = chosen[p]


@part
def _choose(shares: Floats, lane: int, uniform: float, chosen: Ints) -> None:
    """The particle in whose share each of the marks (k + uniform) / len(chosen) falls."""
    last = len(shares) - 1
    while last > 0 and not shares[last, lane] > 0:  # so that rounding cannot choose a lost particle
        last -= 1
    p, reached = 0, shares[0, lane]
    for k in range(len(chosen)):
        mark = (k + uniform) / len(chosen)
        while reached <= mark and p < last:
            p += 1
            reached += shares[p, lane]
        chosen[k] = p


@part
def _rearrange(values: Any, chosen: Ints, room: Any) -> None:
    for p in range(len(chosen)):
        room[p] = values[chosen[p]]
    for p in range(len(chosen)):
        values[p] = room[p]


@allocating_routine
def _trace_back(
    particles: _Particles, history: Floats, parents: Ints, path: Floats, rng: np.random.Generator
) -> None:
    """Draw one particle by its final weight, and follow its ancestors back. NaN if all were lost."""
    for lane in range(WIDTH):
        _choose(particles.shares, lane, rng.random(), particles.chosen[:1])
        p, lost = particles.chosen[0], particles.summary[_RELATIVE_ESS, lane] == 0
        for row in range(len(history) - 1, -1, -1):
            for i in range(history.shape[2]):
                path[row, i, lane] = np.nan if lost else history[row, p, i, lane]
            p = parents[row, p, lane]
