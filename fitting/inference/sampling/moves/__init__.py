"""The ensemble's moves, for emcee. Each leaves the augmented target of `mixture_proposal.py` unchanged.

None has a Python loop over walkers, which would cost as much for each as a solve does. None evaluates the
density at a walker's present state, so each stays exact if the density is a noisy, unbiased estimate.
tests/inference/test_moves.py holds every move to one test.
"""
