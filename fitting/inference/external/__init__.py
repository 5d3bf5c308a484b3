"""A problem in the terms of other tools: lmfit's parameters, residuals and Minimizer, and emcee's density."""
