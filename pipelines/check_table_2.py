"""Refit Table 2 of Hsu, Liu and Magal, and sample its posterior, without lynxfit.

This is a check on the hare-lynx study. It uses SciPy's integrator, lmfit, emcee and corner, and imports
nothing of ours. It prints its values beside those that the study stored:

    lynxfit run hare-lynx
    python pipelines/check_table_2.py

The protocol is the paper's: counts in animals, the 1900 counts as fixed initial values, and a plain sum of
squares over all 42 counts, which is normal noise with one sigma. The model, (7.1), is

    dN/dt = r N (1 - N/K) - kappa N P / (1 + chi kappa N)
    dP/dt = -d P + c kappa N P / (1 + chi kappa N)

The paper writes r as beta_N - mu_N, d as eta + mu_P - beta_P, and c as eta chi. The refit holds K and chi,
since the counts set only one limit on each: left free, chi runs to 0, and beta_P and eta to infinity.
"""

import argparse
import json
from pathlib import Path

import corner
import emcee
import lmfit
import numpy as np
from scipy.integrate import odeint

TABLE = np.loadtxt(Path(__file__).parent.parent / "data" / "hare_lynx.csv", delimiter=",", skiprows=1)
YEARS = TABLE[:, 0]
COUNTS = 1000 * TABLE[:, 1:]  # [year, species]: hares, then lynx

PUBLISHED = {"beta_N": 1.6567, "K": 303000, "kappa": 3.2e-5, "chi": 0.11, "beta_P": 8.5127, "eta": 9.24}
MU_N, MU_P = 1, 1 / 7  # the paper's death rates, a year
# The lognormal priors of the study's fit `free`: a median, and the sd of the logarithm.
PRIORS = {
    "r": (0.7, 1),
    "K": (3e5, 1.5),
    "kappa": (3e-5, 1),
    "chi": (0.1, 1.5),
    "d": (0.8, 1),
    "c": (1, 1),
    "sigma": (5000, 1),
}
MEDIANS, LOG_SDS = np.array(list(PRIORS.values())).T
WALKERS = 64


def solve(r, K, kappa, chi, d, c):
    """Model (7.1) as [set, year, species]. Each parameter is a number, or an array [set].

    All the sets, such as emcee's walkers, are solved as one system: every N, and then every P.
    """

    def growth_rates(logs, _time):
        """Of log N and log P, so that neither can become negative."""
        N, P = np.exp(logs).reshape(2, -1)
        attack = kappa / (1 + chi * kappa * N)
        return np.concatenate([r * (1 - N / K) - attack * P, c * attack * N - d])

    start = np.repeat(np.log(COUNTS[0]), np.size(r))
    logs, report = odeint(growth_rates, start, YEARS, rtol=1e-9, atol=1e-9, mxstep=100_000, full_output=True)
    if report["message"] != "Integration successful.":
        raise RuntimeError(report["message"])
    return np.exp(logs).reshape(len(YEARS), 2, -1).transpose(2, 0, 1)


def rates(parameters):
    """The arguments of `solve`, from the parameters of Table 2."""
    p = parameters.valuesdict()
    r = p["beta_N"] - MU_N
    d = p["eta"] + MU_P - p["beta_P"]
    c = p["eta"] * p["chi"]
    return r, p["K"], p["kappa"], p["chi"], d, c


def refit():
    """Least squares from the published values, with K and chi held there."""
    parameters = lmfit.Parameters()
    for name, value in PUBLISHED.items():
        parameters.add(name, value, vary=name not in ("K", "chi"))

    def residuals(parameters):
        return (solve(*rates(parameters))[0] - COUNTS).ravel()

    # Central differences, with a step well above the integrator's error.
    return lmfit.minimize(
        residuals, parameters, "least_squares", jac="3-point", diff_step=1e-4, x_scale="jac"
    )


def log_posterior(logs):
    """[walker], of the logarithms [walker, parameter] of those in PRIORS. On that scale a prior is normal."""
    *of_the_model, sigma = np.exp(logs).T
    squares = ((solve(*of_the_model) - COUNTS) ** 2).sum(axis=(1, 2))
    log_likelihood = -COUNTS.size * np.log(sigma) - squares / (2 * sigma**2)
    log_prior = -0.5 * (((logs - np.log(MEDIANS)) / LOG_SDS) ** 2).sum(axis=1)
    return log_likelihood + log_prior


def sample(best, steps, seed):
    """The chains [step, walker, parameter] with all six parameters free, less their first quarter."""
    centre = np.log([*rates(best.params), np.sqrt(best.redchi)])
    start = centre + 0.02 * np.random.default_rng(seed).standard_normal((WALKERS, len(PRIORS)))
    # Differential evolution mixes quickly, and the stretch move brings back a walker that is left in a tail.
    moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.StretchMove(), 0.3)]
    sampler = emcee.EnsembleSampler(WALKERS, len(PRIORS), log_posterior, vectorize=True, moves=moves)
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(seed).get_state()), steps)
    return sampler.get_chain(discard=steps // 4)


def stored(folder, fit, step):
    """What the study's results.json has of one step of one fit, or None."""
    path = folder / "results.json"
    if not path.is_file():
        return None
    return json.loads(path.read_text("utf-8"))["fits"].get(fit, {}).get(step)


def print_row(label, *cells):
    print(f"{label:<12}" + "".join(f"{x:>12}" if isinstance(x, str) else f"{x:>12.5g}" for x in cells))


def print_refit(best, study):
    print("Least squares, with K and chi held")
    print_row("", "Table 2", "here", "the study", "stderr here", "the study")
    for name in best.var_names:
        own = best.params[name]
        theirs = study["parameters"][name] if study else {"value": "-", "stderr": "-"}
        print_row(name, PUBLISHED[name], own.value, theirs["value"], own.stderr, theirs["stderr"])
    squares = ((solve(*rates(lmfit.create_params(**PUBLISHED)))[0] - COUNTS) ** 2).sum()
    print_row("SSE / 1e6", squares / 1e6, best.chisqr / 1e6, study["sse"] / 1e6 if study else "-")
    if study:
        gaps = [best.params[name].value / study["parameters"][name]["value"] - 1 for name in best.var_names]
        print(f"The values here and the study's differ by at most {100 * np.abs(gaps).max():.3f} %.")


def print_posterior(chains, study):
    times = emcee.autocorr.integrated_time(chains, tol=0)
    draws = chains.reshape(-1, len(PRIORS))
    print(f"\nPosterior, with all six free: {len(draws) / times.max():.0f} effective draws")
    if len(chains) < 50 * times.max():
        print("The chains are under 50 autocorrelation times long, so these are rough. Give more --steps.")
    print_row("", "5 % here", "the study", "50 % here", "the study", "95 % here", "the study")
    for name, logs in zip(PRIORS, draws.T, strict=True):
        cells = []
        for key, share in {"q05": 0.05, "q50": 0.5, "q95": 0.95}.items():
            cells += [np.exp(np.quantile(logs, share)), study["parameters"][name][key] if study else "-"]
        print_row(name, *cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--study", type=Path, default=Path("reports/hare-lynx"), help="its run folder")
    parser.add_argument("--steps", type=int, default=8000, help="of each of emcee's walkers")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--corner", type=Path, default=Path("reports/check_table_2.png"), help="to write")
    options = parser.parse_args()

    their_refit = stored(options.study, "refit", "least_squares")
    their_posterior = stored(options.study, "free", "posterior")
    if not (their_refit and their_posterior):
        print(f"For the study's values, first run: lynxfit run hare-lynx --out {options.study}\n")

    best = refit()
    print_refit(best, their_refit)
    chains = sample(best, options.steps, options.seed)
    print_posterior(chains, their_posterior)

    figure = corner.corner(
        chains.reshape(-1, len(PRIORS)) / np.log(10), labels=[f"log10 {x}" for x in PRIORS]
    )
    options.corner.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.corner)
    print(f"\nWrote {options.corner}")


if __name__ == "__main__":
    main()
