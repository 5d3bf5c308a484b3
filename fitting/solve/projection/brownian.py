"""Paths of a diffusion that are driven by the same Brownian motions, however their steps are laid out.

That is the method of common random numbers: the difference between two scenarios then holds no chance of its
own. The motions are drawn on one grid. Between its nodes they are filled in by the Brownian bridge, so an
event that needs a step of its own leaves the values at the nodes as they were. See Glasserman (2004), "Monte
Carlo Methods in Financial Engineering", sections 3.1 and 7.1.
"""

import math

import numpy as np

from fitting.arrays import Floats, Ints
from fitting.solve.cache import kernel
from fitting.solve.lanes import WIDTH, exp, load, store
from fitting.solve.split_step_kernel import advance, course_of, enter_row, new_stepper, start
from fitting.solve.splitting import SplitSteps

_AT_A_NODE = 1e-4  # of a cell's length: a time this near its end takes the value there


@kernel
def brownian_normals(
    durations: Floats,
    paths: int,
    sources: int,
    cells: Floats,
    on_grid: np.random.Generator,
    between: np.random.Generator,
) -> Floats:
    """Each increment of the Brownian motions over its sd, as [group, row, source, lane].

    Of an increment D over a time T, the first part, of duration t, is normal with mean D t / T and variance
    t (T - t) / T.

    Args:
        durations: [course, row], of successive increments. The paths take the courses in turn. A row of no
            duration gets 0.
        cells: [cell]: the lengths of the grid's intervals, which the durations fill.
        on_grid: It gives a normal to each cell, for each source of each path, whatever the durations.
        between: It gives the bridges'.
    """
    courses, rows = durations.shape
    normals = np.zeros((-(-paths // WIDTH), rows, sources, WIDTH))
    roots = np.sqrt(cells)
    scales = 1 / np.sqrt(durations)
    for path in range(paths):
        group, lane = divmod(path, WIDTH)
        own, scale = durations[path % courses], scales[path % courses]
        for source in range(sources):
            drawn = 0
            time_left = 0.0  # in the present cell
            change_left = 0.0
            slack = 0.0
            for row in range(rows):
                wanted = own[row]
                if wanted == 0.0:
                    continue
                change = 0.0
                while wanted > time_left + slack and drawn < len(cells):
                    change += change_left
                    wanted -= time_left
                    time_left = cells[drawn]
                    change_left = roots[drawn] * on_grid.standard_normal()
                    slack = _AT_A_NODE * time_left
                    drawn += 1
                if wanted >= time_left - slack:
                    part = change_left
                    time_left = 0.0
                else:
                    share = wanted / time_left
                    part = share * change_left + math.sqrt(wanted * (1 - share)) * between.standard_normal()
                    time_left -= wanted
                change_left -= part
                normals[group, row, source, lane] = (change + part) * scale[row]
            for _ in range(drawn, len(cells)):
                on_grid.standard_normal()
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
