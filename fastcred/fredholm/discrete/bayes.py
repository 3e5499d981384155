"""The general premium of a finite portfolio, and its error."""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from fastcred.support.arrays import Array, Floats, offsets_of
from fastcred.support.errors import DataError, warn
from fastcred.support.threads import map_threads

_BLOCK_CELLS = 1 << 18
_LISTED_CELLS, _LISTED_IN_ALL = 20_000_000, 200_000_000
_SIMULATED = 200_000


def tally(lengths: Array, places: Array, size: int) -> Any:
    """A sparse row for each history, with a 1 for each of its claims in the column of that value."""
    return sparse.csr_array((np.ones(len(places)), places, offsets_of(lengths)), (len(lengths), size))


def posteriors(log_shares: Floats, log_probabilities: Floats, tallies: Any) -> tuple[Floats, Floats]:
    """By history: each class's probability, and the log-likelihood. Logarithms keep long histories in range.

    `log_probabilities` has a row for each value. An impossible history gives NaN.
    """
    logs = tallies @ log_probabilities + log_shares
    highest = logs.max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        logs -= highest
    weights = np.exp(logs, out=logs)
    sums = weights.sum(axis=1, keepdims=True)
    weights /= sums
    return weights, (highest + np.log(sums))[:, 0]


def logarithms(shares: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    with np.errstate(divide="ignore"):
        return np.log(shares), np.log(probabilities.T, order="C")


def poisson_logarithms(shares: Floats, frequencies: Floats) -> tuple[Floats, Floats]:
    """As `logarithms`, for tallies of two columns: a history's claims and its exposure, which are all that matter."""
    with np.errstate(divide="ignore"):
        return np.log(shares), np.array([np.log(np.maximum(frequencies, 1e-300)), -frequencies])


def poisson_tallies(counts: Floats, exposure: Floats) -> Floats:
    """`counts` has a row for each history. `exposure` has the same shape, or one row, or one number."""
    if exposure.shape not in (counts.shape, counts.shape[1:], (1,)):
        raise DataError(f"exposure has the shape {exposure.shape}. Give a number for each period of the history.")
    seen = ~np.isnan(counts)
    counts, exposure = np.where(seen, counts, 0), np.where(seen, exposure, 0)
    valid = (counts >= 0) & (counts == counts.round()) & np.isfinite(counts) & np.isfinite(exposure)
    valid &= np.where(counts > 0, exposure > 0, exposure >= 0)
    if not valid.all():
        row, period = np.argwhere(~valid)[0]
        raise DataError(
            f"History {row} has {counts[row, period]:g} claims on an exposure of {exposure[row, period]:g}. "
            "Give whole numbers of claims, and exposures above 0."
        )
    return np.column_stack([counts.sum(axis=1), exposure.sum(axis=1)])


def premiums(logs: tuple[Floats, Floats], means: Floats, tallies: Any) -> Floats:
    step = max(1, _BLOCK_CELLS // len(means))
    found = np.empty(tallies.shape[0])

    def fill(start: int) -> None:
        found[start : start + step] = np.einsum("hc,c", posteriors(*logs, tallies[start : start + step])[0], means)

    map_threads(fill, range(0, len(found), step))
    if np.isnan(found).any():
        raise DataError(
            f"History {np.isnan(found).argmax()} has probability 0 in every class, so it has no Bayes premium. "
            "Use a portfolio that allows it."
        )
    return found


def mean_square_error(shares: Floats, probabilities: Floats, means: Floats, periods: int) -> float:
    """The expected variance of the class mean, given the history."""
    means = means - shares @ means
    joint = _list_histories(shares, probabilities, periods)
    if joint is not None:
        chances = joint.sum(axis=1)
        return float(chances @ _variances(joint / chances[:, None], means))
    variances = _simulate(shares, probabilities, means, periods)
    warn(
        "simulated-error",
        f"There are too many histories of {periods:,} periods to list, so the Bayes error is from "
        f"{len(variances):,} simulated ones. Its standard error is {variances.std() / len(variances) ** 0.5:.2g}.",
    )
    return float(variances.mean())


def _variances(weights: Floats, means: Floats) -> Floats:
    return (weights * (means - (weights @ means)[:, None]) ** 2).sum(axis=1)


def _list_histories(shares: Floats, probabilities: Floats, periods: int) -> Floats | None:
    """P(history, class), with a row for all the histories that say the same about the class."""
    joint, work = shares[None], 0
    probes = np.random.default_rng(0).random((len(shares), 2))
    for _ in range(periods):
        work += len(joint) * probabilities.size + 20_000
        if max(len(joint) * probabilities.shape[1], len(shares)) > _LISTED_CELLS // 5 or work > 50 * _LISTED_IN_ALL:
            return None
        chances = joint @ probabilities
        rows, claims = np.nonzero(chances > 1e-22)
        marks = [((joint * probe) @ probabilities)[rows, claims] / chances[rows, claims] for probe in probes.T]
        groups = np.unique(marks[0].round(11) + 1j * marks[1].round(11), return_inverse=True)[1]
        work += 50 * len(rows) * (len(shares) + 20)
        if (groups.max() + 1) * len(shares) > _LISTED_CELLS or work > 50 * _LISTED_IN_ALL:
            return None
        merged, step = np.zeros((groups.max() + 1, len(shares))), max(1, 8 * _BLOCK_CELLS // len(shares))
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            touched, places = np.unique(groups[part], return_inverse=True)
            gather = tally(np.ones(len(places), int), places, len(touched)).T
            merged[touched] += gather @ (joint[rows[part]] * probabilities.T[claims[part]])
        joint = merged
    return joint


def _simulate(shares: Floats, probabilities: Floats, means: Floats, periods: int) -> Floats:
    random, logs = np.random.default_rng(0), logarithms(shares, probabilities)
    size = probabilities.shape[1]
    step = max(1, _BLOCK_CELLS // max(min(periods, size), len(shares)))
    variances = []
    for chances, histories in zip(probabilities, random.multinomial(_SIMULATED, shares), strict=True):
        for start in range(0, histories, step):
            count = min(step, histories - start)
            if periods < size:
                tallies = tally(np.full(count, periods), random.choice(size, count * periods, p=chances), size)
            else:
                tallies = sparse.csr_array(random.multinomial(periods, chances, count))
            variances.append(_variances(posteriors(*logs, tallies)[0], means))
    return np.concatenate(variances)
