"""Paths of a diffusion that are driven by the same Brownian motions, however their steps are laid out.

That is the method of common random numbers: the difference between two scenarios then holds no chance of its
own. The motions are drawn on one grid. Between its nodes they are filled in by the Brownian bridge, so an
event that needs a step of its own leaves the values at the nodes as they were. See Glasserman (2004), "Monte
Carlo Methods in Financial Engineering", sections 3.1 and 7.1.
"""

import math
from collections.abc import Sequence

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.solve.cache import kernel
from fitting.solve.lanes import WIDTH, exp, load, store
from fitting.solve.split_step_kernel import advance, course_of, enter_row, new_stepper, start
from fitting.solve.splitting import SplitSteps

_AT_A_NODE = 1e-4  # of a cell's length: a time this near its end takes the value there


def brownian_increments(
    cells: Floats, paths: int, sources: int, streams: Sequence[np.random.Generator]
) -> Floats:
    """[path, source, part]: increments over `cells` [cell] of these lengths, each cut into equal parts.

    The first stream gives the cells' own increments. Each further one halves the parts: given an increment D
    over a time T, its halves are D / 2 plus and minus a normal with variance T / 4. So motions that are cut
    more finely are still the same ones. That is Lévy's construction.
    """
    increments = streams[0].standard_normal((paths, sources, len(cells)))
    increments *= np.sqrt(cells)
    for stream in streams[1:]:
        swing = stream.standard_normal(increments.shape)
        swing *= np.sqrt(cells) / 2
        increments /= 2
        halves = np.empty((*increments.shape, 2))
        np.add(increments, swing, out=halves[..., 0])
        np.subtract(increments, swing, out=halves[..., 1])
        increments = halves.reshape(paths, sources, -1)
        cells = np.repeat(cells / 2, 2)
    return increments


@kernel
def normals_by_row(
    durations: Floats, lengths: Floats, increments: Floats, between: np.random.Generator
) -> Floats:
    """The same motions' increments over other durations, each over its sd, as [group, row, source, lane].

    Of an increment D over a time T, the first part, of duration t, is normal with mean D t / T and variance
    t (T - t) / T. `between` gives those normals.

    Args:
        durations: [course, row], of successive increments. The paths take the courses in turn. A row of no
            duration gets 0.
        lengths: [cell]: those of the `increments` [path, source, cell], which the durations fill.
    """
    paths, sources, _ = increments.shape
    courses, rows = durations.shape
    normals = np.zeros((-(-paths // WIDTH), rows, sources, WIDTH))
    scales = 1 / np.sqrt(durations)
    change, change_left = np.empty((sources, WIDTH)), np.empty((sources, WIDTH))
    # Paths on one course go a group at a time.
    width = WIDTH if courses == 1 else 1
    for first in range(0, paths, width):
        group, first_lane = divmod(first, WIDTH)
        count = min(width, paths - first)
        course = first % courses
        cell = -1
        time_left = 0.0  # in that cell
        slack = 0.0
        change_left[:] = 0.0
        for row in range(rows):
            wanted = durations[course, row]
            if wanted == 0.0:
                continue
            change[:] = 0.0
            while wanted > time_left + slack and cell + 1 < len(lengths):
                cell += 1
                wanted -= time_left
                time_left = lengths[cell]
                slack = _AT_A_NODE * time_left
                for source in range(sources):
                    for i in range(count):
                        change[source, i] += change_left[source, i]
                        change_left[source, i] = increments[first + i, source, cell]
            share = 1.0 if wanted >= time_left - slack else wanted / time_left
            sd = math.sqrt(max(wanted * (1 - share), 0.0))
            time_left *= 1 - share
            for source in range(sources):
                for i in range(count):
                    part = share * change_left[source, i]
                    if sd > 0:
                        part += sd * between.standard_normal()
                    change_left[source, i] -= part
                    normals[group, row, source, first_lane + i] = (change[source, i] + part) * scales[
                        course, row
                    ]
    return normals


@kernel
def driven_paths(steps: SplitSteps, rows: Ints, first: Floats, normals: Floats, first_row: int) -> Floats:
    """The states [state, path, time] of the split-step integrator, with given noise increments.

    Args:
        rows: [course, time]: the row of each time at which the states are wanted.
        first: [group, state, lane]: the states at the start.
        normals: [group, row, source, lane]. These steps' rows begin at `first_row`.
    """
    groups, n, _ = first.shape
    stepper = new_stepper(steps)
    found = np.empty((n, steps.lanes, rows.shape[1]))
    states = np.empty((1, n, WIDTH))
    every_row = np.empty((steps.times.shape[1], n, WIDTH))
    for group in range(groups):
        start(stepper, steps, group)
        for i in range(n):
            store(states, i, load(first, (group, i)))
        for row in range(steps.times.shape[1]):
            moves, noisy = enter_row(stepper, steps, group, row)
            if moves:
                advance(stepper, steps, group, row, states)
            for i in range(n):
                if noisy:
                    change = load(stepper.drift, i)
                    for source in range(steps.taus.shape[1]):
                        normal = load(normals, (group, first_row + row, source))
                        change += load(stepper.directions, (source, i)) * normal
                    store(states, i, load(states, i) * exp(change))
                store(every_row, (row, i), load(states, i))
        for lane in range(min(WIDTH, steps.lanes - group * WIDTH)):
            own = rows[course_of(steps, group, lane)]
            for i in range(n):
                for time in range(len(own)):
                    found[i, group * WIDTH + lane, time] = every_row[own[time], i, lane]
    return found
