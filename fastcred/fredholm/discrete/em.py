"""Fit a finite portfolio to claim counts by EM.

One pass over the panel lists its distinct histories, order apart. They are few, so EM runs on that list.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse

from fastcred.core.block import Block
from fastcred.core.outline import Needs
from fastcred.fredholm.discrete.bayes import logarithms, posteriors, tally
from fastcred.fredholm.memory import check_memory
from fastcred.panel import Panel, store_of
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError, warn
from fastcred.support.threads import serial_blas

_LARGEST_COUNT = 10_000
_MOST_ROUNDS, _TRIAL_ROUNDS, _STARTS = 3_000, 15, 4
#: A round that gains less log-likelihood than this, in all or per contract, is the last.
_SETTLED_IN_ALL, _SETTLED_EACH = 1e-5, 1e-11


@dataclass(frozen=True, eq=False)
class Histories:
    """Distinct histories in the order of their keys, so that the fit depends on no order of the data."""

    keys: Array
    contracts: Array
    tallies: Any

    def merge(self, other: "Histories") -> "Histories":
        keys, first, places = np.unique(np.r_[self.keys, other.keys], return_index=True, return_inverse=True)
        contracts = np.bincount(places, np.r_[self.contracts, other.contracts])
        return Histories(keys, contracts, sparse.vstack([self.tallies, other.tallies], "csr")[first])


def list_histories(block: Block) -> Histories | None:
    if not block.rows:
        return None
    counts = block.ratio

    def refuse(bad: Array, shown: Floats, fault: str) -> None:
        if bad.any():
            contract = ", ".join(str(ids[int(block.owner[bad.argmax()])]) for ids in block.ids.columns)
            raise DataError(f"Contract {contract} has " + fault.format(shown[bad.argmax()]))

    refuse(
        block.weight != 1,
        block.weight,
        "the weight {:g}, and a finite portfolio has no exposure: every period counts alike. "
        "Use OptimalSemilinear, or keep the full periods only and pass weight=False.",
    )
    refuse(
        (counts != counts.round()) | (counts < 0) | (counts > _LARGEST_COUNT),
        counts,
        f"the claim {{:g}}, which is not a count from 0 to {_LARGEST_COUNT:,}. For amounts, use OptimalSemilinear.",
    )
    places, lengths = counts.astype(np.intp), block.lengths[block.lengths > 0]
    # A sum of random 64-bit marks tells histories apart whatever the order of their periods.
    marks = np.random.default_rng(0).integers(1 << 64, size=_LARGEST_COUNT + 1, dtype=np.uint64)
    sums = np.add.reduceat(marks[places], np.cumsum(lengths) - lengths)
    keys, first, contracts = np.unique(sums, return_index=True, return_counts=True)
    tallies = tally(lengths, places, _LARGEST_COUNT + 1)[first]
    tallies.sum_duplicates()
    return Histories(keys, contracts.astype(np.float64), tallies)


def fit_classes(panel: Panel, classes: int) -> tuple[Floats, Floats]:
    """The shares, and the probabilities of 0 up to the largest count seen."""
    histories = store_of(panel).dataset(Needs()).make_pass(list_histories)
    if histories is None or histories.tallies.sum(axis=1).max() < 2:
        raise DataError(
            "No contract has two periods, so classes cannot be told apart. "
            "Add periods, or check that a contract keeps its id from one to the next."
        )
    size = int(histories.tallies.indices.max()) + 1
    check_memory(6 * classes * (len(histories.keys) + size), f"Fitting {classes:,} classes", "Use fewer classes.")
    climb = _LikelihoodAscent(histories.tallies[:, :size], histories.contracts, classes)
    with serial_blas():
        trials = [climb.run(climb.start(seed), _TRIAL_ROUNDS) for seed in range(_STARTS)]
        best, _, settled = climb.run(max(trials, key=lambda trial: trial[1])[0], _MOST_ROUNDS)
    if not settled:
        warn(f"EM was still improving after {_MOST_ROUNDS:,} rounds. The portfolio is valid; try fewer classes.")
    shares, probabilities = best[:, 0], best[:, 1:]
    order = np.argsort(probabilities @ np.arange(size), kind="stable")
    return shares[order], probabilities[order]


class _LikelihoodAscent:
    """A portfolio is one array here: a row for each class, with its share and then its probabilities."""

    def __init__(self, tallies: Any, contracts: Floats, classes: int) -> None:
        self.tallies, self.frequencies, self.classes = tallies, contracts / contracts.sum(), classes
        self.settled = max(_SETTLED_IN_ALL / contracts.sum(), _SETTLED_EACH)
        self.by_value = tallies.T.tocsr()

    def start(self, seed: int) -> Floats:
        """Classes that overlap, centred on low to high mean counts."""
        means = self.tallies @ np.arange(self.tallies.shape[1]) / self.tallies.sum(axis=1)
        ranks = np.unique(means, return_inverse=True)[1]
        mass = np.bincount(ranks, self.frequencies)
        levels = (np.cumsum(mass) - mass / 2)[ranks] ** (1 + seed)
        weights = 0.01 + np.exp(-((self.classes * levels[:, None] - 0.5 - np.arange(self.classes)) ** 2))
        # Some noise parts classes that differ in shape and not in mean.
        weights *= np.random.default_rng(seed).lognormal(0, 0.1 + 0.5 * seed, weights.shape)
        return self._maximise(weights / weights.sum(axis=1, keepdims=True))

    def run(self, portfolio: Floats, rounds: int) -> tuple[Floats, float, bool]:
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
                landed, reached = self._step(_normalised(leap))
                if reached >= to_beat:
                    portfolio = landed
                    break
                stride /= 3
        return portfolio, likelihood, False

    def _step(self, portfolio: Floats) -> tuple[Floats, float]:
        """The next portfolio, and the log-likelihood of this one."""
        weights, likelihoods = posteriors(*logarithms(portfolio[:, 0], portfolio[:, 1:]), self.tallies)
        return self._maximise(weights), float(self.frequencies @ likelihoods)

    def _maximise(self, weights: Floats) -> Floats:
        # The floor keeps every history of counts that were seen possible in every class.
        weights = (weights + 1e-100) * self.frequencies[:, None]
        return _normalised(np.column_stack([weights.sum(axis=0), (self.by_value @ weights).T]))


def _normalised(portfolio: Floats) -> Floats:
    portfolio[:, 0] /= portfolio[:, 0].sum()
    portfolio[:, 1:] /= portfolio[:, 1:].sum(axis=1, keepdims=True)
    return portfolio
