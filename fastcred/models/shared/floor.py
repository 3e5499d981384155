"""Hold a linear formula's premiums at zero, where nothing that it forecasts was negative."""

import threading
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Totals
from fastcred.ids.identity import describe_id
from fastcred.models.shared.fit import Fit
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError, Note, collected_warnings, warn
from fastcred.support.wording import count_of, figure

#: How every note on the sign of the premiums starts.
SIGN_NOTE = "The formula gives a negative premium"
_HELD = "Such premiums are held at zero, which raises the total; allow_negative=True (--allow-negative) leaves them."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FlooredFit(Fit):
    """A fit whose formula can fall below zero. It supplies the formula, and gets the pricing."""

    #: What to do about negative premiums.
    _sign_remedy: ClassVar[str]

    #: Format 1 had no floor.
    _held_at_zero: bool = False

    @abstractmethod
    def _formula(self, outline: Outline) -> Pricer:
        """As `_pricer`, with no floor."""

    @abstractmethod
    def _formula_contributions(self, block: Block, outline: Outline) -> Floats:
        """As `_contributions`, with no floor."""

    @abstractmethod
    def _expects_no_negative(self) -> bool:
        """Whether nothing that the fit forecasts was negative."""

    def _floored(self, premiums: Floats) -> Floats:
        return np.maximum(premiums, 0.0) if self._held_at_zero else premiums

    def _negative(self, premiums: Floats) -> Array:
        return premiums < -1e-12 * abs(self._typical_premium())

    def _sign_advice(self) -> str:
        return f"{_HELD} {self._sign_remedy}" if self._held_at_zero else self._sign_remedy

    def _pricer(self, outline: Outline) -> Pricer:
        formula, first = self._formula(outline), threading.Lock()
        if not self._expects_no_negative():
            return formula

        def price(block: Block) -> dict[str, Floats]:
            columns = dict(formula(block))
            premiums = columns["premium"]
            if premiums.min(initial=0) < 0:
                # A block knows nothing of the others, so only a fit's note has the full count.
                if (count := int(self._negative(premiums).sum())) and first.acquire(blocking=False):
                    worst = int(premiums.argmin())
                    warn(
                        "negative-premium",
                        f"Some premiums are negative by the formula: at least {count:,}, such as "
                        f"{figure(premiums[worst])} for contract {describe_id(block.ids, worst)}. "
                        f"{self._sign_advice()}",
                    )
                columns["premium"] = self._floored(premiums)
            return columns

        return price

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        """Where the floor takes up some of the way from the base to the premium, each period gives up its share."""
        parts = self._formula_contributions(block, outline)
        if not self._held_at_zero:
            return parts
        formula = Formula(self, outline)
        base, premium = formula.without_history(block), formula(block)
        way, held_way = premium - base, self._floored(premium) - self._floored(base)
        return parts * np.divide(held_way, way, out=np.ones(len(way)), where=way != 0)[block.owner] + 0.0

    def _hold(self, outline: Outline, allow_negative: bool, *, count: bool = True) -> Estimation[Self]:
        """The fit with its floor, and a note that counts the panel's premiums that meet it."""
        if not self._expects_no_negative():
            return self
        fit = replace(self, _held_at_zero=not allow_negative)
        if count and (negative := (yield partial(_count_negative, Formula(fit, outline))).count):
            note = Note("negative-premium", f"{SIGN_NOTE} for {count_of(negative, 'contract')}. {fit._sign_advice()}")
            return replace(fit, notes=(*fit.notes, note))
        return fit


@dataclass(frozen=True, eq=False)
class Formula:
    """A fit's premiums with no floor and no warning, for use in a pass."""

    fit: FlooredFit
    outline: Outline

    def __getstate__(self) -> dict[str, Any]:
        return {"fit": self.fit, "outline": self.outline}  # the pricer need not pickle

    @cached_property
    def _price(self) -> Pricer:
        return self.fit._formula(self.outline)

    def __call__(self, block: Block) -> Floats:
        with collected_warnings():
            return self._price(block)["premium"]

    def without_history(self, block: Block) -> Floats:
        return self(block.without_rows())


@dataclass(frozen=True, eq=False)
class Negatives(Totals):
    count: int


def count_negative_claims(block: Block) -> Negatives:
    return Negatives(int(np.count_nonzero(block.values < 0)))


def _count_negative(formula: Formula, block: Block) -> Negatives:
    return Negatives(int(formula.fit._negative(formula(block)).sum()))


def check_allow_negative(given: object) -> None:
    if not isinstance(given, bool | np.bool_):
        raise DataError(f"allow_negative is {given!r}. Give True or False.")
