"""Functions that each draw one figure from stored results."""
