"""Adaptive ensemble MCMC: independent emcee ensembles, run until they agree or the budget of steps ends.

1. Warm-up. In windows of doubling length, as in Stan, the proposals are refitted to the window before.
2. Burn-in. The proposals are fitted once more and then frozen, because one that has seen the walkers' present
   points drives them out of the tails.
3. Sampling. The draws that are kept so come from an ordinary Markov chain. It is extended until it passes the
   tests of `convergence.py`. If it mixes badly, its draws train new proposals, and step 2 begins again.

`stage.py` takes the steps, and `moves/` has the moves.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fitting.arrays import Floats
from fitting.inference.sampling.adaptation import InitialProposal
from fitting.inference.sampling.convergence import (
    MAX_RHAT,
    Convergence,
    as_chains,
    autocorrelation_time,
    diagnose,
    diagnose_indicator,
    find_shortfalls,
)
from fitting.inference.sampling.ensemble_state import EnsembleState, Phase
from fitting.inference.sampling.mode_proposal import MOST_TRAINING_DRAWS
from fitting.inference.sampling.sampler import LEAST_MODE_SHARE, AfterStage, Chains, Checkpoint, LogDensity
from fitting.inference.sampling.stage import ASSUMED_INDEPENDENCE_RATE, Stage, Walkers, run_stage
from fitting.inference.tasks import Map

ENSEMBLES = 4  # the fewest chains that Vehtari and others (2021) advise for R-hat
_LEAST_ESS_PER_WALKER = 4  # below this, walkers that never moved would pass for independent draws

# Warm-up. The first windows are short, since their proposals are poor and improve at each refit.
_FIRST_WINDOW = 8
_SHORTEST_WINDOW = 4  # an autocorrelation needs a few steps
_LONGEST_WINDOW = 256  # all its draws are held in memory
_WINDOW_SHARE = 1 / 8  # of the budget, at most, so that even a small one allows several refits
_WARM_UP_SHARE = 1 / 4  # of the budget; warm-up ends after this, settled or not
_TRANSIENT_SHARE = 1 / 4  # of a window, in which the walkers still answer to the proposal before
_WARM_UP_TIMES = 5  # autocorrelation times, after which under 1 % of the start is remembered
_LEVEL_ERRORS = 4  # standard errors, by which the mean log density may change between windows
_TRAINING_STEPS = 48  # of a window, evenly spread; with all the walkers, that is as many as a fit uses
_POOLING_RATE = 0.45  # if fewer independence proposals are accepted, the ensembles share training draws

# Burn-in and sampling.
_BURN_IN_TIMES = 4  # autocorrelation times
_BURN_IN_SHARE = 1 / 4  # of the steps that are left, at most
_FEWEST_FINAL_STEPS = 5  # one of burn-in, and the four that split R-hat needs
_SHORTEST_SAMPLING = 16  # steps; the effective size of fewer is unreliable
_FIRST_MARGIN = 1.5  # on the planned steps, since the AR(1) estimate misses slow tails
_LATER_MARGIN = 1.2  # on an extension, which is planned from a measured effective size
_LEAST_GROWTH = 0.25  # of an extension, over the steps kept; testing more often would favour lucky passes
_MOST_GROWTH = 3  # a small effective size is too uncertain to plan further on
# Mixing is worth a refit if the autocorrelation time is over so many steps, and R-hat fails or the chain
# would have to grow by over so many times. The steps that are left must be enough to replace those kept.
_SLOW_TIME = 10
_SLOW_GROWTH = 2
_REFIT_ROOM = 3
# Draws are thinned while more steps than both of these are stored, which loses little of the effective size.
_STORED_STEPS = 48
_STORED_PER_EFFECTIVE = 6

# A mode is lost if it was estimated at twice the least share that is reported, and the walkers' latest steps
# give it under a tenth of that estimate, which is more than importance sampling should err by.
_HEAVY_MODE_SHARE = 2 * LEAST_MODE_SHARE
_LOST_MODE_RATIO = 0.1
_LATEST_STEPS = 8


@dataclass(frozen=True, eq=False)
class Start:
    """Where the ensembles begin, such as where a sampler of an approximation to the density ended."""

    points: Floats  # [ensemble, walker, free]; the density is evaluated once at each
    # [ensemble, draw, free], as in `Chains`. They train the first proposals, and give way to the ensembles'
    # own draws as those accumulate.
    training_draws: Floats
    # If both are draws of the density itself, there is no warm-up, and this guess in steps plans the burn-in.
    autocorrelation_time: float | None = None


@dataclass(frozen=True, eq=False)
class EnsembleSampler:
    log_density: LogDensity
    initial: InitialProposal
    quantities: Callable[[Floats], dict[str, Floats]]  # of points [batch, free]: all that must converge
    ess: int  # the effective sample size that is wanted
    max_steps: int  # of each walker, warm-up included
    seed: int
    walkers: int  # in each ensemble
    map_tasks: Map = map
    start: Start | None = None  # by default, the walkers are drawn from the initial proposal
    longest_stage: int = 256  # the most steps between checkpoints

    def __post_init__(self) -> None:
        shape = (ENSEMBLES, self.walkers, self.initial.proposal.size)
        if self.start and self.start.points.shape != shape:
            raise ValueError(f"The starting points have the shape {self.start.points.shape}, not {shape}.")

    @property
    def needed_ess(self) -> int:
        return max(self.ess, _LEAST_ESS_PER_WALKER * ENSEMBLES * self.walkers)

    def run(self, resume: Checkpoint | None = None, after_stage: AfterStage | None = None) -> Chains:
        state = EnsembleState.from_checkpoint(resume) if resume else self._first_state()
        while True:
            if state.window_steps < state.window_length:
                self._run_stage(state)
                if after_stage:
                    after_stage(state.to_checkpoint(), _share_done(state))
            elif state.phase == Phase.WARM_UP:
                self._plan_after_warm_up_window(state)
            elif state.phase == Phase.BURN_IN:
                state.begin_window(Phase.SAMPLING, state.sampling_length)
            else:
                chains = self._chains(state)
                if chains.converged or state.steps >= self.max_steps:
                    return chains
                self._plan_more_sampling(state, chains.convergence)

    def warm_up(self, windows: int) -> Start:
        """Run only the first windows of the warm-up, for another sampler to start from."""
        state = self._first_state()
        for _ in range(windows):
            state.begin_window(Phase.WARM_UP, self._warm_up_length(state.refits))
            while state.window_steps < state.window_length:
                self._run_stage(state)
        return Start(np.array([one.points for one in state.walkers]), as_chains(state.draws))

    @property
    def _ess_per_walker(self) -> float:
        return self.needed_ess / (ENSEMBLES * self.walkers)

    def _first_state(self) -> EnsembleState:
        state = EnsembleState(
            draws=np.empty((ENSEMBLES, 0, self.walkers, self.initial.proposal.size)),
            independence_rates=np.full(ENSEMBLES, ASSUMED_INDEPENDENCE_RATE),
            walkers=[Walkers(points) for points in self.start.points] if self.start else [],
            window_length=self._warm_up_length(0),
        )
        if self.start and self.start.autocorrelation_time:
            self._plan_burn_in(state, self.start.autocorrelation_time)
        return state

    def _warm_up_length(self, refits: int) -> int:
        longest = min(_LONGEST_WINDOW, int(_WINDOW_SHARE * self.max_steps))
        return max(_SHORTEST_WINDOW, min(_FIRST_WINDOW * 2**refits, longest))

    def _run_stage(self, state: EnsembleState) -> None:
        """Advance every ensemble, each as one task."""
        steps = min(state.window_length - state.window_steps, self.longest_stage)
        proposals = state.proposals or self._training_draws(state)
        # The sampler that gave the start may have had the same seed, and its random numbers must not recur.
        first_stream = ENSEMBLES if self.start else 0
        stages = [
            Stage(
                seed=(self.seed, first_stream + number, state.stages),
                steps=steps,
                walkers=state.walkers[number] if state.walkers else self.walkers,
                proposal=proposals[number],
                independence_rate=state.independence_rates[number],
                stored=_stored_steps(state),
            )
            for number in range(ENSEMBLES)
        ]
        results = list(self.map_tasks(partial(run_stage, self.log_density, self.initial), stages))

        draws = np.array([one.draws for one in results])
        state.draws = np.concatenate([state.draws, draws], axis=1) if state.window_steps else draws
        if state.phase == Phase.SAMPLING:
            while state.draws.shape[1] > max(_STORED_STEPS, _STORED_PER_EFFECTIVE * self._ess_per_walker):
                state.draws = state.draws[:, 1::2]
                state.thin *= 2
        if not state.proposals:
            state.refits += 1
        state.proposals = [one.proposal for one in results]
        state.walkers = [one.walkers for one in results]
        state.independence_rates = np.array([one.independence_rate for one in results])
        state.acceptance = float(np.mean([one.acceptance for one in results]))
        state.failed_solves = float(np.mean([one.failed_solves for one in results]))
        state.stages += 1
        state.steps += steps
        state.window_steps += steps

    def _training_draws(self, state: EnsembleState) -> list[Floats]:
        """Return each ensemble's, as [draw, free]."""
        spread_out = state.draws[:, :: 1 + state.draws.shape[1] // _TRAINING_STEPS]
        draws = spread_out.swapaxes(1, 2).reshape(ENSEMBLES, -1, self.initial.proposal.size)
        if self.start:
            given = self.start.training_draws
            count = int(np.clip(MOST_TRAINING_DRAWS - draws.shape[1], 0, given.shape[1]))
            draws = np.hstack([given[:, np.linspace(0, given.shape[1] - 1, count).astype(int)], draws])
        if pools_training_draws(state):
            return [np.concatenate(draws)] * ENSEMBLES
        return list(draws)

    def _plan_after_warm_up_window(self, state: EnsembleState) -> None:
        """End the warm-up once it spans several autocorrelation times and the log density is level."""
        time = autocorrelation_time(state.draws)
        # A normal's log density has the variance d/2, and so a difference of two has the variance d.
        standard_error = math.sqrt(self.initial.proposal.size / (ENSEMBLES * self.walkers))
        log_density = state.mean_log_density()
        level = abs(log_density - state.earlier_log_density) < _LEVEL_ERRORS * standard_error
        state.earlier_log_density = log_density
        if (level and state.steps > _WARM_UP_TIMES * time) or state.steps > _WARM_UP_SHARE * self.max_steps:
            self._plan_burn_in(state, time)
        else:
            state.begin_window(Phase.WARM_UP, self._warm_up_length(state.refits))

    def _plan_burn_in(self, state: EnsembleState, time: float) -> None:
        """Plan the burn-in and the sampling after it, for an autocorrelation time of so many steps."""
        left = max(self.max_steps - state.steps, _FEWEST_FINAL_STEPS)
        burn_in = min(math.ceil(_BURN_IN_TIMES * time), int(_BURN_IN_SHARE * left))
        wanted = max(_SHORTEST_SAMPLING, math.ceil(_FIRST_MARGIN * time * self._ess_per_walker))
        state.sampling_length = min(wanted, left - burn_in)
        state.begin_window(Phase.BURN_IN, burn_in)

    def _plan_more_sampling(self, state: EnsembleState, convergence: dict[str, Convergence]) -> None:
        """Extend the chains, or start afresh with new proposals if they mix slowly or drift."""
        kept = state.window_steps
        left = self.max_steps - state.steps
        ess = max(min(one.ess for one in convergence.values()), 1)
        time = kept * ENSEMBLES * self.walkers / ess
        growth = _LATER_MARGIN * self.needed_ess / ess - 1
        agree = all(one.rhat < MAX_RHAT for one in convergence.values())
        slow = time > _SLOW_TIME and (not agree or growth > _SLOW_GROWTH)
        drifts = any(one.drift > 0 for one in convergence.values())
        if (slow or drifts) and left > _REFIT_ROOM * kept:
            # New proposals should mix better, so the new chains are at most twice as long as these.
            self._plan_burn_in(state, min(time, 2 * kept / (_FIRST_MARGIN * self._ess_per_walker)))
        else:
            # R-hat does not say how many more steps it needs, so the chains are at least doubled.
            growth = float(np.clip(growth, _LEAST_GROWTH if agree else 1, _MOST_GROWTH))
            state.window_length += min(math.ceil(kept * growth), left)

    def _chains(self, state: EnsembleState) -> Chains:
        shape = state.draws.shape
        quantities = self.quantities(state.draws.reshape(-1, shape[3]))
        found = self.map_tasks(diagnose, [values.reshape(shape[:3]) for values in quantities.values()])
        convergence = dict(zip(quantities, found, strict=True))
        # Walkers must also pass between the modes often.
        modes = state.modes(self.initial.peaks)
        shares = np.bincount(modes.ravel()) / modes.size
        for mode in np.flatnonzero(shares >= LEAST_MODE_SHARE)[1:]:
            convergence[f"the share of mode {mode + 1}"] = diagnose_indicator((modes == mode).astype(float))
        if self._has_lost_a_mode(state):
            convergence["a mode that the walkers have left"] = Convergence(ess=0.0, rhat=np.inf)
        return Chains(
            draws=as_chains(state.draws),
            modes=as_chains(modes),
            convergence=convergence,
            shortfalls=find_shortfalls(convergence, self.needed_ess),
            walkers=self.walkers,
            steps=state.steps,
            acceptance=state.acceptance,
            failed_solves=state.failed_solves,
        )

    def _has_lost_a_mode(self, state: EnsembleState) -> bool:
        """R-hat cannot see a mode that every ensemble lacks, so the initial weights are the check on that."""
        initial = self.initial.proposal
        latest = state.draws[:, -_LATEST_STEPS:].reshape(-1, initial.size)
        shares = np.exp(initial.log_responsibilities(latest)).mean(axis=1)
        return bool(
            ((initial.weights > _HEAVY_MODE_SHARE) & (shares < _LOST_MODE_RATIO * initial.weights)).any()
        )


def pools_training_draws(state: EnsembleState) -> bool:
    """A hard posterior needs more training draws than one ensemble has.

    An easy one is not pooled, which keeps the ensembles wholly independent. The first window's acceptance
    rate is that of the initial proposal, and does not tell which this is.
    """
    return state.refits > 1 and state.independence_rates.mean() < _POOLING_RATE


def _stored_steps(state: EnsembleState) -> slice:
    """Return which steps of the next stage to store."""
    if state.phase == Phase.WARM_UP:
        return slice(max(int(_TRANSIENT_SHARE * state.window_length) - state.window_steps, 0), None)
    if state.phase == Phase.BURN_IN:
        return slice(0)
    return slice(-(state.window_steps + 1) % state.thin, None, state.thin)


def _share_done(state: EnsembleState) -> float:
    """Return the share of the planned steps that are taken. There is no plan until the warm-up has ended."""
    if state.phase == Phase.WARM_UP:
        return 0.0
    ahead = state.window_length - state.window_steps
    if state.phase == Phase.BURN_IN:
        ahead += state.sampling_length
    return state.steps / (state.steps + ahead)
