"""Kernels for paths that go on past the data: shared random numbers, and least values in continuous time."""
