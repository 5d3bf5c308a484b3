"""The steps of every finite difference, for variables of order 1.

A step balances the formula's truncation error against the rounding error e of the function. See Nocedal and
Wright, "Numerical Optimization", section 8.1. Here e is about 1e-12, since neighbouring solves take the same
time steps and so share nearly all of their error.
"""

# (f(x + h) - f(x)) / h errs by about h + e/h, which is least at h = e**(1/2).
FORWARD_STEP = 1e-6
# (f(x + h) - f(x - h)) / 2h errs by about h**2 + e/h, which is least at h = e**(1/3).
CENTRAL_STEP = 1e-4
# A second derivative errs by about h**2 + e/h**2, which is least at h = e**(1/4). This step also serves for
# any difference of a function that is itself a difference.
SECOND_ORDER_STEP = 1e-3
