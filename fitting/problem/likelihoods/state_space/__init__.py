"""Counts that scatter about a random path. `likelihood.py` joins the two filters.

The Gaussian filter is `gaussian_filter.py`, with its update step in `conditioning.py`. The particle filter is
`particle_filter.py`, which calls the kernels in `smoother.py` (its guide) and `particles.py`.
"""
