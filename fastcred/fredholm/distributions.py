"""Ask SciPy's distributions, frozen or of the newer kind, on behalf of many risk classes."""

import operator
from typing import Any

import numpy as np
from scipy.special import ndtr

from fastcred.fredholm.memory import check_memory
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError

_NEWER_NAMES = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf", "var": "variance"}
_NEGLIGIBLE = 1e-22
#: Of classes × values.
_MOST_CELLS = 1 << 23


def ask(distribution: Any, method: str, *arguments: Any) -> Any:
    """A list of pairs is a mix: each has a probability, and a distribution or a number."""
    if isinstance(distribution, list | tuple):
        return sum(chance * ask(part, method, *arguments) for chance, part in distribution)
    if not hasattr(distribution, "cdf"):
        return {"cdf": operator.ge, "sf": operator.lt, "pmf": operator.eq}[method](arguments[0], distribution) * 1.0
    found: Any = getattr(distribution, method, None) or getattr(distribution, _NEWER_NAMES.get(method, method), None)
    with np.errstate(all="ignore"):
        return 1 - distribution.cdf(*arguments) if found is None and method == "sf" else found(*arguments)


def is_distribution(given: Any) -> bool:
    """As against a family that still needs its parameters, such as `stats.poisson`."""
    if isinstance(given, list | tuple):
        return bool(given) and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in given)
    return hasattr(given, "cdf") and not isinstance(given, type) and not getattr(given, "numargs", 0)


def listed_values(distribution: Any) -> Any:
    """Those that a discrete distribution names. It is empty for one of whole numbers, and None for a continuous one."""
    if isinstance(distribution, list | tuple):
        parts = [listed_values(part) for _, part in distribution]
        return None if any(part is None for part in parts) else np.concatenate(parts)
    if not hasattr(distribution, "cdf"):
        return np.ravel(distribution) * 1.0
    newer = any("Discrete" in kind.__name__ for kind in type(distribution).__mro__)
    if not (newer or (hasattr(distribution, "pmf") and not hasattr(distribution, "pdf"))):
        return None
    listed = getattr(getattr(distribution, "dist", distribution), "xk", None)
    return np.empty(0) if listed is None else listed + (np.ravel(distribution.support()[0])[0] - listed[0]) * 1.0


def risk_classes(mixing: Any, scores: Floats) -> tuple[Floats, Floats]:
    """The values of Θ and their shares. A continuous Θ is taken at these evenly spaced normal scores."""
    try:
        median = float(ask(mixing, "ppf", 0.5))
    except (AttributeError, TypeError, KeyError):
        median = np.nan
    if np.isnan(median):
        raise DataError("mixing must be a frozen scipy.stats distribution with valid parameters, as in gamma(1.2).")
    if (risks := listed_values(mixing)) is None:
        # The trapezoid rule on normal scores converges geometrically, whatever the ends of the support are like.
        risks = np.where(scores < 0, ask(mixing, "ppf", ndtr(scores)), ask(mixing, "isf", ndtr(-scores)))
        low, high = mixing.support()
        shares = np.exp(-(scores**2) / 2) * np.isfinite(risks)
        risks = risks.clip(low + max(abs(np.spacing(low)), 1e-100) if low > -np.inf else low, np.nextafter(high, low))
    elif len(risks):
        shares = getattr(mixing, "dist", mixing).pk
    else:
        low, high = ask(mixing, "ppf", 1e-15), ask(mixing, "isf", 1e-15)
        check_memory(8 * (high - low), "A class for each value of mixing", "Use a continuous distribution.")
        risks = np.arange(low + (mixing.pmf(low) == 0), high + 1)
        shares = mixing.pmf(risks)
    return risks[shares > 0].astype(np.float64), shares[shares > 0] / shares.sum()


class ByClass:
    """Each class's distribution of claims. All are asked at once, or one by one if they cannot be built together."""

    def __init__(self, given: Any, risks: Floats, shares: Floats, name: str = "conditional") -> None:
        """A distribution that is the same for all stands as one class."""
        self.risks, self.shares, self.name, self._parts = risks, shares, name, [given]
        if is_distribution(given) and name == "sizes":
            self.shares = np.ones(1)
        elif not callable(given):
            raise DataError(f"{name} must be a function from the risk to a frozen distribution, such as poisson.")
        else:
            try:
                self._parts = [given(risks[:, None])]
                together = np.shape(ask(self._parts[0], "cdf", np.full(2, -np.inf))) == (len(risks), 2)
            except (TypeError, ValueError, AttributeError):
                together = False
            self._parts = self._parts if together else [given(risk) for risk in risks]
        if not is_distribution(self._parts[0]):
            raise DataError(f"{name} must return a frozen scipy.stats distribution, as in poisson(risk).")
        self.discrete = listed_values(self._parts[0]) is not None

    def __call__(self, method: str, *claims: Any) -> Floats:
        """A row for each class."""
        rows = np.vstack([ask(part, method, *claims) for part in self._parts])
        if claims and np.isnan(rows).any():
            raise DataError(
                f"The {self.name} distribution is not defined at the risk {self.risks[np.isnan(rows).any(1)][0]:g}. "
                "Use a mixing distribution that stays within the range of its parameter."
            )
        return rows

    def at_values(self, negligible: float = _NEGLIGIBLE) -> tuple[Floats, Floats]:
        """The values of a discrete distribution, as far as they matter or there is room, and their probabilities.

        Only `pmf` is asked: SciPy sums it afresh for each value of `cdf`, if a subclass has nothing else.
        """
        listed, reach = np.unique(np.concatenate(list(map(listed_values, self._parts)))), 16
        if len(listed) and self("pmf", listed).sum(axis=1).min() > 1 - 1e-9:
            return listed, self("pmf", listed)
        if signed := bool(self("cdf", np.array([-1.0])).any()):
            reach //= 2
        values, chances = listed, self("pmf", listed)
        while len(values) * len(chances) < _MOST_CELLS / 2 and reach <= 1 << 18:
            fresh = np.setdiff1d(np.arange(-reach * signed, reach), values)
            values, chances = np.r_[values, fresh], np.c_[chances, added := self("pmf", fresh)]
            if self.shares @ added.sum(axis=1) < negligible and self.shares @ chances.sum(axis=1) > 1 - 1e-9:
                break
            reach *= 2
        order = np.argsort(values)
        margins = (self.shares @ chances)[order]
        needed = (np.cumsum(margins) > 1e-290) & (np.cumsum(margins[::-1])[::-1] > negligible)
        if not needed.any():
            raise DataError(f"The {self.name} distribution has no probability on the whole numbers up to {reach:,}.")
        return values[order[needed]], chances[:, order[needed]]


def check_tail(share: float) -> float:
    """`share` of the target's mean square comes from the very end of the values or of the classes."""
    if not share < 1e-3:
        raise DataError(
            "The claims have no finite variance, or their tail is too long to follow: the part that had to be cut off "
            "matters. Give a limit, a capped target such as 'cap:1000', or a mixing distribution with a lighter tail."
        )
    return share
