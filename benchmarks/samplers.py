"""The smallest effective size a second, on the hare-lynx posteriors."""

from dataclasses import dataclass
from typing import Any

import h5netcdf
import numpy as np
from arviz_stats.base import array_stats

from benchmarks.harness import NoResult, Options, isolated
from benchmarks.markdown import Target, at_least, number, paragraph, table
from benchmarks.posteriors import Draws, Epsilon, Limit, Posterior, Posteriordb
from benchmarks.studies import fits_in, run_study
from fitting.problem import NORMAL

MOST_ERRORS = 4  # how far from the reference an estimate may lie, in Monte Carlo errors
_AXES = {"chain_axis": 0, "draw_axis": 1}
_PEERS = {
    "emcee + odeint": ("emcee", ()),
    "NumPyro + diffrax": ("numpyro", ("numpyro", "diffrax")),
    "Stan": ("stan", ("stan",)),
    "NumPyro on the latent path": ("latent", ("numpyro",)),
    "pypomp's particle MCMC": ("pypomp", ("pypomp",)),
}
# Warm-up and kept steps of each chain or walker. NUTS needs 150 to settle its step size.
_LENGTHS = {
    "posteriordb": {"emcee": (200, 1500), "numpyro": (200, 3000), "stan": (200, 3000)},
    "limit": {"emcee": (200, 1500), "numpyro": (200, 2000), "stan": (200, 1500)},
    "epsilon": {"emcee": (100, 600), "numpyro": (150, 150), "stan": (150, 150)},
    "flasks": {"numpyro": (150, 1500), "stan": (150, 1500)},
    "trials": {"numpyro": (150, 10_000), "stan": (150, 2000)},
    "veilleux": {"latent": (150, 6000), "pypomp": (200, 5000)},
    "91_years": {"latent": (200, 5000), "pypomp": (200, 2000)},
}
_WANTED = {"posteriordb": 100, "limit": 30, "epsilon": None, "flasks": 10, "trials": 10}
# posteriordb's means, from 10,000 draws by Stan; and medians from two long runs made apart from lynxfit.
_REFERENCES = {
    "posteriordb": ("mean", [0.546864, 0.0277473, 0.800095, 0.0240859, 34.0352, 5.93590, 0.248057, 0.251017]),
    "limit": ("median", [0.580, 1.17e6, 2.904e-5, 0.0163, 0.831, 0.933, 4604]),
}
_REFERENCE_ERROR = 0.01  # in posterior sds: its own Monte Carlo error, and rounding


@dataclass(frozen=True)
class Score:
    draws: Draws
    ess: float

    @classmethod
    def of(cls, draws: Draws) -> "Score":
        return cls(draws, float(array_stats.ess(draws.values, method="bulk", **_AXES).min()))

    @property
    def rate(self) -> float:
        return self.ess / self.draws.seconds


def _lynxfit(options: Options, posterior: Posterior, **changes: Any) -> Score:
    folder, _ = run_study(options, posterior.study_in(options.new_folder(), **changes), "sample")
    summary = fits_in(folder)[posterior.fit]["posterior"]
    with h5netcdf.File(folder / "posteriors" / f"{posterior.fit}.nc", "r") as file:
        values = np.stack([file["posterior"][name][...] for name in posterior.names], axis=-1)
    return Score.of(Draws(values, summary["seconds"], note="" if summary["converged"] else "not converged"))


def _centre(values: Any, statistic: str) -> tuple[Any, Any]:
    return getattr(np, statistic)(values, axis=(0, 1)), array_stats.mcse(values, method=statistic, **_AXES)


def errors_off(posterior: Posterior, values: Any, other: Any = None) -> float:
    """The largest gap, in Monte Carlo errors, to the reference; or, lacking one, to the `other` draws."""
    if posterior.title in _REFERENCES:
        statistic, truth = _REFERENCES[posterior.title]
        centre, error = _centre(values, statistic)
        allowance = _REFERENCE_ERROR * centre * np.log(values).std(axis=(0, 1))
    else:
        (centre, error), (truth, allowance) = _centre(np.log(values), "mean"), _centre(np.log(other), "mean")
    return float((np.abs(centre - truth) / np.hypot(error, allowance)).max())


def run_peers(options: Options, posterior: Posterior) -> tuple[dict[str, Score], list[list[str]]]:
    scores, absent = {}, []
    for title, (module, needs) in _PEERS.items():
        if module not in _LENGTHS[posterior.title]:
            continue
        if posterior.closed_form:
            title = title.removesuffix(" + diffrax")
        warm_up, steps = _LENGTHS[posterior.title][module]
        if options.quick:
            warm_up, steps = 10 if posterior.stiff else warm_up, steps // 10
        # Stan would otherwise hand back the draws of an earlier run from its cache.
        env = {"XDG_CACHE_HOME": str(options.scratch / "peer-cache")}
        try:
            draws = isolated(
                f"peers.{module}:sample", posterior, NORMAL, warm_up, steps, needs=needs, env=env, limit=400
            )
            scores[title] = Score.of(draws)
        except NoResult as reason:
            absent.append([title, str(reason)])
    return scores, absent


def _row(title: str, score: Score, gap: float | None) -> list[str]:
    draws = score.draws
    notes = [draws.note]
    if gap is not None and not gap <= MOST_ERRORS:
        notes.append("disagrees")
    if score.ess < 100:
        notes.append("short run")
    return [
        title,
        f"{draws.values[..., 0].size:,}",
        *map(number, (score.ess, draws.seconds, score.rate)),
        "" if draws.compiling is None else f"{draws.compiling:.1f}",
        "" if gap is None else f"{gap:.1f}",
        ", ".join(filter(None, notes)),
    ]


def race(options: Options, posterior: Posterior) -> list[Target]:
    own = posterior.study_in(options.new_folder())["fits"][posterior.fit]["ess"]
    ours = {own: _lynxfit(options, posterior)}
    peers, absent = run_peers(options, posterior)
    best = max(peers, key=lambda title: peers[title].rate, default="")
    if best and not options.quick and not 0.5 < peers[best].ess / ours[own].ess < 2:
        matched = max(100, int(round(peers[best].ess, -2)))
        ours[matched] = _lynxfit(options, posterior, ess=matched)
    rows, targets = [], []
    fullest = max((score for score in peers.values()), key=lambda score: score.ess, default=None)
    for ess, score in ours.items():
        checkable = fullest or posterior.title in _REFERENCES
        gap = (
            errors_off(posterior, score.draws.values, fullest and fullest.draws.values) if checkable else None
        )
        rows.append(_row(f"lynxfit, `ess = {ess}`", score, gap))
        against = f"the best peer ({best})" + (", not all peers ran" if absent else "")
        targets.append(
            at_least(
                f"`{posterior.title}` effective size a second at `ess = {ess}`, against {against}",
                score.rate / peers[best].rate if best else None,
                _WANTED[posterior.title] if ess == own else None,
                gap is not None and gap <= MOST_ERRORS and not score.draws.note,
            )
        )
    for title, score in peers.items():
        rows.append(_row(title, score, errors_off(posterior, score.draws.values, ours[own].draws.values)))
    header = [
        "Draws",
        "Smallest ESS",
        "Seconds",
        "ESS a second",
        "Compiling, s",
        "Largest gap, MC errors",
        "Notes",
    ]
    table([f"`{posterior.title}`", *header], rows + absent)
    return targets


def run(options: Options) -> list[Target]:
    paragraph(f"Every sampler solves at rtol {NORMAL:g}. Seconds count warm-up, and not compiling.")
    return [target for kind in (Posteriordb, Limit, Epsilon) for target in race(options, kind())]
