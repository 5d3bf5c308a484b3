"""The titles of the appendices to which sections send their detail."""

PAPER = "More on the published fit"
PRIORS = "Data, models and priors in detail"
FITS = "Fits and estimates in detail"
EXPERIMENTS = "Every experiment"
FORECASTS = "Forecasts in detail"
DYNAMICS = "Dynamics in detail"
IN_FULL = "Findings and warnings in full"
