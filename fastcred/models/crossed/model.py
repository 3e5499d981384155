"""Dannenburg's crossed classification, with an effect for each criterion and one for the contract."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Estimation, ask, together
from fastcred.ids.labels import list_groups
from fastcred.models.buhlmann_straub import credibility_constant
from fastcred.models.command_options import BUILT_IN
from fastcred.models.crossed.effects import solve_effects
from fastcred.models.crossed.fit import Criterion, CrossedFit
from fastcred.models.crossed.layout import Layout
from fastcred.models.crossed.variances import contract_variance, criterion_variances
from fastcred.models.shared.floor import check_allow_negative, count_negative_claims
from fastcred.models.shared.group_sums import tally_contracts
from fastcred.models.shared.labels import no_variance, rows_at
from fastcred.models.shared.model import Model
from fastcred.models.shared.portfolio import survey_portfolio
from fastcred.support.arrays import frozen
from fastcred.support.errors import DataError, coded
from fastcred.support.wording import figure
from fastcred.values.column_names import column_names


@dataclass(frozen=True, kw_only=True)
class Crossed(Model[CrossedFit]):
    """A ratio is the collective mean, plus an effect for each of the contract's labels, plus its own, plus noise.

    Parameters
    ----------
    criteria
        The columns that classify contracts.
    within_variance, between_variance, criterion_variances
        Known variances: of the noise at a weight of 1, of the contracts' own effects, and of each criterion's
        effects by its name. Those left out are estimated by moments.
    allow_negative
        Leave premiums below zero as the formula gives them. By default they are held at zero, unless a claim is
        negative.

    Examples
    --------
    >>> import fastcred as fc
    >>> panel = fc.Panel(fc.simulate("motor", contracts=2000))
    >>> list(fc.Crossed(criteria=["usage", "zone"]).fit(panel).effects("zone"))
    ['zone', 'effect', 'premium']
    """

    criteria: Sequence[str]
    within_variance: float | None = None
    between_variance: float | None = None
    criterion_variances: Mapping[str, float] | None = field(default=None, hash=False)
    allow_negative: bool = False

    command_options = BUILT_IN["crossed"]

    def __post_init__(self) -> None:
        check_allow_negative(self.allow_negative)
        settle = partial(object.__setattr__, self)
        settle("criteria", column_names("criteria", self.criteria))
        for name in ("within_variance", "between_variance"):
            if getattr(self, name) is not None:
                settle(name, _as_variance(name, getattr(self, name)))
        if (given := self.criterion_variances) is not None:
            if not isinstance(given, Mapping) or set(given) != set(self.criteria):
                raise DataError(f"criterion_variances is {given!r}. Give a dict with the keys {list(self.criteria)}.")
            checked = {name: _as_variance(f"The variance of {name!r}", given[name]) for name in self.criteria}
            settle("criterion_variances", checked)

    def _needs(self) -> Needs:
        return Needs(labels=tuple(self.criteria))

    def _estimate(self, outline: Outline) -> Estimation[CrossedFit]:
        weigh = partial(tally_contracts, outline.groups.num_rows)
        plain = ask(partial(weigh, math.inf, 0.0))
        first = yield from together({0: survey_portfolio(outline), 1: plain, 2: ask(count_negative_claims)})
        portfolio, (present, cells) = first[0], first[1].sums()
        groups = rows_at(outline.groups, present)
        labels, codes = zip(*(list_groups(groups.select([name])) for name in self.criteria), strict=True)
        within = portfolio.within_variance if self.within_variance is None else self.within_variance
        between, notes = self.between_variance, []
        if between is None:
            between = contract_variance(cells, codes, within, self.criteria) if portfolio.varies else 0.0
            if between <= 0:
                notes.append(no_variance("contracts with the same labels", between, "They get zero credibility."))
                between = 0.0
        # Weighing contracts by their credibility eliminates their own effects from the equations.
        if math.isfinite(constant := credibility_constant(within, between)):
            _, cells = (yield partial(weigh, constant, portfolio.mean)).sums()
        layout, below = Layout.of(cells, codes), between if math.isfinite(constant) else within
        if self.criterion_variances is not None:
            variances = np.array(list(self.criterion_variances.values()))
        elif portfolio.varies:
            variances, more = criterion_variances(layout, below, self.criteria)
            notes += more
        else:
            variances = np.zeros(len(codes))
        mean, effects = solve_effects(layout, below, variances)
        criteria = tuple(map(Criterion, labels, variances.tolist(), map(frozen, effects)))
        check_sign = not first[2].count
        lowest = _note_if_negative(mean, criteria) if check_sign else []
        fit = CrossedFit(
            portfolio=portfolio,
            notes=(*notes, *lowest),
            collective_mean=mean,
            within_variance=within,
            between_variance=between,
            _criteria=criteria,
            _check_sign=check_sign,
        )
        # A premium lies between its prior and the contract's own mean.
        return (yield from fit._hold(outline, self.allow_negative, count=bool(lowest)))


def _as_variance(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise DataError(f"{name} is {value!r}. Give a finite number, zero or more.")
    return float(value)


def _note_if_negative(mean: float, criteria: Sequence[Criterion]) -> list[str]:
    lowest = mean + sum(float(criterion.effects.min()) for criterion in criteria)
    if lowest >= -1e-9 * abs(mean):
        return []
    labels = (f"{each.name} {each.labels[0][int(each.effects.argmin())].as_py()!r}" for each in criteria)
    return coded(
        "negative-premium",
        f"A contract with {' and '.join(labels)} would start from a negative premium ({figure(lowest)}).",
    )
