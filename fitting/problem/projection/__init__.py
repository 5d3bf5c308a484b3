"""Going on from a fit's draws, with or without a scenario. `projector.py` is where to start."""
