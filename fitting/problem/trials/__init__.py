"""Feeding trials, as a process and a likelihood of the core.

A group of trials is an `Experiment`, with the numbers offered in the place of its times. `response.py` makes
the model, with `covariates.py`; `depletion.py` solves it for every trial at once, `likelihood.py` sets the
counts against that, and `builder.py` puts them together as a `Problem`.
"""
