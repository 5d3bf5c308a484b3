"""Posteriors of published series, beside parallel tempering, which shares only the density with our sampler.

    python -m benchmarks.tempering FOLDER [SERIES...]

Tempering has random-walk moves alone and knows nothing of modes. Its cold chains start at our draws and
the others at the prior's, so it drifts off if we have missed a mode or misweighed one. It also finds
aliases, which cycle between the counts. lynxfit sets those aside, so they are counted and then left out here.
"""

import json
import sys
from pathlib import Path

import numpy as np

from fitting.inference.least_squares import fit
from fitting.inference.sampling.posterior import sample
from fitting.inference.search.aliases import is_aliased
from fitting.models import load_model, parse_model
from fitting.problem import ROUGH, Problem
from fitting.problem.builder import ProblemBuilder
from fitting.problem.spec import FitSpec
from fitting.tables import ReadOptions, read_observations

_GROWTH = '[equations]\nN = "r*N*(1 - N/K)"'
# name -> the file, and how to read it. Those with a column for N are fitted with logistic growth.
SERIES = {
    "hare-lynx 1900": ("hl_stan_comments.csv", {}),
    "hare-lynx 1845": ("hl_1845_crlf.csv", {}),
    "hare-lynx gaps": ("hl_1845_gaps.csv", {}),
    "lynx alone": ("lynx_only_rownames.csv", {}),
    "mink-muskrat": ("mink_muskrat_notime.dat", {"time": "row", "columns": {"prey": 2}}),
    "Gause 32": ("gause_1934_f32.csv", {}),
    "Gause 39": ("gause_1934_f39_long.csv", {"columns": {"predator": "Paramecium"}}),
    "Gause alone": (
        "gause_1934_competition.csv",
        {"columns": {"N": "Volume_Species1"}, "where": {"Treatment": "Pc"}},
    ),
    "Huffaker 1958": ("huffaker_1958.csv", {}),
    "Huffaker 1963": ("huffaker_1963_long.csv", {"where": {"Treatment": "60 weeks"}}),
    "Veilleux": ("veilleux_causemap.txt", {}),
    "Rosenbaum": ("rosenbaum_2023_wide.csv", {"where": {"replicate": 1}}),
    "orange tree": (
        "orange_trees.csv",
        {"time": "age", "columns": {"N": "circumference"}, "where": {"Tree": 1}},
    ),
    "great tits": ("parus.csv", {"columns": {"N": 2}}),
    "Blasius C1": ("blasius_C1.csv", {}),
    "Blasius C8": ("blasius_C8.csv", {}),
}
SHARES = (0.05, 0.5, 0.95)
_TEMPERATURES = 14  # even for the longest series, neighbouring powers differ by a factor of under 2
_LOG_GAMMA_RANGE = (-4, 0)  # from short steps along a ridge, to the whole gap between two modes


def problem_of(folder: Path, name: str) -> Problem:
    file, options = SERIES[name]
    model = (
        parse_model(_GROWTH, "growth") if "N" in options.get("columns", {}) else load_model("lotka_volterra")
    )
    return ProblemBuilder(
        model, read_observations(folder / file, ReadOptions(**options), list(model.observe)), FitSpec()
    ).problem


def temper(problem: Problem, cold: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
    """Draws [draw, free] from the later half of the chains at the posterior's own temperature.

    Each temperature has an ensemble, which samples prior * likelihood**power by differential evolution. After
    each step, neighbouring temperatures may swap walkers. See Geyer (1991), "Markov chain Monte Carlo maximum
    likelihood". `cold` [walker, free] starts the two coldest.
    """
    space = problem.space
    walkers, size = cold.shape
    # At the hottest, all the data weigh as much as one observation.
    powers = np.geomspace(1, 1 / len(problem.data.y), _TEMPERATURES)[:, None]
    u = space.prior.quantiles(rng.random((len(powers) * walkers, size))).reshape(-1, walkers, size)
    u[:2] = cold

    def log_prior_and_likelihood(points: np.ndarray) -> np.ndarray:
        flat = points.reshape(-1, size)
        parts = np.array([space.prior.log_density(flat)[:, 0], -problem.nll(flat, ROUGH)])
        return parts.reshape(2, len(powers), -1)

    logs = log_prior_and_likelihood(u)
    halves = np.split(np.arange(walkers), 2)
    kept = []
    with np.errstate(invalid="ignore"):
        for step in range(steps):
            for moving, others in (halves, halves[::-1]):
                gamma = np.exp(rng.uniform(*_LOG_GAMMA_RANGE, (len(powers), len(moving), 1)))
                trial = u[:, moving] + gamma * (u[:, rng.permutation(others)] - u[:, rng.permutation(others)])
                trial_logs = log_prior_and_likelihood(trial)
                gain = trial_logs - logs[:, :, moving]
                taken = gain[0] + powers * gain[1] > np.log(rng.random(gain.shape[1:]))
                u[:, moving] = np.where(taken[..., None], trial, u[:, moving])
                logs[:, :, moving] = np.where(taken, trial_logs, logs[:, :, moving])
            for i in range(step % 2, len(powers) - 1, 2):
                log_ratio = (powers[i] - powers[i + 1]) * (logs[1, i + 1] - logs[1, i])
                swap = log_ratio > np.log(rng.random(walkers))
                u[i, swap], u[i + 1, swap] = u[i + 1, swap], u[i, swap]
                logs[:, i, swap], logs[:, i + 1, swap] = logs[:, i + 1, swap], logs[:, i, swap]
            if 2 * step >= steps:
                kept.append(u[0].copy())
    return np.vstack(kept)


def main(folder: Path, names: list[str]) -> None:
    for name in names or SERIES:
        problem = problem_of(folder, name)
        rng = np.random.default_rng(0)
        ours = sample(problem, fit(problem, 1), 1)
        draws = ours.draws.reshape(-1, len(problem.space))
        theirs = temper(problem, rng.permutation(draws)[:48], 4000, rng)[::7]  # each costs a solve below
        # They stay if our posterior is itself one, as when an alias beats every slower curve.
        aliased = is_aliased(problem, theirs) & ~is_aliased(problem, draws[:200]).any()
        theirs = theirs[~aliased]
        below = (theirs[None] < np.quantile(draws, SHARES, axis=0)[:, None]).mean(axis=1)
        row = {
            "series": name,
            "verdict": ours.summary.verdict,
            "seconds": round(ours.summary.seconds, 1),
            "modes": [round(mode.share, 2) for mode in ours.summary.modes],
            "aliases": round(float(aliased.mean()), 3),
            "largest gap in shares": round(float(np.abs(below.T - SHARES).max()), 3),
            "first rate": [
                float(f"{x:.4g}") for x in np.quantile(problem.space.natural(theirs)[:, 0], SHARES)
            ],
        }
        print(json.dumps(row), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
