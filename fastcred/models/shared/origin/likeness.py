"""Tell a batch of a fit's own book from data of another scale.

A batch need not be a random sample: it may be the worst contracts, or one sector. So it is doubted only if no
selection of its size from the book would look like it.
"""

import math
from collections.abc import Mapping

import numpy as np

from fastcred.panel.engine.profile import CLASSES_PER_DOUBLING, Profile

_FACTOR = 2
#: In standard errors.
_NOISE = 4


def find_doubts(book: Profile, batch: Profile) -> list[str]:
    if not (book.contracts and batch.contracts):
        return []
    doubts = []
    if factor := _shift(book.weights, batch.weights):
        doubts.append(
            f"The panel's typical weight is {_times(factor)} that of the data that the model was fitted to. "
            "Check the unit of the weights and the length of the periods, or fit again."
        )
    if factor := _other_mean(book, batch):
        doubts.append(
            f"The panel's mean is {_times(factor)} that of the data that the model was fitted to. "
            "Check the unit of the claims and that this is the same portfolio, or fit again."
        )
    return doubts


def _times(factor: float) -> str:
    size = float(f"{max(factor, 1 / factor):.2g}")
    return f"about {size:,g} times" if factor > 1 else f"about 1/{size:,g} of"


def _other_mean(book: Profile, batch: Profile) -> float | None:
    """The batch's mean over the book's, if that is beyond belief."""
    if not (book.claims > 0 and batch.claims > 0):
        return None
    mean, own = book.claims / book.weight, batch.claims / batch.weight
    if 1 / _FACTOR <= own / mean <= _FACTOR:
        return None
    if _shift(book.sizes, batch.sizes):
        return own / mean
    variance, own_variance = (
        max(each.squares - each.claims**2 / each.weight, 0.0) / each.weight for each in (book, batch)
    )
    # A part with this share of the weight can be no further from the mean of the whole.
    share = min(batch.weight / book.weight, batch.contracts / book.contracts, 1.0)
    selection = math.sqrt(variance * (1 - share) / share)
    noise = math.sqrt(variance / book.contracts + own_variance / batch.contracts)
    return own / mean if abs(own - mean) > selection + _NOISE * noise else None


def _shift(book: Mapping[int, int], batch: Mapping[int, int]) -> float | None:
    """The batch's median over the book's, if the book has too few values that come near the batch's."""
    if not (book and batch):
        return None
    middle, usual = _median(batch), _median(book)
    side, count, total = np.sign(middle - usual), sum(batch.values()), sum(book.values())
    if abs(middle - usual) <= CLASSES_PER_DOUBLING:
        return None
    beyond = sum(number for place, number in batch.items() if side * (place - middle) >= 0)
    near = sum(number for place, number in book.items() if side * (place - middle) >= -CLASSES_PER_DOUBLING)
    possible = (near + 1) * max(count / total, 1)
    return 2 ** ((middle - usual) / CLASSES_PER_DOUBLING) if beyond > possible + _NOISE * math.sqrt(possible) else None


def _median(counts: Mapping[int, int]) -> int:
    places = sorted(counts)
    running = np.cumsum([counts[place] for place in places])
    return places[int(np.searchsorted(running, running[-1] / 2))]
