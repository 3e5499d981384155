"""The terms of a renewal round, which turn technical premiums into the rates that are charged."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np

from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError, warn
from fastcred.support.wording import figure
from fastcred.values.options import option

#: A share this large is most likely a percentage that lacks its sign.
_SUSPECT_SHARE = 5
_SHARE = "such as 0.25 (or 25% in the command)"


@dataclass(frozen=True)
class Terms:
    """What stands between the technical premium and the rate charged. Rates are per unit of weight.

    Parameters
    ----------
    current
        The column of the renewals that holds today's rate. A blank or 0 is new business, with no limit on change.
    max_rise, max_fall
        The largest change from today's rate, such as 0.25 for 25%.
    floor, ceiling
        The lowest and highest rate for any contract. They overrule the limits on change.
    loading
        The share that is added to every premium, before any limit.
    rebalance
        Scale all premiums by one factor, so that after the limits the book collects its loaded technical total.

    Examples
    --------
    >>> import fastcred as fc
    >>> panel = fc.Panel(fc.thyrion())
    >>> priced = fc.BuhlmannStraub().fit(panel).predict(panel, terms=fc.Terms(ceiling=0.5, loading=0.1))
    >>> float(priced["charged"].max())
    0.5
    """

    current: str | None = None
    max_rise: float | None = None
    max_fall: float | None = None
    floor: float | None = None
    ceiling: float | None = None
    loading: float = 0
    rebalance: bool = False

    def __post_init__(self) -> None:
        for name, allowed, wanted in (
            ("max_rise", lambda value: value >= 0, f"a share from 0 up, {_SHARE}"),
            ("max_fall", lambda value: 0 <= value <= 1, f"a share from 0 to 1, {_SHARE}"),
            ("floor", lambda value: value >= 0, "a rate from 0 up"),
            ("ceiling", lambda value: value > 0, "a rate above 0"),
            ("loading", lambda value: value > -1, f"a share above -1, {_SHARE}"),
        ):
            if (value := getattr(self, name)) is None and name != "loading":
                continue
            if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value) and allowed(value)):
                raise DataError(f"{option(name)} is {value!r}. Give {wanted}.")
            object.__setattr__(self, name, float(value))
        if not isinstance(self.rebalance, bool | np.bool_):
            raise DataError(f"rebalance is {self.rebalance!r}. Give True or False.")
        if not isinstance(self.current, str | None):
            raise DataError(f"current is a {type(self.current).__name__}. Give the name of a column of the renewals.")
        if self.current is None and (self.max_rise is not None or self.max_fall is not None):
            raise DataError(f"A limit on change needs today's rates. Name their column with {option('current')}.")
        if self.floor is not None and self.ceiling is not None and self.floor > self.ceiling:
            raise DataError(
                f"The floor, {figure(self.floor)}, is above the ceiling, {figure(self.ceiling)}. Swap them."
            )
        for name in ("max_rise", "loading"):
            if (value := getattr(self, name) or 0) >= _SUSPECT_SHARE:
                warn(
                    "large-share",
                    f"{option(name)} is {value:g}, which means {value:.0%}. For {value:g}%, give {value / 100:g}.",
                )


@dataclass(frozen=True, eq=False)
class Book:
    """Priced contracts under some terms."""

    terms: Terms
    #: The premium with its loading.
    loaded: Floats
    #: What a rate is multiplied by to give income.
    weight: Floats
    #: Today's rate, or NaN if there is none.
    current: Floats
    #: What the limits on change alone allow.
    least: Floats
    most: Floats

    @classmethod
    def of(cls, terms: Terms, columns: Mapping[str, Array], current: Floats | None) -> "Book":
        premium = columns["premium"]
        weight = columns["next_weight"] if "next_weight" in columns else columns["weight"] / columns["periods"].clip(1)
        current = np.full(len(premium), np.nan) if current is None else np.where(current > 0, current, np.nan)
        # Where a rate or a limit is absent, fmax and fmin pass over the NaN.
        least = np.fmax(current * (np.nan if terms.max_fall is None else 1 - terms.max_fall), -np.inf)
        most = np.fmin(current * (np.nan if terms.max_rise is None else 1 + terms.max_rise), np.inf)
        return cls(terms, premium * (1 + terms.loading), weight, current, least, most)

    @property
    def floor_and_ceiling(self) -> tuple[float, float]:
        floor, ceiling = self.terms.floor, self.terms.ceiling
        return -np.inf if floor is None else floor, np.inf if ceiling is None else ceiling

    def bounds(self) -> tuple[Floats, Floats]:
        return self.least.clip(*self.floor_and_ceiling), self.most.clip(*self.floor_and_ceiling)

    def wanted(self, factor: float) -> Floats:
        """The rates before any limit. Scaling a negative premium would work against the rest, so it stays."""
        return np.where(self.loaded > 0, factor * self.loaded, self.loaded)

    def charged(self, factor: float) -> Floats:
        return self.wanted(factor).clip(*self.bounds())
