"""Tell a batch of a fit's own book from data of another scale.

A batch need not be a random sample: it may be the worst contracts, or one sector. So it is doubted only if no
selection of its size from the book would look like it.
"""

import math
from collections.abc import Mapping

import numpy as np

from fastcred.panel.engine.profile import CLASSES_PER_DOUBLING, Profile
from fastcred.support.arrays import Array
from fastcred.support.errors import coded

_FACTOR = 2
#: In standard errors.
_NOISE = 4
_NEARLY_WHOLE = 1.1
_FITTED = "that of the data that the model was fitted to"


def find_doubts(book: Profile, between_squares: float | None, batch: Profile) -> list[str]:
    """`between_squares` is Σ W (contract's mean − book's mean)², if it is known."""
    if not (book.contracts and batch.contracts):
        return []
    doubts = []
    if factor := _shift(book.weights, batch.weights, _FACTOR):
        doubts += coded(
            "weight-scale",
            f"The panel's typical weight is {_times(factor)} {_FITTED}. "
            "Check the unit of the weights and the length of the periods, or fit again.",
        )
    factor = _mean(batch) / _mean(book) if book.claims and batch.claims else 1.0
    # A history's size leans to its largest period, so a few of its periods may have a far smaller one.
    leeway = _FACTOR * (_shortening(book, batch) ** 1.5 if factor < 1 else 1)
    if _is_far(factor, _FACTOR) and (_shift(book.sizes, batch.sizes, leeway) or _strays(book, between_squares, batch)):
        doubts += coded(
            "claims-scale",
            f"The panel's mean is {_times(factor)} {_FITTED}. "
            "Check the unit of the claims and that this is the same portfolio, or fit again.",
        )
    return doubts


def _is_far(factor: float, leeway: float) -> bool:
    return not 1 / leeway <= factor <= leeway


def _times(factor: float) -> str:
    if factor < 0:
        return "of the opposite sign to"
    size = float(f"{max(factor, 1 / factor):.2g}")
    return f"about {size:,.12g} times" if factor > 1 else f"about 1/{size:,.12g} of"


def _mean(profile: Profile) -> float:
    return profile.claims / profile.weight


def _variance(profile: Profile) -> float:
    return max(profile.squares / profile.weight - _mean(profile) ** 2, 0.0)


def _shortening(book: Profile, batch: Profile) -> float:
    """How many times as long the book's histories are."""
    return max(book.observations / book.contracts / (batch.observations / batch.contracts), 1)


def _strays(book: Profile, between_squares: float | None, batch: Profile) -> bool:
    """Whether the batch's mean is further out than selection and noise together could take it."""
    # Means of whole histories vary less than rows do, which narrows what a selection of contracts can reach.
    whole = _shortening(book, batch) < _NEARLY_WHOLE
    variance = between_squares / book.weight if whole and between_squares is not None else _variance(book)
    share = min(batch.weight / book.weight, batch.contracts / book.contracts, 1.0)
    # By the Cauchy-Schwarz inequality, no part with this share of the weight is further from the mean of the whole.
    selection = math.sqrt(variance * (1 - share) / share)
    noise = math.sqrt(variance / book.contracts + _variance(batch) / batch.contracts)
    return abs(_mean(batch) - _mean(book)) > selection + _NOISE * noise


def _shift(book: Mapping[int, int], batch: Mapping[int, int], leeway: float) -> float | None:
    """The batch's median over the book's, if it is far off and the book has too few contracts that far out.

    The book's values may move by a factor of `leeway`, so that inflation does not count.
    """
    if not (book and batch):
        return None
    factor = 2 ** ((_median(batch) - _median(book)) / CLASSES_PER_DOUBLING)
    if not _is_far(factor, leeway):
        return None
    side = 1 if factor > 1 else -1
    (places, counts), (own_places, own_counts) = (_outwards(each, side) for each in (book, batch))
    beyond = np.cumsum(own_counts[::-1])[::-1]
    reach = own_places - CLASSES_PER_DOUBLING * math.log2(leeway)
    near = np.append(np.cumsum(counts[::-1])[::-1], 0)[np.searchsorted(places, reach)]
    possible = (near + 1) * max(beyond[0] / counts.sum(), 1)
    return factor if np.any(beyond > possible + _NOISE * np.sqrt(possible)) else None


def _outwards(counts: Mapping[int, int], side: int) -> Array:
    return np.array(sorted((side * place, count) for place, count in counts.items())).T


def _median(counts: Mapping[int, int]) -> int:
    places, numbers = _outwards(counts, 1)
    return int(places[np.searchsorted(numbers.cumsum(), numbers.sum() / 2)])
