"""A filter on a fine grid, which shares no code with the package's filters."""

import numpy as np
from scipy import stats


def logistic_nll(counts, density, r, K, tau):
    """Of yearly counts of dN = r N (1 - N/K) dt + tau N dW, with N0 halfnormal(sd=20).

    `density(count, N)` is the observation noise. log N moves by 128 Euler steps a year.
    """
    logs, width = np.linspace(-5, 5, 501, retstep=True)
    drift = r * (1 - np.exp(logs) / K) - tau**2 / 2
    step = stats.norm.pdf(logs[:, None], logs + drift / 128, tau / 128**0.5) * width
    year = np.linalg.matrix_power(step, 128)
    belief = stats.halfnorm.pdf(np.exp(logs), 0, 20) * np.exp(logs) * width
    nll = 0
    for count in counts:
        belief = belief * density(count, np.exp(logs))
        nll -= np.log(belief.sum())
        belief = year @ belief / belief.sum()
    return nll
