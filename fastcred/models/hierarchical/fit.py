"""A fitted hierarchy: the premiums of its nodes, and how it prices a contract."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.core.rating_tables import Tables
from fastcred.ids.labels import find_labels
from fastcred.models.buhlmann_straub import credibility_constant, row_shares
from fastcred.models.hierarchical.tables import hierarchy_tables
from fastcred.models.shared.cautions import UnseenLabels
from fastcred.models.shared.charts import Chart, Scene, credibility_at, credibility_chart, group_charts
from fastcred.models.shared.floor import FlooredFit
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.group_sums import groups_of
from fastcred.models.shared.labels import labelled_frame
from fastcred.models.shared.observables import Observable, as_observable
from fastcred.models.shared.portfolio import NOTHING_GIVEN, Given, by_premium, likely_between
from fastcred.models.shared.probes import history_charts, linear_rule, linear_terms, ratio_chart
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.models.shared.tables.readings import add_readings
from fastcred.models.shared.tables.steps import add_floor
from fastcred.panel.engine.intervals import Errors
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.wording import figure
from fastcred_kernels.classes import price_in_groups


@dataclass(frozen=True, eq=False)
class Level:
    """The nodes that had data. All but `premium` is of the function that contracts are rated on."""

    #: Each node's path: a column for this level and for each one above it.
    labels: pa.Table
    variance: float
    slope: float
    weight: Floats
    mean: Floats
    credibility: Floats
    function_premium: Floats
    premium: Floats
    variance_given: bool = False

    @property
    def name(self) -> str:
        return str(self.labels.column_names[-1])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HierarchicalFit(FlooredFit):
    """What `Hierarchical.fit` returns.

    `collective_mean` and the premiums are of the target. The variances are of the function.

    Examples
    --------
    >>> import fastcred as fc
    >>> fit = fc.Hierarchical(levels=["zone"]).fit(fc.Panel(fc.simulate("motor", contracts=2000)))
    >>> list(fit.level_variances)
    ['zone']
    """

    kind = "hierarchical"
    title = "Hierarchical credibility"
    _sign_remedy = "Rate on a function that is closer to the target."

    method: str
    formula: str
    function: ClaimFunction
    target: ClaimFunction
    collective_mean: float
    within_variance: float
    #: Between the contracts of one innermost group.
    between_variance: float
    #: The collective mean of the function.
    function_mean: float
    _slope: float
    #: Whether the function is not the target, and no target was negative.
    _check_sign: bool
    _levels: tuple[Level, ...]
    #: Bühlmann-Straub's collective mean, for the plots.
    _linear_mean: float | None = None
    _given: Given = NOTHING_GIVEN

    @property
    def level_variances(self) -> dict[str, float]:
        """By level, outermost first: the variance between nodes that share a parent."""
        return {level.name: level.variance for level in self._levels}

    @property
    def level_covariances(self) -> dict[str, float]:
        """As `level_variances`, for the covariance of the function with the target."""
        return {level.name: level.slope * level.variance for level in self._levels}

    @property
    def between_covariance(self) -> float:
        """As `between_variance`, for the covariance of the function with the target."""
        return self._slope * self.between_variance

    def premiums(self, level: str) -> Any:
        """A pandas frame of the level's nodes that had data: labels as text, weight, mean, premium, credibility.

        `weight` is the sum of the children's credibilities and `mean` is weighted by them, unless the variance
        between the children is zero: then their own weights pass up.
        """
        for nodes in self._levels:
            if nodes.name == level:
                columns = {name: getattr(nodes, name) for name in ("weight", "mean", "premium", "credibility")}
                return labelled_frame(nodes.labels, columns | {"premium": self._floored(nodes.premium)})
        raise DataError(
            f"The fit has no level {level!r}. Its levels are {list(self.level_variances)}, "
            "and predict gives the premiums of contracts."
        )

    def _needs(self) -> Needs:
        return Needs(labels=tuple(self.level_variances))

    def _facts(self) -> Facts:
        facts = [("Estimator", self.method)]
        if not (self.function.is_identity and self.target.is_identity):
            facts += [("Target", str(self.target)), ("Function", str(self.function))]
        if self.formula == "printed" or self.function != self.target:
            facts.append(("Formula", self.formula))
        facts.append(("Collective mean", self._given._shown("collective_mean", self.collective_mean)))
        if self.function != self.target:
            facts.append(("Collective mean of the function", figure(self.function_mean)))
        for level in self._levels:
            name = f"{level.name} ({level.labels.num_rows:,})"
            shown = figure(level.variance) + " (given)" * level.variance_given
            facts.append((f"Variance between {name}", shown + self._covariance(level.slope * level.variance)))
        between = self._given._shown("between_variance", self.between_variance)
        return [
            *facts,
            ("Variance between contracts", between + self._covariance(self.between_covariance)),
            ("Variance within contracts", self._given._shown("within_variance", self.within_variance)),
        ]

    def _covariance(self, covariance: float) -> str:
        return f", covariance with the target {figure(covariance)}" if self.function != self.target else ""

    def _terms(self) -> tuple[float, float]:
        """The credibility constant of a contract, and what a unit of the function is worth in the target."""
        if self.formula == "projection":
            return credibility_constant(self.within_variance, self.between_variance), self._slope
        # On a contract's own data alone, the levels cannot be told apart.
        variance = self.between_variance + sum(self.level_variances.values())
        covariance = self.between_covariance + sum(self.level_covariances.values())
        return credibility_constant(self.within_variance, variance), covariance / variance if variance else 0.0

    def _priors(self, groups: pa.Table) -> tuple[Floats, Floats, dict[str, Array]]:
        """By group: the premiums of the function and the target at its innermost known node, and what is unknown."""
        size = max(groups.num_rows, 1)
        rated, forecast, missing = np.full(size, self.function_mean), np.full(size, self.collective_mean), {}
        for level in self._levels if self.formula == "projection" and groups.num_rows else ():
            places = find_labels(level.labels, groups)
            missing[level.name] = places < 0
            rated = np.where(places < 0, rated, level.function_premium[places])
            forecast = np.where(places < 0, forecast, level.premium[places])
        return frozen(rated), frozen(forecast), missing

    def _forecasts(self) -> Observable:
        return as_observable(self.target)

    def _tables(self, scene: Scene) -> Tables:
        (constant, slope), shown = self._terms(), ("premium", "function_premium", "weight", "mean", "credibility")
        levels = [
            (level.labels, {name.replace("_", " "): getattr(level, name) for name in shown})
            for level in self._levels
            if self.formula == "projection"
        ]
        paired = None if self.function == self.target else (self.function_mean, slope)
        tables = hierarchy_tables(levels, self.function, self.collective_mean, constant, paired)
        return add_readings(add_floor(tables, self._held_at_zero), scene, self._charts(scene))

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        frames = {level: self.premiums(level) for level in self.level_variances}
        shown = {"Premium": "premium"} | ({"Own mean": "mean"} if self.function == self.target else {})
        caption = "Each group's premium lies between its own mean and the premium of the level above."
        credibility = {"credibility": credibility_chart({"A contract's own mean": credibility_at(self._terms()[0])})}
        if frames:
            return {**group_charts(frames, shown, self.collective_mean, caption, nested=True), **credibility}
        terms = self.collective_mean, credibility_constant(self.within_variance, self.between_variance)
        if self.function != self.target:
            terms = linear_terms(self.portfolio, self._linear_mean)
        rule = linear_rule(scene, self._forecasts(), *terms)
        return {"curve": ratio_chart(self, scene, linear=rule), **credibility, **history_charts(self, scene)}

    def _expects_no_negative(self) -> bool:
        return self._check_sign

    def _formula(self, outline: Outline) -> Pricer:
        (constant, slope), (rated, forecast, missing) = self._terms(), self._priors(outline.groups)
        unseen = UnseenLabels(outline.groups, missing, "They get the premium of the level above.")

        def price(block: Block) -> dict[str, Floats]:
            group, (premium, factor) = groups_of(block), np.empty((2, block.contracts))
            unseen.check(group)
            weight, mean, _ = self.function.applied_to(block).experience
            price_in_groups(weight, mean, constant, group, rated, premium, factor)
            if self.function != self.target:
                premium = forecast[group] + slope * factor * (mean - rated[group])
            return {"premium": premium, "credibility": factor}

        return price

    def _errors(self, outline: Outline) -> Errors:
        if self.function != self.target or self.formula != "projection":
            raise DataError(
                "A hierarchy that rates on another function than it forecasts, or by the printed formula, gives no "
                "interval. Leave out interval, or those settings."
            )
        # A node's error is what its own data leave of its variance, and of its parent's error.
        by_group = np.zeros(max(outline.groups.num_rows, 1))
        for level in self._levels if outline.groups.num_rows else ():
            places = find_labels(level.labels, outline.groups)
            rest = np.where(places < 0, 1.0, 1 - level.credibility[places])
            by_group = rest * level.variance + rest**2 * by_group
        between = likely_between(self.portfolio, self.within_variance, self.between_variance)

        def errors(block: Block, columns: Mapping[str, Floats]) -> Floats:
            rest = 1 - columns["credibility"]
            return by_premium(rest * between + rest**2 * by_group[groups_of(block)], columns["premium"], self.portfolio)

        return errors

    def _formula_contributions(self, block: Block, outline: Outline) -> Floats:
        (constant, slope), (rated, _, _) = self._terms(), self._priors(outline.groups)
        share = row_shares(block, constant)
        return slope * share * (self.function.of(block) - rated[groups_of(block)][block.owner])
