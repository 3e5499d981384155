"""De Vylder's (1977) answer to Straub's question: a share for each criterion's mean."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Estimation, ask, together
from fastcred.core.rating_tables import Tables
from fastcred.ids.identity import number_ids
from fastcred.ids.labels import list_groups
from fastcred.models.buhlmann_straub import METHODS, credibility_constant, estimate_between
from fastcred.models.command_options import BUILT_IN
from fastcred.models.iterative.sets import Sets, find_sets
from fastcred.models.iterative.tables import iterative_tables
from fastcred.models.shared.cautions import UnseenLabels
from fastcred.models.shared.charts import (
    LINEAR_RULE,
    Chart,
    Scene,
    credibility_at,
    credibility_chart,
    group_charts,
)
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.group_sums import groups_of, tally_contracts
from fastcred.models.shared.labels import labelled_frame, rows_at
from fastcred.models.shared.model import Model
from fastcred.models.shared.portfolio import NOTHING_GIVEN, Given, by_premium, likely_between, survey_given
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.models.shared.tables.readings import add_readings
from fastcred.panel.engine.intervals import Errors
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.wording import check_choice, count_of
from fastcred.values.column_names import column_names
from fastcred_kernels import shares

#: A known mean is as good as one that was estimated from this much credibility.
_ENDLESS = 1e100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IterativeFit(Fit):
    """What `Iterative.fit` returns.

    Examples
    --------
    >>> import fastcred as fc
    >>> fit = fc.Iterative(criteria=["usage"]).fit(fc.Panel(fc.simulate("motor", contracts=2000)))
    >>> fit.method
    'buhlmann-gisler'
    """

    kind = "iterative"
    title = "Iterative credibility"

    method: str
    collective_mean: float
    within_variance: float
    between_variance: float
    #: Each combination of labels that had data, with its contracts' Σ z and z-weighted mean. If the between
    #: variance is zero, their weights stand in for z.
    _cells: pa.Table
    _weights: Floats
    _means: Floats
    _given: Given = NOTHING_GIVEN
    #: By cell: its weight, if the collective mean is weighted by exposure.
    _exposures: Floats | None = None

    def means(self, criterion: str) -> Any:
        """A pandas frame of the criterion's labels as text, their contracts' Σ z (`weight`) and z-weighted mean."""
        if criterion not in self._cells.column_names:
            raise DataError(f"The fit has no criterion {criterion!r}. Choose one of {self._cells.column_names}.")
        labels, codes = list_groups(self._cells.select([criterion]))
        weight = frozen(np.bincount(codes, self._weights))
        deviation = np.bincount(codes, self._weights * (self._means - self.collective_mean)) / weight
        return labelled_frame(labels, {"weight": weight, "mean": self.collective_mean + deviation})

    def _needs(self) -> Needs:
        return Needs(labels=tuple(self._cells.column_names))

    def _facts(self) -> Facts:
        counts = {name: len(number_ids(self._cells.select([name])).first_rows) for name in self._cells.column_names}
        return [
            ("Estimator", self.method),
            *((f"Criterion {name}", count_of(count, "label")) for name, count in counts.items()),
            ("Collective mean", self._given._shown("collective_mean", self.collective_mean)),
            ("Variance within contracts", self._given._shown("within_variance", self.within_variance)),
            ("Variance between contracts", self._given._shown("between_variance", self.between_variance)),
        ]

    def _sets(self, outline: Outline) -> Sets:
        return find_sets(self._cells, self._weights, self._means - self.collective_mean, outline.groups)

    def _total(self) -> float:
        """The credibility behind the collective mean. The error of a mean by exposure is added afterwards."""
        exact = self._given.collective_mean is not None or (self._exposures is not None and self.between_variance > 0)
        return _ENDLESS if exact else float(self._weights.sum())

    def _add_exposure_errors(self, found: Floats, sets: Sets, exposed: Sets, block: Block) -> None:
        """The variance of the mean by exposure, and its covariance with the rest of the premium's error."""
        group, weight, total = groups_of(block), block.experience.weight, self.portfolio.weight
        variance = (self.between_variance * self.portfolio.weight_squares / total + self.within_variance) / total
        factors = self._factors(weight)
        sizes = np.diagonal(sets.overlaps, 0, 1, 2)[group] + np.maximum(factors - sets.cells[group], 0)[:, None]
        exposures = np.diagonal(exposed.overlaps, 0, 1, 2)[group]
        through_sets = (found[shares.FIRST_SET :].T * exposures / np.where(sizes > 0, sizes, np.inf)).sum(axis=1)
        share = found[shares.COLLECTIVE_SHARE]
        covariance = self.between_variance * (through_sets - share * np.minimum(weight, exposed.cells[group])) / total
        found[shares.ERROR] += share * (share * variance + 2 * covariance)
        found[shares.LINEAR_ERROR] += (1 - factors) ** 2 * variance

    def _factors(self, weight: Floats) -> Floats:
        constant = credibility_constant(self.within_variance, self.between_variance)
        return np.divide(weight, weight + constant, out=np.zeros(len(weight)), where=weight > 0)

    def _share_out(self, sets: Sets, block: Block) -> Floats:
        weight, mean, _ = block.experience
        factors, total = self._factors(weight), self._total()
        found = np.empty((shares.FIRST_SET + self._cells.num_columns, block.contracts))
        # Gathered beforehand, the misses of the cache overlap. In the kernel each would be waited for.
        cells, overlaps, sums = (by_group.take(groups_of(block), axis=0) for by_group in sets)
        shares.share_out(factors, mean - self.collective_mean, cells, overlaps, sums, total, found)
        found[shares.PREMIUM] += self.collective_mean
        errors = found[shares.ERROR : shares.LINEAR_ERROR + 1]
        # With no variance between contracts, the only error is that of the collective mean.
        of_mean = self.within_variance / total if total < _ENDLESS else 0.0
        errors[:] = errors * self.between_variance if self.between_variance else of_mean
        return found

    def _tables(self, scene: Scene) -> Tables:
        constant = credibility_constant(self.within_variance, self.between_variance)
        tables = iterative_tables(self.collective_mean, constant, self._cells, self._weights, self._means)
        return add_readings(tables, scene, self._charts(scene))

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        frames = {criterion: self.means(criterion) for criterion in self._cells.column_names}
        caption = "Each class's credibility-weighted mean, which has a share in its contracts' premiums."
        constant = credibility_constant(self.within_variance, self.between_variance)
        return {
            **group_charts(frames, {"Mean": "mean"}, self.collective_mean, caption),
            # The shares are built on Bühlmann-Straub's factor.
            "credibility": credibility_chart({LINEAR_RULE: credibility_at(constant)}),
        }

    def _pricer(self, outline: Outline) -> Pricer:
        sets, criteria, exposed = self._sets(outline), self._cells.column_names, None
        if self._exposures is not None and self.between_variance > 0:
            exposed = find_sets(self._cells, self._exposures, self._means, outline.groups)
        missing = {name: sets.overlaps[:, place, place] == 0 for place, name in enumerate(criteria)}
        unseen = UnseenLabels(outline.groups, missing, "Their contracts get Bühlmann-Straub's premium.")
        rows = {
            "premium": shares.PREMIUM,
            "own_share": shares.OWN_SHARE,
            **{f"share_{name}": shares.FIRST_SET + place for place, name in enumerate(criteria)},
            "collective_share": shares.COLLECTIVE_SHARE,
            "mean_square_error": shares.ERROR,
            "buhlmann_straub_error": shares.LINEAR_ERROR,
        }

        def price(block: Block) -> dict[str, Floats]:
            unseen.check(groups_of(block))
            found = self._share_out(sets, block)
            if exposed is not None:
                self._add_exposure_errors(found, sets, exposed, block)
            return {name: found[row] for name, row in rows.items()}

        return price

    def _errors(self, outline: Outline) -> Errors:
        margin = likely_between(self.portfolio, self.within_variance, self.between_variance) - self.between_variance

        def errors(block: Block, columns: Mapping[str, Floats]) -> Floats:
            error = columns["mean_square_error"] + margin * (1 - self._factors(block.experience.weight))
            return by_premium(error, columns["premium"], self.portfolio)

        return errors

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        # With no history the sets' means have no share either, so their part is spread over periods by weight.
        found = self._share_out(self._sets(outline), block)[:, block.owner]
        weight, mean, _ = block.experience.select(block.owner)
        lift = found[shares.PREMIUM] - self.collective_mean
        return block.weight / weight * (lift + found[shares.OWN_IN_ALL] * (block.ratio - mean))


@dataclass(frozen=True, kw_only=True)
class Iterative(Given, Model[IterativeFit]):
    """The best mix of a contract's own mean, the mean of its class under each criterion, and the collective mean.

    The structure is Bühlmann-Straub's, estimated by `method`: no class is taken to be riskier than another.
    For that, see `Crossed`. `collective_mean`, `within_variance`, `between_variance` and `complement` are as in
    `BuhlmannStraub`.

    Examples
    --------
    >>> import fastcred as fc
    >>> panel = fc.Panel(fc.simulate("motor", contracts=2000))
    >>> "share_zone" in fc.Iterative(criteria=["usage", "zone"]).fit(panel).predict(panel)
    True
    """

    criteria: Sequence[str]
    method: str = "buhlmann-gisler"

    command_options = BUILT_IN["iterative"]

    def __post_init__(self) -> None:
        object.__setattr__(self, "criteria", column_names("criteria", self.criteria))
        super().__post_init__()
        check_choice("method", self.method, METHODS)

    def _needs(self) -> Needs:
        return Needs(labels=tuple(self.criteria))

    def _estimate(self, outline: Outline) -> Estimation[IterativeFit]:
        given = self._given_part()
        portfolio, doubts = yield from survey_given(outline, given)
        between, notes = yield from estimate_between(portfolio, self.method, given)
        within, collective = given._within(portfolio), given._chosen_mean(portfolio)
        constants = {"credibility": credibility_constant(within, between)}
        if self.complement == "exposure":
            constants["exposure"] = math.inf
        tally = partial(tally_contracts, outline.groups.num_rows)
        found = yield from together({by: ask(partial(tally, each, portfolio.mean)) for by, each in constants.items()})
        present, cells = found["credibility"].sums()
        if collective is None:
            collective = portfolio.mean + float(np.average(cells.mean - portfolio.mean, weights=cells.weight))
        return IterativeFit(
            portfolio=portfolio,
            notes=(*doubts, *notes),
            method=self.method,
            collective_mean=collective,
            within_variance=within,
            between_variance=between,
            _cells=rows_at(outline.groups, present),
            _weights=cells.weight,
            _means=cells.mean,
            _given=given,
            _exposures=found["exposure"].sums()[1].weight if "exposure" in found else None,
        )
