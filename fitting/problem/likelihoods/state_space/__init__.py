"""Counts that scatter about a random path. `likelihood.py` joins the two filters.

The Gaussian filter is `gaussian_filter.py`, with its update step in `conditioning.py`. The particle filter is
`particle_filter.py`, which calls the kernels in `smoother.py` (its guide) and `particles.py`.

The arrays' axes are these.

- lane: one experiment under one set of values. The kernels work on a group of lanes at once.
- course: one experiment's sequence of time steps. A row is one of those steps.
- source: one independent Wiener process, with its own tau.
- slot: one initial value that is integrated out.

The score of an initial value is its standard score, or z-value. That of a count is the slope of its log
density.
"""
