"""python -m benchmarks.ablation [FOLDER] [--seeds N...] [--cases WORD...] [--heuristics WORD...]"""

import argparse
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from benchmarks.ablation.cases import Case, built_in_cases, published_cases
from benchmarks.ablation.heuristics import SAMPLER, SEARCH, Heuristic
from benchmarks.ablation.runs import run_sampler, run_search
from benchmarks.markdown import table
from fitting.inference.least_squares import fit
from fitting.inference.search.best_fit import SAME_OPTIMUM


class Pair(NamedTuple):
    """Two runs of one case with one seed."""

    case: Case
    full: Any
    without: Any  # with a heuristic turned off


def compare(
    case: Case, run: Callable[..., Any], heuristics: list[Heuristic], seeds: list[int]
) -> dict[str, list[Pair]]:
    def logged(off: Heuristic | None, seed: int) -> Any:
        result = run(off, seed)
        print(case.name, seed, off.name if off else "Full", result, sep=" | ", file=sys.stderr, flush=True)
        return result

    full = {seed: logged(None, seed) for seed in seeds} if heuristics else {}
    return {off.name: [Pair(case, full[seed], logged(off, seed)) for seed in seeds] for off in heuristics}


def ratios(pairs: list[Pair], measure: Callable[[Any], float]) -> str:
    """Give the geometric mean and the range over the cases, of each one's geometric mean over the seeds."""
    by_case = defaultdict(list)
    for pair in pairs:
        by_case[pair.case.name].append(measure(pair.without) / measure(pair.full))
    means = [stats.gmean(own) for own in by_case.values()]
    return f"{stats.gmean(means):.2f} ({min(means):.2f} to {max(means):.2f})"


def tally(pairs: list[Pair], passes: Callable[[Pair, Any], bool]) -> list[str]:
    """Count the runs that pass without the heuristic and with it, and name the cases that fail without."""
    failed = [pair.case.name for pair in pairs if not passes(pair, pair.without)]
    with_it = sum(passes(pair, pair.full) for pair in pairs)
    return [f"{len(pairs) - len(failed)} ({with_it}) of {len(pairs)}", "; ".join(dict.fromkeys(failed))]


def search_table(results: dict[str, list[Pair]]) -> None:
    lowest: dict[str, float] = defaultdict(lambda: np.inf)
    for pairs in results.values():
        for case, *runs in pairs:
            lowest[case.name] = min([lowest[case.name], *(run.nll for run in runs if not run.aliased)])

    def reaches_best(pair: Pair, run: Any) -> bool:
        return not run.aliased and run.nll < (pair.case.best_nll or lowest[pair.case.name]) + SAME_OPTIMUM

    rows = [
        [
            name,
            ratios(pairs, lambda run: run.cost.solves),
            ratios(pairs, lambda run: run.cost.seconds),
            *tally(pairs, reaches_best),
        ]
        for name, pairs in results.items()
    ]
    table(["Without", "Solves", "CPU time", "Best nll reached (full method)", "Missed on"], rows)


def sampler_table(results: dict[str, list[Pair]]) -> None:
    def share_errors(pairs: list[Pair]) -> str:
        known = [[pair.without.share_error, pair.full.share_error] for pair in pairs if pair.case.split]
        return "{:.2f} ({:.2f})".format(*np.max(known, axis=0)) if known else ""

    rows = [
        [
            name,
            ratios(pairs, lambda run: run.cost.solves / run.ess),
            ratios(pairs, lambda run: run.cost.seconds / run.ess),
            share_errors(pairs),
            *tally(pairs, lambda _, run: run.converged),
        ]
        for name, pairs in results.items()
    ]
    costs = ["Solves for an effective draw", "CPU time for one"]
    outcomes = [
        "Largest error in a mode's share (full method)",
        "Converged (full method)",
        "Not converged on",
    ]
    table(["Without", *costs, *outcomes], rows)


def chosen(items: list[Any], words: list[str]) -> list[Any]:
    return [one for one in items if not words or any(word.lower() in one.name.lower() for word in words)]


def main() -> None:
    parser = argparse.ArgumentParser(
        description="Turn each heuristic off in turn. Every run is logged to stderr."
    )
    parser.add_argument("folder", nargs="?", type=Path, help="of the published series, to add their cases")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--cases", nargs="+", default=[], help="only those whose names hold one of these")
    parser.add_argument("--heuristics", nargs="+", default=[], help="likewise")
    options = parser.parse_args()
    seeds = options.seeds
    searches: dict[str, list[Pair]] = {one.name: [] for one in chosen(SEARCH, options.heuristics)}
    samplers: dict[str, list[Pair]] = {one.name: [] for one in chosen(SAMPLER, options.heuristics)}
    with tempfile.TemporaryDirectory() as scratch:
        cases = built_in_cases(Path(scratch))
        if options.folder:
            cases += published_cases(options.folder, Path(scratch))
        for case in chosen(cases, options.cases):
            of_search = [one for one in SEARCH if one.name in searches and one.group in case.groups]
            of_sampler = [one for one in SAMPLER if one.name in samplers and one.group in case.groups]
            if not of_search and not of_sampler:
                continue
            problem = case.build()
            best = fit(problem, 1)  # it also compiles the model, which is then not timed
            for name, pairs in compare(case, partial(run_search, problem), of_search, seeds).items():
                searches[name] += pairs
            for name, pairs in compare(
                case, partial(run_sampler, case, problem, best), of_sampler, seeds
            ).items():
                samplers[name] += pairs
    search_table({name: pairs for name, pairs in searches.items() if pairs})
    sampler_table({name: pairs for name, pairs in samplers.items() if pairs})


if __name__ == "__main__":
    main()
