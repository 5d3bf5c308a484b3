"""The proposal for each block's own parameters, in the standard scores of `noncentring.py`.

Each block takes one of three Metropolis-Hastings proposals at random: an independent Student-t draw, a
Gaussian random-walk step, or a jump forwards or back by the vector between its two optima.
"""

from dataclasses import dataclass, replace

import numpy as np

from fitting.arrays import Bools, Floats
from fitting.inference.sampling.student_mixture import Random

_DEGREES_OF_FREEDOM = 8  # heavy tails, since a block with few counts is far from normal
_LEAST_SCALE = 0.05  # so that a block whose walkers have stuck can move again
_LOG_STEP_RANGE = (-2.0, 0.5)  # random-walk steps span a range of lengths, so that none needs tuning
_JUMP_SHARE = 0.1  # of the proposals, for a block that has a second optimum
# The share of the proposals that are not independent draws. Those work poorly where the scores are far from
# standard normal, as they are taken to be if a mean or a log sd is further from 0 than these limits.
_USUAL_DEPENDENT_SHARE = 0.1
_RAISED_DEPENDENT_SHARE = 0.4
_FAR_MEAN = 0.7
_FAR_LOG_SD = 0.5


@dataclass(frozen=True, eq=False)
class BlockProposal:
    """Every array is [block, slot]."""

    used: Bools
    jump: Floats  # to the block's second optimum; 0 if it has none
    centre: Floats
    scale: Floats

    @classmethod
    def standard(cls, used: Bools, jump: Floats) -> "BlockProposal":
        """Take the scores to be standard normal. `jump` is [used slot]."""
        table = np.zeros(used.shape)
        table[used] = jump
        return cls(used, table, np.zeros(used.shape), np.ones(used.shape))

    def fitted_to(self, scores: Floats) -> "BlockProposal":
        """Match the means and sds of scores [point, used slot]."""
        table = self._by_block(scores)
        return replace(self, centre=table.mean(axis=0), scale=np.maximum(table.std(axis=0), _LEAST_SCALE))

    def propose(self, scores: Floats, rng: Random) -> tuple[Floats, Floats]:
        """Return new scores [point, used slot], and log q(old | new) - log q(new | old) [point, block]."""
        old = self._by_block(scores)
        choice = rng.random((*old.shape[:2], 1))
        normal = rng.standard_normal(old.shape) * self.scale
        inflation = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, choice.shape))
        step_length = np.exp(rng.uniform(*_LOG_STEP_RANGE, choice.shape))

        independent = choice >= self._dependent_share()
        jumps = (choice < _JUMP_SHARE) & self.jump.any(axis=1, keepdims=True)
        direction = np.sign(choice - _JUMP_SHARE / 2)  # each as likely as the other, so a jump is symmetric
        new = np.where(independent, self.centre + normal * inflation, old + normal * step_length)
        new = np.where(jumps, old + direction * self.jump, new)
        log_ratio = np.where(independent[..., 0], self._log_density(old) - self._log_density(new), 0)
        return new[:, self.used], log_ratio

    def _by_block(self, scores: Floats) -> Floats:
        table = np.zeros((len(scores), *self.used.shape))
        table[:, self.used] = scores
        return table

    def _log_density(self, table: Floats) -> Floats:
        """Return that of the independent draws, [point, block], up to a constant."""
        squares = (((table - self.centre) / self.scale) ** 2 * self.used).sum(axis=2)
        return -(_DEGREES_OF_FREEDOM + self.used.sum(axis=1)) / 2 * np.log1p(squares / _DEGREES_OF_FREEDOM)

    def _dependent_share(self) -> Floats:
        """Return the share of steps and jumps, as [block, 1]."""
        far = (
            (np.abs(self.centre) > _FAR_MEAN) | (np.abs(np.log(self.scale)) > _FAR_LOG_SD) | (self.jump != 0)
        )
        any_far = (far & self.used).any(axis=1, keepdims=True)
        return np.where(any_far, _RAISED_DEPENDENT_SHARE, _USUAL_DEPENDENT_SHARE)
