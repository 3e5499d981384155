"""Fit a finite portfolio to claim counts by EM.

One pass over the panel lists its distinct histories, order apart. They are few, so EM runs on that list.
For Poisson classes, a history is just its claims and its exposure.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse

from fastcred.core.block import Block
from fastcred.core.outline import Needs
from fastcred.fredholm.discrete.ascent import FreeAscent, PoissonAscent
from fastcred.fredholm.discrete.bayes import tally
from fastcred.fredholm.memory import check_memory
from fastcred.panel import Panel, store_of
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.threads import serial_blas

_LARGEST_COUNT = 10_000
#: A count worked out from a ratio may be this far from whole, as a share of itself.
_ROUNDED_RATIO = 1e-4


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


@dataclass(frozen=True, eq=False)
class Totals:
    """The distinct pairs of a history's claims and exposure, as the two parts of sorted complex numbers."""

    pairs: Array
    contracts: Array
    #: Whether every period had the weight 1.
    whole_periods: bool

    def merge(self, other: "Totals") -> "Totals":
        pairs, places = np.unique(np.r_[self.pairs, other.pairs], return_inverse=True)
        contracts = np.bincount(places, np.r_[self.contracts, other.contracts])
        return Totals(pairs, contracts, self.whole_periods and other.whole_periods)


def _refuse(block: Block, bad: Array, shown: Floats, fault: str) -> None:
    if bad.any():
        contract = ", ".join(str(ids[int(block.owner[bad.argmax()])]) for ids in block.ids.columns)
        raise DataError(f"Contract {contract} has " + fault.format(shown[bad.argmax()]))


def _counts(block: Block, largest: float) -> Floats:
    claims = block.ratio * block.weight
    counts = claims.round()
    slack = np.where(block.weight == 1, 0, np.minimum(_ROUNDED_RATIO * counts, 0.01))
    _refuse(
        block,
        (np.abs(claims - counts) > slack) | (counts < 0) | (counts > largest),
        claims,
        f"the claim {{:g}}, which is not a count from 0 to {largest:,.0f}. For amounts, use OptimalSemilinear.",
    )
    return counts


def list_totals(block: Block) -> Totals | None:
    if not block.rows:
        return None
    sums = np.add.reduceat(_counts(block, 1e9) + 1j * block.weight, block.offsets[:-1][block.lengths > 0])
    pairs, contracts = np.unique(sums, return_counts=True)
    return Totals(pairs, contracts.astype(np.float64), bool((block.weight == 1).all()))


def list_histories(block: Block) -> Histories | None:
    if not block.rows:
        return None
    _refuse(
        block,
        block.weight != 1,
        block.weight,
        "the weight {:g}, and a free distribution has no exposure: every period counts alike. "
        "Use family='poisson', or keep the full periods only.",
    )
    counts = _counts(block, _LARGEST_COUNT)
    places, lengths = counts.astype(np.intp), block.lengths[block.lengths > 0]
    # A sum of random 64-bit marks tells histories apart whatever the order of their periods.
    marks = np.random.default_rng(0).integers(1 << 64, size=_LARGEST_COUNT + 1, dtype=np.uint64)
    sums = np.add.reduceat(marks[places], np.cumsum(lengths) - lengths)
    keys, first, contracts = np.unique(sums, return_index=True, return_counts=True)
    tallies = tally(lengths, places, _LARGEST_COUNT + 1)[first]
    tallies.sum_duplicates()
    return Histories(keys, contracts.astype(np.float64), tallies)


def fit_classes(panel: Panel, classes: int, family: str | None) -> tuple[Floats, Floats, Floats | None]:
    """The shares, the probabilities of 0, 1, 2 and so on, and the frequencies if the classes are Poisson."""
    if family not in (None, "free", "poisson"):
        raise DataError(f"family is {family!r}. Give 'free' or 'poisson', or leave it out.")
    dataset = store_of(panel).dataset(Needs())
    if family == "poisson" or (family is None and dataset.outline.weighted):
        totals = dataset.make_pass(list_totals)
        if totals is None:
            raise DataError("The panel has no period with an exposure. Check its weights.")
        if family == "poisson" or not totals.whole_periods:
            return _fit_poisson(totals, classes)
    return *_fit_free(dataset.make_pass(list_histories), classes), None


def _fit_free(histories: Histories | None, classes: int) -> tuple[Floats, Floats]:
    if histories is None or histories.tallies.sum(axis=1).max() < 2:
        raise DataError(
            "No contract has two periods, so classes cannot be told apart. "
            "Add periods, or check that a contract keeps its id from one to the next."
        )
    size = int(histories.tallies.indices.max()) + 1
    check_memory(6 * classes * (len(histories.keys) + size), f"Fitting {classes:,} classes", "Use fewer classes.")
    climb = FreeAscent(histories.tallies[:, :size], histories.contracts)
    with serial_blas():
        best = climb.finish(climb.best_start(classes))
    shares, probabilities = best[:, 0], best[:, 1:]
    order = np.argsort(probabilities @ np.arange(size), kind="stable")
    return shares[order], probabilities[order]


def _fit_poisson(totals: Totals, classes: int) -> tuple[Floats, Floats, Floats]:
    from scipy.stats import poisson

    check_memory(6 * classes * len(totals.pairs), f"Fitting {classes:,} classes", "Use fewer classes.")
    claims, contracts = totals.pairs.real, totals.contracts
    # In units of the exposure that brings one claim, the climb is the same whatever the user's unit.
    overall = (contracts @ claims or 1.0) / (contracts @ totals.pairs.imag)
    exposure = totals.pairs.imag * overall
    # Every contract may have an exposure of its own, so most of the climb is on bands of exposure 1% wide.
    bands, places = np.unique(claims + 1j * (100 * np.log(exposure)).round(), return_inverse=True)
    banded = np.bincount(places, contracts).astype(np.float64)
    rough = PoissonAscent(np.column_stack([bands.real, np.bincount(places, contracts * exposure) / banded]), banded)
    with serial_blas():
        near = rough.run(rough.best_start(classes))[0]
        best = PoissonAscent(np.column_stack([claims, exposure]), contracts).finish(near)
    best = best[np.argsort(best[:, 1], kind="stable")]
    frequencies = best[:, 1] * overall
    # Beyond this, every class has a probability below 1e-20.
    size = frequencies[-1] + 10 * np.sqrt(frequencies[-1]) + 25
    check_memory(
        4 * classes * size, f"A class of {frequencies[-1]:,.0f} claims a unit", "Use a smaller unit of weight."
    )
    return best[:, 0], poisson.pmf(np.arange(int(size)), frequencies[:, None]), frozen(frequencies)
