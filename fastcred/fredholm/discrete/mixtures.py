"""Turn scipy.stats distributions into the classes of a finite portfolio."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from fastcred.fredholm.inputs import as_floats
from fastcred.fredholm.memory import check_memory
from fastcred.fredholm.points import Points
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError, warn

#: The mixing distribution is followed out to this normal score, a probability of 1e-28.
_FURTHEST_NORMAL_SCORE = 11.0
_NEGLIGIBLE = 1e-22
_MOST_VALUES = 1 << 15


def discretise(mixing: Any, conditional: Callable[[Any], Any], classes: int, values: Any) -> tuple[Floats, ...]:
    """The shares, the probabilities and the values."""
    check_memory(8 * classes, f"A portfolio of {classes:,} classes", "Use fewer classes.")
    risks, shares = _classes(mixing, classes)
    with np.errstate(all="ignore"):
        ask = _Conditional(conditional, risks)
        if values is not None:
            values = np.sort(Points(values, as_floats(values, "values").size).values)
        elif ask.discrete:
            values = _whole_values(ask, shares)
        else:
            raise DataError(
                "The conditional distribution is continuous. Give the values to round its claims to, "
                "or describe the model by a JointDensity."
            )
        check_memory(
            6 * len(risks) * len(values),
            f"A portfolio of {len(risks):,} classes on {len(values):,} values",
            "Use fewer classes or values.",
        )
        probabilities = _cells(ask, values)
        if np.isnan(probabilities).any():
            raise DataError(
                f"The conditional distribution is not defined at the risk "
                f"{risks[np.isnan(probabilities).any(axis=1).argmax()]:g}. Use a mixing distribution that stays "
                "within the range of its parameter."
            )
        _compare_means(ask, shares, probabilities @ values, np.abs(values) @ (shares @ probabilities))
    if not hasattr(mixing, "pmf") and len(shares) > 1:
        _check_resolution(shares, probabilities)
    return shares, probabilities, values


def _classes(mixing: Any, classes: int) -> tuple[Floats, Floats]:
    try:
        median = float(mixing.ppf(0.5))
    except (AttributeError, TypeError):
        median = np.nan
    if np.isnan(median):
        raise DataError("mixing must be a frozen scipy.stats distribution with valid parameters, as in gamma(1.2).")
    if hasattr(mixing, "pmf"):
        listed = getattr(getattr(mixing, "dist", mixing), "xk", None)
        if listed is None:
            low, high = mixing.ppf(1e-15), mixing.isf(1e-15)
            check_memory(8 * (high - low), "A class for each value of mixing", "Use a continuous distribution.")
            risks = np.arange(low + (mixing.pmf(low) == 0), high + 1)
        else:
            risks = listed + (mixing.support()[0] - listed[0])
        shares = mixing.pmf(risks) if listed is None else getattr(mixing, "dist", mixing).pk
    else:
        # The trapezoid rule on normal scores converges geometrically, whatever the ends of the support are like.
        scores = np.linspace(-1, 1, classes) * min(_FURTHEST_NORMAL_SCORE, np.sqrt(np.pi * (classes - 1) / 2))
        with np.errstate(all="ignore"):
            risks = np.where(scores < 0, mixing.ppf(ndtr(scores)), mixing.isf(ndtr(-scores)))
        low, high = mixing.support()
        shares = np.exp(-(scores**2) / 2) * np.isfinite(risks)
        risks = risks.clip(low + max(abs(np.spacing(low)), 1e-100) if low > -np.inf else low, np.nextafter(high, low))
    return risks[shares > 0].astype(np.float64), shares[shares > 0] / shares.sum()


class _Conditional:
    """Asks the claim distributions of all classes at once, or one by one if they cannot be built together."""

    def __init__(self, conditional: Callable[[Any], Any], risks: Floats) -> None:
        if not callable(conditional):
            raise DataError("conditional must be a function from the risk to a frozen distribution, such as poisson.")
        try:
            self._parts = [conditional(risks[:, None])]
            together = np.shape(self._parts[0].cdf(np.zeros(2))) == (len(risks), 2)
        except (TypeError, ValueError, AttributeError):
            together = False
        if not together:
            self._parts = [conditional(risk) for risk in risks]
        if not hasattr(self._parts[0], "sf"):
            raise DataError("conditional must return a frozen scipy.stats distribution, as in poisson(risk).")
        self.discrete = hasattr(self._parts[0], "pmf")

    def __call__(self, method: str, *claims: Any) -> Floats:
        """A row for each class."""
        return np.vstack([getattr(part, method)(*claims) for part in self._parts])


def _whole_values(ask: _Conditional, shares: Floats) -> Floats:
    """The counts that hold all but a negligible part of the mixture, as far as there is room."""
    middle = float(np.nan_to_num(ask("median")[shares.argmax(), 0]))
    reaches = np.unique(np.geomspace(1, _MOST_VALUES, 61).round())
    below = shares @ np.nan_to_num(ask("cdf", middle - reaches - 1)) > _NEGLIGIBLE
    above = shares @ np.nan_to_num(ask("sf", middle + reaches)) > _NEGLIGIBLE
    down, up = (reaches[min(side.sum(), len(reaches) - 1)] for side in (below, above))
    values = np.arange(middle - down, middle + up + 1)
    possible = np.flatnonzero(shares @ np.nan_to_num(ask("pmf", values), nan=1) > 0)
    return values[possible[0] : possible[-1] + 1]


def _cells(ask: _Conditional, values: Floats) -> Floats:
    """The probability of being nearest to each value. Each tail is differenced where it is small."""
    borders = np.r_[-np.inf, values[:-1] / 2 + values[1:] / 2, np.inf]
    asked = np.floor(borders) if ask.discrete and (values % 1 == 0).all() else borders
    below, above = ask("cdf", asked), ask("sf", asked)
    return np.where(below[:, 1:] < 0.5, np.diff(below), -np.diff(above)).clip(0)


def _compare_means(ask: _Conditional, shares: Floats, means: Floats, size: float) -> None:
    true, rounded = shares @ ask("mean")[:, 0], shares @ means
    if not abs(true - rounded) <= 1e-6 * size:
        warn(
            "coarse-grid",
            f"Rounding claims to the portfolio's values moves their mean from {true:.7g} to {rounded:.7g}. "
            "Give values that are closer together or reach further.",
        )


def _check_resolution(shares: Floats, probabilities: Floats) -> None:
    """Every other class makes a rule of half the size. The full rule's error is about the square of its error."""
    halves = [shares[start::2] @ probabilities[start::2] / shares[start::2].sum() for start in (0, 1)]
    if np.abs(halves[0] - halves[1]).sum() > 1e-2:
        warn(
            "coarse-grid",
            f"{len(shares):,} classes are too few to stand for the mixing distribution closely. Raise classes.",
        )
