"""Fit predator-prey ODE models to population counts."""
