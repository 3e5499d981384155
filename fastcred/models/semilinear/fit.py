"""The fitted semilinear premium with given functions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.portfolio import average_weight
from fastcred.core.rating_tables import Tables
from fastcred.models.buhlmann_straub import credibility_constant
from fastcred.models.semilinear.moments import average_from
from fastcred.models.semilinear.structure import Components
from fastcred.models.semilinear.tables import semilinear_tables
from fastcred.models.shared.charts import (
    LINEAR_RULE,
    Chart,
    Scene,
    credibility_at,
    credibility_chart,
)
from fastcred.models.shared.floor import FlooredFit
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.observables import Observable
from fastcred.models.shared.portfolio import by_premium, likely_between
from fastcred.models.shared.probes import (
    count_and_ratio_chart,
    count_chart,
    history_charts,
    linear_rule,
    linear_terms,
    ratio_chart,
)
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.models.shared.tables.readings import add_readings
from fastcred.models.shared.tables.steps import add_floor
from fastcred.panel.engine.intervals import Errors
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError
from fastcred.support.wording import figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SemilinearFit(FlooredFit):
    """What `Semilinear.fit` returns.

    In the arrays, place 0 is the target and place p is the p-th function.

    Examples
    --------
    >>> import fastcred as fc
    >>> fit = fc.Semilinear(functions=["identity"]).fit(fc.Panel(fc.thyrion()))
    >>> round(fit.collective_mean, 2)
    0.2
    """

    kind = "semilinear"
    title = "Semilinear credibility"
    _sign_remedy = "Given functions put no floor under the premium: use fewer of them, or OptimalSemilinear."

    _target: Observable
    _functions: tuple[Observable, ...]
    #: De Vylder's m, a and b, as the premium uses them.
    means: Floats
    within_covariance: Floats
    between_covariance: Floats
    #: The estimate of b before it was made semidefinite, or None if the structure was given.
    unbiased_between_covariance: Floats | None
    _components: Components
    #: Whether no target was negative.
    _watch_sign: bool = False
    #: Bühlmann-Straub's collective mean, for the plots.
    _linear_mean: float | None = None

    @property
    def functions(self) -> tuple[str, ...]:
        """The functions' names, with the cap that "cap:auto" came to."""
        return tuple(map(str, self._functions))

    @property
    def target(self) -> ClaimFunction | Observable:
        return ClaimFunction(self._target.definition) if self._target.source == "ratio" else self._target

    @property
    def collective_mean(self) -> float:
        return float(self.means[0])

    @property
    def within_variance(self) -> float:
        return float(self.within_covariance[0, 0])

    @property
    def between_variance(self) -> float:
        return float(self.between_covariance[0, 0])

    def factors(self, weight: Any = None) -> Floats:
        """The factor z of each function, on the last axis, for a contract of this total weight.

        Without weights that is its number of periods. The default is the portfolio's average.
        """
        weights = self._weights(weight)
        return self._components.factors(weights.ravel()).T.reshape(*weights.shape, len(self._functions))

    def mean_square_error(self, weight: Any = None) -> Any:
        """b₀₀ − zᵀb₀: the premium's error against the risk premium, for a contract of this total weight."""
        weights = self._weights(weight)
        errors = self.between_variance - self._components.explained(weights.ravel())
        return np.maximum(errors, 0.0).reshape(weights.shape)[()]

    def _weights(self, weight: Any) -> Floats:
        if weight is None:
            return np.array(average_weight(self.experience_fit.portfolio))
        weights = np.asarray(weight, np.float64)
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise DataError(f"weight is {weight!r}. Give a contract's total weight, from 0 up.")
        return weights

    def _facts(self) -> Facts:
        facts = [] if str(self._target) == "identity" else [("Target", str(self._target))]
        facts += [
            ("Structure", "given" if self.unbiased_between_covariance is None else "estimated"),
            ("Collective mean", figure(self.collective_mean)),
            ("Variance within contracts", figure(self.within_variance)),
            ("Variance between contracts", figure(self.between_variance)),
            ("Mean square error at the average weight", figure(self.mean_square_error())),
            ("Factors at the average weight", ""),
        ]
        parts = zip(self.functions, self.factors(), self.means[1:], strict=True)
        return facts + [(f"  {name}", f"{figure(z + 0.0)}, about a mean of {figure(mean)}") for name, z, mean in parts]

    def _forecasts(self) -> Observable:
        return self._target

    def _tables(self, scene: Scene) -> Tables:
        tables = add_floor(semilinear_tables(scene, self._functions, self.means, self._components), self._held_at_zero)
        return add_readings(tables, scene, self._charts(scene))

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        if self.unbiased_between_covariance is None:
            mean, constant = self.collective_mean, credibility_constant(self.within_variance, self.between_variance)
        else:  # making b semidefinite moves b₀₀, and balancing moves m₀
            mean, constant = linear_terms(self.portfolio, self._linear_mean)
        rule = linear_rule(scene, self._target, mean, constant)
        frequency = dict(zip(self.functions, self.means[1:], strict=True)).get("count", 0.0)
        sources = {function.source for function in self._functions}
        if sources == {"ratio"}:
            curve = ratio_chart(self, scene, linear=rule)
        elif sources == {"count"}:
            curve = count_chart(self, scene, frequency)
        else:
            curve = count_and_ratio_chart(self, scene, frequency, rule)
        factors, caption = {LINEAR_RULE: credibility_at(constant)}, None
        if self.between_variance > 0:
            factors = {
                "Semilinear": lambda weights: 1 - self.mean_square_error(weights) / self.between_variance,
                **factors,
            }
            caption = (
                "The share of the variance between contracts that the premium captures. For the linear one it is Z."
            )
        return {"curve": curve, "credibility": credibility_chart(factors, caption), **history_charts(self, scene)}

    def _formula(self, outline: Outline) -> Pricer:
        for function in self._functions:
            function.require(outline)
        return partial(self._price, outline.counts)

    def _price(self, counts: str | None, block: Block) -> dict[str, Floats]:
        totals, components = block.experience.weight, self._components
        gaps = average_from(self.means[1:], self._functions, counts, block)
        columns = {"premium": self.collective_mean + np.einsum("pj,pj->j", components.factors(totals), gaps)}
        if len(self._functions) == 1:
            columns["credibility"] = np.einsum("k,kj->j", components.between, components.precisions(totals))
        return columns

    def _expects_no_negative(self) -> bool:
        return self._watch_sign

    def _errors(self, outline: Outline) -> Errors:
        margin = 0.0
        if self.unbiased_between_covariance is not None:
            margin = likely_between(self.portfolio, self.within_variance, self.between_variance) - self.between_variance

        def errors(block: Block, columns: Mapping[str, Floats]) -> Floats:
            return by_premium(
                self.mean_square_error(block.experience.weight) + margin, columns["premium"], self.portfolio
            )

        return errors

    def _formula_contributions(self, block: Block, outline: Outline) -> Floats:
        totals = block.experience.weight[block.owner]
        gaps = np.array([function.of(block, outline.counts) for function in self._functions]) - self.means[1:, None]
        return block.weight / totals * np.einsum("pr,pr->r", self._components.factors(totals), gaps)
