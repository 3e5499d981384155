"""Climb the likelihood of a mixture of classes.

A portfolio is one array here: a row for each class, with its share and then its parameters.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from fastcred.fredholm.discrete.bayes import logarithms, poisson_logarithms, posteriors
from fastcred.support.arrays import Floats
from fastcred.support.errors import warn

_MOST_ROUNDS, _TRIAL_ROUNDS, _STARTS = 3_000, 15, 4
#: A round that gains less log-likelihood than this, in all or per contract, is the last.
_SETTLED_IN_ALL, _SETTLED_EACH = 1e-5, 1e-11


class Ascent(ABC):
    """`tallies` has a row for each distinct history, and `contracts` says how many have it."""

    def __init__(self, tallies: Any, contracts: Floats) -> None:
        self.tallies, self.proportions = tallies, contracts / contracts.sum()
        self.settled = max(_SETTLED_IN_ALL / contracts.sum(), _SETTLED_EACH)

    def best_start(self, classes: int) -> Floats:
        trials = [self.run(self._start(classes, seed), _TRIAL_ROUNDS) for seed in range(_STARTS)]
        return max(trials, key=lambda trial: trial[1])[0]

    def finish(self, portfolio: Floats) -> Floats:
        best, _, settled = self.run(portfolio)
        if not settled:
            warn(
                "not-converged",
                f"EM was still improving after {_MOST_ROUNDS:,} rounds. The portfolio is valid; try fewer classes.",
            )
        return best

    def run(self, portfolio: Floats, rounds: int = _MOST_ROUNDS) -> tuple[Floats, float, bool]:
        """EM with squared extrapolation (SQUAREM). A leap is kept only if it does not lower the likelihood."""
        likelihood = -np.inf
        for _ in range(rounds):
            before = likelihood
            once, likelihood = self._step(portfolio)
            if likelihood - before < self.settled:
                return once, likelihood, True
            twice, to_beat = self._step(once)
            change, bend = once - portfolio, twice - 2 * once + portfolio
            stride = min(float(np.linalg.norm(change) / (np.linalg.norm(bend) + 1e-300)), 1e6)
            origin, portfolio = portfolio, twice
            while stride > 1.5:
                leap = np.maximum(origin + 2 * stride * change + stride**2 * bend, twice / 10)
                landed, reached = self._step(self._normalised(leap))
                if reached >= to_beat:
                    portfolio = landed
                    break
                stride /= 3
        return portfolio, likelihood, False

    def _start(self, classes: int, seed: int) -> Floats:
        """Classes that overlap, centred on low to high mean counts."""
        ranks = np.unique(self._mean_counts(), return_inverse=True)[1]
        mass = np.bincount(ranks, self.proportions)
        levels = (np.cumsum(mass) - mass / 2)[ranks] ** (1 + seed)
        weights = 0.01 + np.exp(-((classes * levels[:, None] - 0.5 - np.arange(classes)) ** 2))
        # Some noise parts classes that differ in shape and not in mean.
        weights *= np.random.default_rng(seed).lognormal(0, 0.1 + 0.5 * seed, weights.shape)
        return self._maximise(weights / weights.sum(axis=1, keepdims=True))

    def _step(self, portfolio: Floats) -> tuple[Floats, float]:
        """The next portfolio, and the log-likelihood of this one."""
        weights, likelihoods = posteriors(*self._logarithms(portfolio), self.tallies)
        return self._maximise(weights), float(self.proportions @ likelihoods)

    def _maximise(self, weights: Floats) -> Floats:
        # The floor keeps every history of counts that were seen possible in every class.
        weights = (weights + 1e-100) * self.proportions[:, None]
        return self._normalised(np.column_stack([weights.sum(axis=0), self._parameters((self.tallies.T @ weights).T)]))

    def _normalised(self, portfolio: Floats) -> Floats:
        portfolio[:, 0] /= portfolio[:, 0].sum()
        return portfolio

    @abstractmethod
    def _mean_counts(self) -> Floats:
        """By history."""

    @abstractmethod
    def _logarithms(self, portfolio: Floats) -> tuple[Floats, Floats]:
        """Of the shares, and of each class's likelihood for one unit of each tally."""

    @abstractmethod
    def _parameters(self, tallies: Floats) -> Floats:
        """From each class's expected tallies."""


class FreeAscent(Ascent):
    """Tallies are of the periods with each count, and the parameters are the counts' probabilities."""

    def _mean_counts(self) -> Floats:
        return self.tallies @ np.arange(self.tallies.shape[1]) / self.tallies.sum(axis=1)

    def _logarithms(self, portfolio: Floats) -> tuple[Floats, Floats]:
        return logarithms(portfolio[:, 0], portfolio[:, 1:])

    def _parameters(self, tallies: Floats) -> Floats:
        return tallies

    def _normalised(self, portfolio: Floats) -> Floats:
        portfolio[:, 1:] /= portfolio[:, 1:].sum(axis=1, keepdims=True)
        return super()._normalised(portfolio)


class PoissonAscent(Ascent):
    """Tallies are a history's claims and exposure, and the one parameter is the frequency."""

    def _mean_counts(self) -> Floats:
        return self.tallies[:, 0] / self.tallies[:, 1]

    def _logarithms(self, portfolio: Floats) -> tuple[Floats, Floats]:
        return poisson_logarithms(portfolio[:, 0], portfolio[:, 1])

    def _parameters(self, tallies: Floats) -> Floats:
        return tallies[:, 0] / tallies[:, 1]
