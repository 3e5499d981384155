"""Jewell's hierarchical model, at any depth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Estimation, on, together
from fastcred.core.portfolio import TooLittleData
from fastcred.ids.identity import number_ids
from fastcred.models.buhlmann_straub import METHODS, estimate_linear
from fastcred.models.command_options import BUILT_IN
from fastcred.models.hierarchical.contracts import Contracts, survey_contracts
from fastcred.models.hierarchical.fit import HierarchicalFit, Level
from fastcred.models.hierarchical.variances import Tier, estimate_tiers
from fastcred.models.shared.cautions import review_functions
from fastcred.models.shared.floor import check_allow_negative
from fastcred.models.shared.functions import FunctionLike, as_function
from fastcred.models.shared.labels import rows_at
from fastcred.models.shared.model import Model
from fastcred.models.shared.observables import Observable, as_observable
from fastcred.models.shared.portfolio import NOTHING_GIVEN, Given, as_parameter
from fastcred.panel.engine.store import Store
from fastcred.support.arrays import Array, frozen
from fastcred.support.errors import DataError, Note
from fastcred.support.wording import check_choice
from fastcred.values.column_names import column_names, find_column


@dataclass(frozen=True, kw_only=True)
class Hierarchical(Given, Model[HierarchicalFit]):
    """Contracts within nested groups, each of which leans on the one above it.

    Parameters
    ----------
    levels
        The columns of the levels above the contract, outermost first. With none, this is Bühlmann-Straub.
    method
        The estimator of the variances: "buhlmann-gisler", "ohlsson" or "iterative".
    function, target
        The function of the ratio to rate on, such as "cap:1000", and the one to forecast. Each is by default
        the ratio itself.
    formula
        "projection" is the best linear premium. "printed" is the contract formula of Atanasiu's Theorem 4.1,
        which uses the contract's own data alone.
    allow_negative
        Leave premiums below zero as the formula gives them. By default they are held at zero, unless a target is
        negative.
    collective_mean, within_variance, between_variance, complement
        As in `BuhlmannStraub`. The between variance is that of the contracts of one innermost group.
    level_variances
        Known variances of any of the levels, by name.

    Examples
    --------
    >>> import fastcred as fc
    >>> panel = fc.Panel(fc.simulate("motor", contracts=2000))
    >>> fc.Hierarchical(levels=["usage"]).fit(panel).premiums("usage")["usage"].tolist()
    ['business', 'commuting', 'leisure']
    """

    levels: Sequence[str]
    method: str = "buhlmann-gisler"
    function: FunctionLike | None = None
    target: FunctionLike | None = None
    formula: str = "projection"
    allow_negative: bool = False
    level_variances: Mapping[str, float] | None = field(default=None, hash=False)

    command_options = BUILT_IN["hierarchical"]

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", column_names("levels", self.levels, may_be_empty=True))
        check_allow_negative(self.allow_negative)
        check_choice("method", self.method, METHODS)
        check_choice("formula", self.formula, ("projection", "printed"))
        super().__post_init__()
        if (known := self.level_variances) is not None:
            if not isinstance(known, Mapping) or not set(known) <= set(self.levels):
                raise DataError(
                    f"level_variances is {known!r}. Give a dict with keys among {list(self.levels)}. "
                    "The contracts' own variance is between_variance."
                )
            checked = {name: as_parameter(f"The variance of {name!r}", value) for name, value in known.items()}
            object.__setattr__(self, "level_variances", checked)
        if as_function(self.function) != as_function(self.target) and (known or self._given_part() != NOTHING_GIVEN):
            raise DataError(
                "Known parameters and complement need the function to be the target, since the covariances of two "
                "different ones are estimated along with the variances. Leave out those settings, or the function."
            )

    @staticmethod
    def _read_option(name: str, value: Any) -> Any:
        if name != "level_variances":
            return Given._read_option(name, value)
        try:
            return {level: float(number) for level, number in (pair.rsplit("=", 1) for pair in value)}
        except ValueError:
            raise ValueError("Give each level with its variance, such as region=100,district=16.") from None

    def _suited_to(self, store: Store) -> Self:
        """Last levels that only name the contract, as actuar's formulas do, are left out."""
        levels = list(self.levels)
        contract = set(store.settings.roles.contract)
        while contract <= {find_column(name, store.names) for name in levels}:
            if find_column(last := levels.pop(), store.names) not in contract:
                raise DataError(f"levels has {last!r} below the contract. List the levels above it, outermost first.")
        return replace(self, levels=levels)

    def _needs(self) -> Needs:
        return Needs(labels=tuple(self.levels))

    def _forecasts(self) -> Observable:
        return as_observable(self.target)

    def _estimate(self, outline: Outline) -> Estimation[HierarchicalFit]:
        function, target = as_function(self.function), as_function(self.target)
        known = self.level_variances or {}
        contracts, doubts = yield from survey_contracts(outline, function, target, self._given_part())
        if self.levels and contracts.plain.freedom == 0 and self.between_variance is None:
            return (yield from self._without_last_level(outline))
        paths, parents = _tree(rows_at(outline.groups, contracts.present)) if self.levels else ([], [])
        tiers = yield from estimate_tiers(contracts, parents, self.levels, self.method, self._given_part(), known)
        root = tiers[0].parents
        means = float(root.mean[0]), float((root.target_mean if function != target else root.mean)[0])
        if (chosen := self._chosen_mean(contracts.rated)) is not None:
            means = chosen, chosen
        levels = zip(self.levels, _descend(paths, parents, tiers, means, paired=function != target), strict=True)
        fit = HierarchicalFit(
            portfolio=contracts.forecast,
            notes=(*doubts, *(note for tier in tiers for note in tier.notes)),
            method=self.method,
            formula=self.formula,
            function=function,
            target=target,
            collective_mean=means[1],
            within_variance=self._within(contracts.rated),
            between_variance=tiers[-1].variance,
            function_mean=means[0],
            _check_sign=contracts.check_sign,
            _slope=tiers[-1].slope,
            _levels=tuple(replace(level, variance_given=name in known) for name, level in levels),
            _given=self._given_part(),
        )
        if function != target:
            fit = yield from _balance(fit, contracts)
        given = as_observable(function), as_observable(target)
        review = review_functions(fit, outline, given[:1] if function != target else (), given)
        work: dict[str, Estimation[object]] = {"fit": fit._hold(outline, self.allow_negative), "notes": review}
        if function != target and not self.levels:  # only then is there a curve to draw it beside
            work["linear"] = on(target.applied_to, estimate_linear(fit.portfolio))
        found = yield from together(work)
        linear_mean = found["linear"].collective_mean if "linear" in found else None
        return replace(found["fit"], notes=(*found["fit"].notes, *found["notes"]), _linear_mean=linear_mean)

    def _without_last_level(self, outline: Outline) -> Estimation[HierarchicalFit]:
        if self.levels[-1] in (self.level_variances or {}):
            raise TooLittleData(
                f"No two contracts with data share a label of {self.levels[-1]!r}, so the variance between them "
                "cannot be estimated. Give between_variance too."
            )
        shorter = replace(self, levels=self.levels[:-1])
        narrow, codes = outline.narrowed(shorter.levels)
        fit = yield from on(partial(Block.regrouped, new_codes=codes), shorter._estimate(narrow))
        note = f"No two contracts with data share a label of {self.levels[-1]!r}, so that level is the contract itself."
        return replace(fit, notes=(Note("idle-level", note), *fit.notes))


def _balance(fit: HierarchicalFit, contracts: Contracts) -> Estimation[HierarchicalFit]:
    """Move every premium alike, so that they add up to the target. The function's credibilities do not see to it."""
    (constant, slope), plain = fit._terms(), contracts.plain
    rated, forecast = np.array([fit.function_mean]), np.array([fit.collective_mean])
    if fit._levels and fit.formula == "projection":
        rated, forecast = fit._levels[-1].function_premium, fit._levels[-1].premium
    surplus = plain.weight * (forecast - fit.portfolio.mean)
    if np.isfinite(constant):
        # A contract's W z is W − K z, so the groups' sums by weight and by credibility are enough.
        trusted = yield from contracts.weigh(constant)
        surplus += slope * (plain.weight * (plain.mean - rated) - constant * trusted.weight * (trusted.mean - rated))
    shift = float(surplus.sum()) / fit.portfolio.weight
    levels = tuple(replace(level, premium=frozen(level.premium - shift)) for level in fit._levels)
    return replace(fit, collective_mean=fit.collective_mean - shift, _levels=levels)


def _tree(leaves: pa.Table) -> tuple[list[pa.Table], list[Array]]:
    """By level: each node's path, and its parent. Paths tell apart labels that repeat under different parents."""
    paths, parents = [leaves], list[Array]()
    while paths[0].num_columns > 1:
        above = paths[0].remove_column(paths[0].num_columns - 1)
        numbering = number_ids(above)
        paths.insert(0, above.take(numbering.first_rows))
        parents.insert(0, numbering.codes)
    return paths, [np.zeros(paths[0].num_rows, np.int32), *parents]


def _descend(
    paths: list[pa.Table], parents: list[Array], tiers: list[Tier], means: tuple[float, float], *, paired: bool
) -> tuple[Level, ...]:
    rated, forecast, levels = np.array(means[:1]), np.array(means[1:]), []
    for labels, parent, tier, below in zip(paths, parents, tiers, tiers[1:], strict=False):
        weight, mean, prior = below.parents.weight, below.parents.mean, rated[parent]
        factor = frozen(weight / (weight + tier.constant))
        rated = frozen((1 - factor) * prior + factor * mean)
        forecast = frozen(forecast[parent] + tier.slope * factor * (mean - prior)) if paired else rated
        levels.append(Level(labels, tier.variance, tier.slope, weight, mean, factor, rated, forecast))
    return tuple(levels)
