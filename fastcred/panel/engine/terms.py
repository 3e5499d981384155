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
        With "renewals", new business is left at its loaded premium.
    min_experience, max_experience
        Bounds on the experience factor, such as 0.5 and 2. They come first, and need a fit with a tariff.
    target_change
        Rebalance so that the renewals' income changes by this share, and leave new business alone.
    expense, minimum
        In money for each contract, and last of all: a fixed amount to add, and the least amount to charge.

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
    rebalance: bool | str = False
    min_experience: float | None = None
    max_experience: float | None = None
    target_change: float | None = None
    expense: float | None = None
    minimum: float | None = None

    def __post_init__(self) -> None:
        for name, allowed, wanted in (
            ("max_rise", lambda value: value >= 0, f"a share from 0 up, {_SHARE}"),
            ("max_fall", lambda value: 0 <= value <= 1, f"a share from 0 to 1, {_SHARE}"),
            ("floor", lambda value: value >= 0, "a rate from 0 up"),
            ("ceiling", lambda value: value > 0, "a rate above 0"),
            ("loading", lambda value: value > -1, f"a share above -1, {_SHARE}"),
            ("target_change", lambda value: value > -1, f"a share above -1, {_SHARE}"),
            ("min_experience", lambda value: 0 <= value <= 1, "a factor from 0 to 1, such as 0.5"),
            ("max_experience", lambda value: value >= 1, "a factor from 1 up, such as 2"),
            ("expense", lambda value: value >= 0, "an amount from 0 up"),
            ("minimum", lambda value: value >= 0, "an amount from 0 up"),
        ):
            if (value := getattr(self, name)) is None and name != "loading":
                continue
            if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value) and allowed(value)):
                raise DataError(f"{option(name)} is {value!r}. Give {wanted}.")
            object.__setattr__(self, name, float(value))
        if not (isinstance(self.rebalance, bool | np.bool_) or self.rebalance == "renewals"):
            raise DataError(f"rebalance is {self.rebalance!r}. Give True or False, or 'renewals'.")
        if self.current is None and self.target_change is not None:
            raise DataError(f"A target change needs today's rates. Name their column with {option('current')}.")
        if not isinstance(self.current, str | None):
            raise DataError(f"current is a {type(self.current).__name__}. Give the name of a column of the renewals.")
        if self.current is None and (self.max_rise is not None or self.max_fall is not None):
            raise DataError(f"A limit on change needs today's rates. Name their column with {option('current')}.")
        if self.floor is not None and self.ceiling is not None and self.floor > self.ceiling:
            raise DataError(
                f"The floor, {figure(self.floor)}, is above the ceiling, {figure(self.ceiling)}. Swap them."
            )
        for name in ("max_rise", "loading", "target_change"):
            if (value := getattr(self, name) or 0) >= _SUSPECT_SHARE:
                warn(
                    "large-share",
                    f"{option(name)} is {value:g}, which means {value:.0%}. For {value:g}%, give {value / 100:g}.",
                )

    @property
    def _rebalances(self) -> bool:
        return bool(self.rebalance) or self.target_change is not None

    @property
    def _bounds_experience(self) -> bool:
        return self.min_experience is not None or self.max_experience is not None


@dataclass(frozen=True, eq=False)
class Book:
    """Priced contracts under some terms."""

    terms: Terms
    #: The premium with its loading.
    loaded: Floats
    #: The same with its experience factor within bounds, and whether rebalancing moves it.
    bounded: Floats
    moves: Array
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
        bounded = loaded = premium * (1 + terms.loading)
        if terms._bounds_experience:
            experience = columns["experience"].clip(terms.min_experience or -np.inf, terms.max_experience or np.inf)
            bounded = np.where(
                experience == columns["experience"], loaded, experience * columns["tariff"] * (1 + terms.loading)
            )
        moves = bounded > 0  # scaling a negative premium would work against the rest
        if terms.rebalance == "renewals" or terms.target_change is not None:
            moves &= ~np.isnan(current) if terms.current else columns["periods"] > 0
        return cls(terms, loaded, bounded, moves, weight, current, least, most)

    @property
    def aim(self) -> float:
        """The income that rebalancing is to bring in."""
        if self.terms.target_change is None:
            return float(self.weight @ self.loaded)
        rates = np.where(np.isnan(self.current), self.charged(1.0), self.current * (1 + self.terms.target_change))
        return float(self.weight @ rates)

    @property
    def floor_and_ceiling(self) -> tuple[float, float]:
        floor, ceiling = self.terms.floor, self.terms.ceiling
        return -np.inf if floor is None else floor, np.inf if ceiling is None else ceiling

    def bounds(self) -> tuple[Floats, Floats]:
        return self.least.clip(*self.floor_and_ceiling), self.most.clip(*self.floor_and_ceiling)

    def wanted(self, factor: float) -> Floats:
        """The rates before any limit."""
        return np.where(self.moves, factor * self.bounded, self.bounded)

    def charged(self, factor: float) -> Floats:
        return self.wanted(factor).clip(*self.bounds())

    def amounts(self, rates: Floats) -> Floats:
        return np.maximum(rates * self.weight + (self.terms.expense or 0.0), self.terms.minimum or -np.inf)
