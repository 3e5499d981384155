"""Fit each model to what was known before a period, and forecast that period."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import capped
from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Estimation, Pass, Summaries, Totals, together
from fastcred.core.portfolio import TooLittleData
from fastcred.evaluation.candidates import Candidate
from fastcred.evaluation.target import Target
from fastcred.ids.identity import describe_id
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError, collected_warnings
from fastcred.tariff.development import Development


@dataclass(frozen=True, eq=False)
class _View:
    """The panel as one model would have read it, with its own labels and regressors alone."""

    outline: Outline
    codes: Array
    needs: Needs

    @classmethod
    def of(cls, outline: Outline, needs: Needs, known: Array | None = None) -> "_View":
        """`known` marks the groups to list. Blocks must then hold no others."""
        if known is None or not needs.labels:
            return cls(*outline.narrowed(needs.labels), needs)
        narrow, codes = replace(outline, groups=outline.groups.filter(known)).narrowed(needs.labels)
        return cls(narrow, codes[np.cumsum(known) - 1], needs)

    def __call__(self, block: Block) -> Block:
        if block.group is None and not (block.numbers or block.upcoming):
            return block  # with all that it has worked out already
        wanted = (*self.needs.numbers, self.outline.counts)
        return replace(
            block,
            group=frozen(self.codes[block.group], np.int32) if self.needs.labels else None,
            row_group=None,
            numbers={name: column for name, column in block.numbers.items() if name in wanted},
            upcoming={name: column for name, column in block.upcoming.items() if name in self.needs.numbers},
            known_experience=block.experience,
        )


@dataclass(frozen=True, eq=False)
class _GroupSizes(Totals):
    by_group: Array


def _past(block: Block, period: int) -> Block:
    """Contracts that came later are gone too: even their number was not known."""
    past = block.before(period)
    return past if past.lengths.all() else past.take(np.flatnonzero(past.lengths))


def _count_members(period: int, groups: int, block: Block) -> _GroupSizes:
    group = _past(block, period).group
    assert group is not None
    return _GroupSizes(np.bincount(group, minlength=groups))


def _share_past(period: int, views: Sequence[_View], steps: Mapping[int, Pass], block: Block) -> Summaries:
    past = _past(block, period)
    return Summaries({place: step(views[place](past)) for place, step in steps.items() if past.contracts})


def fit_before(period: int, candidates: Sequence[Candidate], outline: Outline) -> Estimation[list[Any]]:
    """Each candidate's fit, or the `TooLittleData` that says why it has none."""
    known, outline = None, replace(outline, is_cut_short=True)
    if outline.groups.num_columns:
        known = (yield partial(_count_members, period, outline.groups.num_rows)).by_group > 0
    views = [_View.of(outline, candidate.needs, known) for candidate in candidates]

    def attempt(candidate: Candidate, view: _View) -> Estimation[Any]:
        try:
            return (yield from candidate.estimate(view.outline))
        except DataError as error:
            message = f"{candidate.name} cannot be fitted to the periods before {outline.scale.label(period)}. {error}"
            if isinstance(error, TooLittleData):
                return TooLittleData(message)
            raise DataError(message) from None

    attempts = dict(enumerate(map(attempt, candidates, views)))
    return list((yield from together(attempts, partial(_share_past, period, views))).values())


class Forecasts(NamedTuple):
    """By row of the held-out period."""

    #: The position of its contract in the block.
    owner: Array
    is_new: Array
    #: Its contract's mean weight over the earlier periods, and 0 with none.
    size: Floats
    weight: Floats
    actual: Floats
    #: A row for each candidate.
    premiums: Floats
    period: Array
    #: As `Block.factors`.
    factors: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Holdout:
    """One period, and the fits that never saw it."""

    period: int
    candidates: Sequence[Candidate]
    fits: Sequence[Any]
    outline: Outline
    target: Target
    development: Development | None = None
    #: The places of a model and of the rates that it is set against.
    rivals: tuple[int, int] | None = None
    #: With a cap, the capped claims are scored, and the forecasts are without the load for the excess.
    cap: float | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_pricers"}  # they need not pickle

    @cached_property
    def _pricers(self) -> list[tuple[_View, Pricer]]:
        outline = replace(self.outline, forecast_period=self.period)
        rules = [self._rule_of(fit) for fit in self.fits]
        views = [_View.of(outline, rule._needs()) for rule in rules]
        return [(view, rule._pricer(view.outline)) for view, rule in zip(views, rules, strict=True)]

    def _rule_of(self, fit: Any) -> Any:
        rule = fit._full_rule
        if self.cap is None or fit.claim_cap != self.cap:
            return rule
        return replace(rule, tariff=replace(rule.tariff, excess_load=0.0, loaded=()))

    def forecast(self, block: Block) -> Forecasts | None:
        """None if the block has no row in the period."""
        held = block.keep_rows(block.period == self.period)
        if not held.rows:
            return None
        history = block.before(self.period)
        if held.rows < block.contracts:
            history = history.take(held.owner)
        # The period's regressors are known when it is priced, but its number of claims is not.
        upcoming = {name: column for name, column in held.numbers.items() if name != self.outline.counts}
        # A label that was taken during the period may be the outcome of its claims.
        parts = held.parts and held.parts.changed(share=held.parts.columns["share"] * held.parts.columns["opens"])
        history = replace(history, upcoming=upcoming, next_factors=held.factors, next_parts=parts)
        premiums = np.empty((len(self.candidates), held.rows))
        with collected_warnings():  # sectors that a fit has not seen are part of the test
            for candidate, (view, pricer), row in zip(self.candidates, self._pricers, premiums, strict=True):
                row[:] = pricer(candidate.view.applied_to(view(history)))["premium"]
                if not np.isfinite(row).all():
                    remedy = "Leave that model out."
                    if self.rivals and candidate is self.candidates[-1]:
                        remedy = "Give a rate above 0 in every row of the periods that are forecast."
                    raise DataError(
                        f"{candidate.name} gives contract {describe_id(history.ids, int(np.isfinite(row).argmin()))} "
                        f"no finite premium for period {self.outline.scale.label(self.period)}. {remedy}"
                    )
        if self.development is not None:
            premiums *= self.development.of_rows(held, self.outline)
        if self.cap is not None:  # a fit with no such cap sheds the book's average load
            load = next(fit.excess_load for fit in self.fits if fit.claim_cap == self.cap)
            premiums[[fit.claim_cap != self.cap for fit in self.fits]] /= 1 + load
        size = history.experience.weight / np.maximum(history.lengths, 1)
        is_new, actual = history.lengths == 0, self.target.of(capped(self.cap, held))
        return Forecasts(held.owner, is_new, size, held.weight, actual, premiums, held.period, held.factors)
