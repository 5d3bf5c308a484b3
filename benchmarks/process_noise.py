"""The smallest effective size a second, on two posteriors with process noise."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

from benchmarks.harness import CORES, NoResult, Options, Stopwatch, isolated
from benchmarks.markdown import Target, at_least, number, paragraph, table
from benchmarks.posteriors import Draws, Posterior
from benchmarks.samplers import MOST_ERRORS, Score, errors_off, run_peers
from benchmarks.series import growth_rates, read, with_process_noise, write
from fitting import read_data
from fitting.inference.least_squares import fit
from fitting.inference.sampling.posterior import sample
from fitting.models import load_model
from fitting.problem.builder import ProblemBuilder
from fitting.problem.spec import FitSpec
from fitting.study.executor import open_executor

_WANTED = 3  # times the better peer's effective size a second
_LARGEST_RHAT = 1.01  # as Vehtari et al. (2021), "Rank-normalization, folding, and localization", advise
_SMALL_SIGMA = 0.5  # below it, most of the hares' scatter in the 91-year series is process noise
_NOT_CONVERGED = "not converged"
_SEED = 1


class ProcessNoise(Posterior):
    """Veilleux's series. The parameters are the model's rates, two taus and two sigmas; u is their log."""

    title, fit = "veilleux", "process_noise"
    file, model_name, ess = "veilleux_causemap.txt", "lotka_volterra", 4000
    # name: the median and sigma of its lognormal prior
    priors = {
        "alpha": (1, 1),
        "beta": (0.02, 1),
        "gamma": (1, 1),
        "delta": (0.02, 1),
        "tau_N": (0.3, 1),
        "tau_P": (0.3, 1),
        "sigma_prey": (0.2, 0.5),
        "sigma_predator": (0.2, 0.5),
    }
    # A simulated series is made from these.
    guess = np.log([1.6, 0.028, 0.66, 0.0075, 0.3, 0.46, 0.13, 0.11])
    times, start = np.arange(71) / 2, (60, 40)
    # The peers' settings; docs/benchmarks.md says how they were chosen.
    legs, particles = 4, 100
    pilot: tuple[Any, Any]  # a centre in polar coordinates, and a square root of the covariance there

    def __init__(self, series: Any) -> None:
        self.series = series
        self.names = tuple(self.priors)

    @cached_property
    def logs(self) -> Any:
        return np.log(self.series[:, 1:])

    def study_in(self, folder: Path, **settings: Any) -> dict[str, Any]:
        priors = {
            name: {"prior": f"lognormal(median={median}, sigma={sigma})"}
            for name, (median, sigma) in self.priors.items()
        }
        own = {"model": self.model_name, "process_noise": "environmental", "parameters": priors}
        return {
            "data": {"file": str(write(self.series, folder / "series.csv"))},
            "fits": {self.fit: own | {"ess": self.ess} | settings},
        }

    def log_prior(self, u: Any, xp: Any) -> Any:
        medians, sigmas = np.transpose(list(self.priors.values()))
        return -(((u - np.log(medians)) / sigmas) ** 2).sum() / 2

    def drift(self, log_prey: Any, log_predator: Any, theta: Any, xp: Any) -> tuple[Any, Any]:
        """Of the two logarithms, with Itô's correction."""
        prey, predator = growth_rates(theta[:-4], xp.exp(log_prey), xp.exp(log_predator))
        return prey - theta[-4] ** 2 / 2, predator - theta[-3] ** 2 / 2

    @staticmethod
    def to_polar(u: Any) -> Any:
        """Replace each species' log tau and log sigma by log hypot(tau, sigma) and log(sigma / tau).

        The counts tell the total scatter far better than its split, so this straightens a curved ridge for
        the peers. The Jacobian is 1.
        """
        rates, taus, sigmas = u[..., :-4], u[..., -4:-2], u[..., -2:]
        return np.concatenate([rates, np.logaddexp(2 * taus, 2 * sigmas) / 2, sigmas - taus], axis=-1)

    @staticmethod
    def from_polar(polar: Any, xp: Any) -> Any:
        rates, totals, ratios = polar[..., :-4], polar[..., -4:-2], polar[..., -2:]
        taus = totals - xp.logaddexp(0, 2 * ratios) / 2
        return xp.concatenate([rates, taus, taus + ratios], axis=-1)


class NinetyOneYears(ProcessNoise):
    """The hare and lynx pelts of 1845 to 1935, in thousands."""

    title = "91_years"
    file, model_name, ess = "hl_1845_crlf.csv", "limit", 1000
    priors = {
        "r": (0.64, 2),
        "K": (37, 2),
        "kappa": (0.026, 2),
        "chi": (1, 2),
        "d": (0.64, 2),
        "c": (0.67, 2),
        "tau_N": (0.24, 1),
        "tau_P": (0.24, 1),
        "sigma_prey": (0.3, 1),
        "sigma_predator": (0.3, 1),
    }
    guess = np.log([1.06, 97, 0.0355, 0.58, 1.19, 1.92, 0.34, 0.31, 0.9, 0.07])
    times, start = np.arange(91.0), (20, 30)
    legs, particles = 3, 300


def sample_with_lynxfit(study: dict[str, Any], names: tuple[str, ...]) -> Draws:
    """The sample step, on the command's executor. The fit before it compiles or loads the kernels."""
    (settings,) = study["fits"].values()
    data = read_data(study["data"]["file"], model=settings["model"])
    problem = ProblemBuilder(load_model(settings["model"]), data, FitSpec.model_validate(settings)).problem
    best = fit(problem, _SEED)
    with open_executor(workers=CORES, may_fork=True) as executor, Stopwatch() as spent:
        drawn = sample(problem, best, _SEED, executor.map)
    named = problem.space.named(drawn.draws)
    values = np.stack([named[name] for name in names], axis=-1)
    summary, used = drawn.summary, drawn.summary.particle_filter
    notes = [f"{summary.steps} steps", f"{used.particles} particles", f"time step {used.time_step:.2g}"]
    if not summary.converged:
        notes.append(_NOT_CONVERGED)
    return Draws(values, spent.seconds, note=", ".join(notes), cpu_seconds=spent.cpu_seconds)


def _load(kind: type[ProcessNoise], options: Options) -> ProcessNoise:
    if options.published is None:
        paragraph(f"A series simulated to be like `{kind.file}`, since `--published` was not given.")
        rng = np.random.default_rng(_SEED)
        return kind(with_process_noise(np.exp(kind.guess), kind.times, rng, kind.start))
    if not (options.published / kind.file).is_file():
        raise NoResult(f"{options.published} has no {kind.file}. Put it there, or leave out --published.")
    paragraph(f"`{kind.file}`, with `{kind.model_name}`.")
    return kind(read(options.published / kind.file))


def _cpu_rate(score: Score) -> float:
    return score.ess / score.draws.cpu_seconds


def _rhat(score: Score) -> float:
    return float(array_stats.rhat(score.draws.values, chain_axis=0, draw_axis=1).max())


def _small_sigma_share(posterior: ProcessNoise, score: Score) -> str:
    small = score.draws.values[..., posterior.names.index("sigma_prey")] < _SMALL_SIGMA
    if small.all() or not small.any():
        return f"{100 * small.mean():.0f}"
    error = array_stats.mcse(small.astype(float), method="mean", chain_axis=0, draw_axis=1)
    return f"{100 * small.mean():.1f} ± {100 * error:.1f}"


def _row(posterior: ProcessNoise, title: str, score: Score, gap: float | None) -> list[str]:
    draws = score.draws
    notes = [draws.note]
    if not _rhat(score) <= _LARGEST_RHAT:
        notes.append("not mixed")
    if gap is not None and not gap <= MOST_ERRORS:
        notes.append("disagrees")
    return [
        title,
        f"{draws.values[..., 0].size:,}",
        number(score.ess),
        f"{_rhat(score):.3f}",
        *map(number, (draws.seconds, score.rate, draws.cpu_seconds, _cpu_rate(score))),
        "" if gap is None else f"{gap:.1f}",
        _small_sigma_share(posterior, score),
        ", ".join(filter(None, notes)),
    ]


def report(
    posterior: ProcessNoise, ours: Score, peers: dict[str, Score], absent: list[list[str]]
) -> list[Target]:
    """Print the table. Each sampler is checked against the other that has the largest effective size."""
    scores = {"lynxfit": ours} | peers
    gaps = {}
    if peers:
        for title, score in scores.items():
            fullest = max((other for other in scores.values() if other is not score), key=lambda x: x.ess)
            gaps[title] = errors_off(posterior, score.draws.values, fullest.draws.values)
    header = [f"`{posterior.title}`", "Draws", "Smallest ESS", "Largest R-hat", "Wall s", "ESS a wall s"]
    header += ["CPU s", "ESS a CPU s", "Largest gap, MC errors", f"`sigma_prey` < {_SMALL_SIGMA}, %", "Notes"]
    table(header, [_row(posterior, title, one, gaps.get(title)) for title, one in scores.items()] + absent)

    right = bool(peers) and gaps["lynxfit"] <= MOST_ERRORS and _NOT_CONVERGED not in ours.draws.note
    targets = []
    for clock, rate in {"CPU": _cpu_rate, "wall": lambda score: score.rate}.items():
        rates = {title: rate(score) for title, score in peers.items()}
        best = max(rates, key=rates.__getitem__, default="")
        what = f"`{posterior.title}` effective size a {clock} second, against the better peer ({best})"
        if best and not _rhat(peers[best]) <= _LARGEST_RHAT:
            what += ", which had not mixed"
        if absent:
            what += ", not all peers ran"
        targets.append(at_least(what, rate(ours) / rates[best] if best else None, _WANTED, right))
    return targets


def pilot_from(draws: Draws) -> tuple[Any, Any]:
    """What the peers' users would learn from a pilot run. It changes the peers' speed, not their answer."""
    polar = ProcessNoise.to_polar(np.log(draws.values).reshape(-1, draws.values.shape[-1]))
    return np.median(polar, axis=0), np.linalg.cholesky(np.cov(polar.T))


def run(options: Options) -> list[Target]:
    targets = []
    for kind in (ProcessNoise, NinetyOneYears):
        posterior = _load(kind, options)
        study = posterior.study_in(options.new_folder(), ess=100 if options.quick else kind.ess)
        ours = Score.of(isolated("process_noise:sample_with_lynxfit", study, posterior.names))
        posterior.pilot = pilot_from(ours.draws)
        targets += report(posterior, ours, *run_peers(options, posterior))
    return targets
