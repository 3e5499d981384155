"""Turn scipy.stats distributions into the classes of a finite portfolio."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastcred.fredholm.distributions import ByClass, check_tail, listed_values, risk_classes
from fastcred.fredholm.inputs import as_floats
from fastcred.fredholm.memory import check_memory
from fastcred.fredholm.points import Points
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError, warn

#: The mixing distribution is followed out to this normal score, a probability of 1e-28.
_FURTHEST_NORMAL_SCORE = 11.0


def discretise(mixing: Any, conditional: Callable[[Any], Any], classes: int, values: Any) -> tuple[Any, ...]:
    """The shares, the probabilities, the values, and the relative error that comes of keeping to these values."""
    check_memory(8 * classes, f"A portfolio of {classes:,} classes", "Use fewer classes.")
    scores = np.linspace(-1, 1, classes) * min(_FURTHEST_NORMAL_SCORE, np.sqrt(np.pi * (classes - 1) / 2))
    risks, shares = risk_classes(mixing, scores)
    ask = ByClass(conditional, risks, shares)
    if values is not None:
        values = np.sort(Points(values, as_floats(values, "values").size).values)
        job = f"A portfolio of {len(risks):,} classes on {len(values):,} values"
        check_memory(6 * len(risks) * len(values), job, "Use fewer classes or values.")
        probabilities = _cells(ask, values)
        rounding = _rounding(ask, values, probabilities)
    elif ask.discrete:
        values, probabilities = ask.at_values()
        beyond = (1 - probabilities.sum(axis=1)).clip(0)
        beyond *= beyond > 1e-11
        probabilities[:, -1] += beyond
        rounding = 3 * check_tail(shares @ beyond * values[-1] ** 2 / (shares @ probabilities @ values**2 or 1))
    else:
        raise DataError(
            "The conditional distribution is continuous. Give the values to round its claims to, "
            "or describe the model by a Mixture, which needs no rounding."
        )
    if listed_values(mixing) is None and len(shares) > 1:
        rounding += _class_error(shares, probabilities)
    return shares, probabilities, values, float(rounding)


def _cells(ask: ByClass, values: Floats) -> Floats:
    """The probability of being nearest to each value. Each tail is differenced where it is small."""
    borders = np.r_[-np.inf, values[:-1] / 2 + values[1:] / 2, np.inf]
    asked = np.floor(borders) if ask.discrete and (values % 1 == 0).all() else borders
    below, above = ask("cdf", asked), ask("sf", asked)
    return np.where(below[:, 1:] < 0.5, np.diff(below), -np.diff(above)).clip(0)


def _rounding(ask: ByClass, values: Floats, probabilities: Floats) -> float:
    """How far rounding moves the classes' means and the variance within them."""
    means, shares = probabilities @ values, ask.shares
    true, size = ask("mean")[:, 0], np.abs(values) @ (shares @ probabilities)
    if not abs(shares @ (true - means)) <= 1e-6 * size:
        warn(
            "coarse-grid",
            f"Rounding claims to the portfolio's values moves their mean from {shares @ true:.7g} to "
            f"{shares @ means:.7g}. Give values that are closer together or reach further.",
        )
    within = shares @ (probabilities * (values - means[:, None]) ** 2).sum(axis=1)
    return float(np.fmin(shares @ np.abs(true - means) / size + abs(within / (shares @ ask("var")[:, 0]) - 1), 1))


def _class_error(shares: Floats, probabilities: Floats) -> float:
    """Every other class makes a rule of half the size. The full rule's error is about the square of its error."""
    halves = [shares[start::2] @ probabilities[start::2] / shares[start::2].sum() for start in (0, 1)]
    if (gap := np.abs(halves[0] - halves[1]).sum()) > 1e-2:
        warn(
            "coarse-grid",
            f"{len(shares):,} classes are too few to stand for the mixing distribution closely. Raise classes.",
        )
    return float(gap**2)
