"""A fitted crossed classification: an effect for each label, and how it prices a contract."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.core.rating_tables import Tables
from fastcred.ids.labels import find_labels
from fastcred.models.buhlmann_straub import credibility_constant, row_shares
from fastcred.models.crossed.tables import crossed_tables
from fastcred.models.shared.cautions import UnseenLabels
from fastcred.models.shared.charts import Chart, Scene, credibility_at, credibility_chart, group_charts
from fastcred.models.shared.floor import FlooredFit
from fastcred.models.shared.group_sums import groups_of
from fastcred.models.shared.labels import labelled_frame
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.models.shared.tables.readings import add_readings
from fastcred.models.shared.tables.steps import add_floor
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.wording import figure
from fastcred_kernels.classes import price_in_groups


@dataclass(frozen=True, eq=False)
class Criterion:
    #: One column: the labels that had data.
    labels: pa.Table
    variance: float
    effects: Floats

    @property
    def name(self) -> str:
        return str(self.labels.column_names[0])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossedFit(FlooredFit):
    """What `Crossed.fit` returns.

    Examples
    --------
    >>> import fastcred as fc
    >>> fit = fc.Crossed(criteria=["usage", "zone"]).fit(fc.Panel(fc.simulate("motor", contracts=2000)))
    >>> list(fit.criterion_variances)
    ['usage', 'zone']
    """

    kind = "crossed"
    title = "Crossed classification credibility"
    _sign_remedy = "Effects add up. Where criteria multiply the risk, give a tariff's expected claims as the weight."

    collective_mean: float
    within_variance: float
    #: Between contracts that have the same labels.
    between_variance: float
    _criteria: tuple[Criterion, ...]
    #: Whether no claim was negative.
    _check_sign: bool

    @property
    def criterion_variances(self) -> dict[str, float]:
        """By criterion: the variance between the effects of its labels."""
        return {criterion.name: criterion.variance for criterion in self._criteria}

    def effects(self, criterion: str) -> Any:
        """A pandas frame of the criterion's labels as text, their effects, and the collective mean plus each."""
        for known in self._criteria:
            if known.name == criterion:
                columns = {"effect": known.effects, "premium": self._floored(self.collective_mean + known.effects)}
                return labelled_frame(known.labels, columns)
        raise DataError(f"The fit has no criterion {criterion!r}. Choose one of {list(self.criterion_variances)}.")

    def _needs(self) -> Needs:
        return Needs(labels=tuple(self.criterion_variances))

    def _facts(self) -> Facts:
        return [
            ("Collective mean", figure(self.collective_mean)),
            *(
                (f"Variance between {criterion.name} ({criterion.labels.num_rows:,})", figure(criterion.variance))
                for criterion in self._criteria
            ),
            ("Variance between contracts", figure(self.between_variance)),
            ("Variance within contracts", figure(self.within_variance)),
        ]

    def _priors(self, groups: pa.Table) -> tuple[Floats, dict[str, Array]]:
        """By group: the premium with no history, and for each criterion whether its label is unknown."""
        lift, missing = np.zeros(groups.num_rows), {}
        for criterion in self._criteria if groups.num_rows else ():
            places = find_labels(criterion.labels, groups)
            missing[criterion.name] = places < 0
            lift += np.where(places < 0, 0.0, criterion.effects[places])
        return frozen(self.collective_mean + lift), missing

    def _tables(self, scene: Scene) -> Tables:
        criteria = [(criterion.labels, criterion.effects) for criterion in self._criteria]
        constant = credibility_constant(self.within_variance, self.between_variance)
        tables = crossed_tables(criteria, self.collective_mean, constant)
        return add_readings(add_floor(tables, self._held_at_zero), scene, self._charts(scene))

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        frames = {criterion: self.effects(criterion) for criterion in self.criterion_variances}
        caption = "The collective mean plus each label's effect. A contract's effects add up."
        constant = credibility_constant(self.within_variance, self.between_variance)
        return {
            **group_charts(frames, {"Premium": "premium"}, self.collective_mean, caption),
            "credibility": credibility_chart({"A contract's own mean": credibility_at(constant)}),
        }

    def _expects_no_negative(self) -> bool:
        return self._check_sign

    def _formula(self, outline: Outline) -> Pricer:
        constant = credibility_constant(self.within_variance, self.between_variance)
        priors, missing = self._priors(outline.groups)
        unseen = UnseenLabels(outline.groups, missing, "Their effect is taken as zero.")

        def price(block: Block) -> dict[str, Floats]:
            group, (premium, factor) = groups_of(block), np.empty((2, block.contracts))
            unseen.check(group)
            price_in_groups(*block.experience[:2], constant, group, priors, premium, factor)
            return {"premium": premium, "credibility": factor}

        return price

    def _formula_contributions(self, block: Block, outline: Outline) -> Floats:
        constant = credibility_constant(self.within_variance, self.between_variance)
        share = row_shares(block, constant)
        return share * (block.ratio - self._priors(outline.groups)[0][groups_of(block)][block.owner])
