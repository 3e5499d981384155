"""The contracts whose premiums differ most from the linear ones."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, on
from fastcred.evaluation.target import Target
from fastcred.ids.identity import hash_ids, text_table
from fastcred.models.buhlmann_straub import BuhlmannStraub
from fastcred.models.shared.fit import Fit
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import collected_warnings

SHOWN = 15


@dataclass(frozen=True, eq=False)
class Departures:
    """The widest gaps first. Equal gaps go by a hash of the id, so the split of the data does not matter."""

    ids: pa.Table
    #: By contract: the periods, the weight, the mean, the linear premium and the premium.
    figures: Floats

    def merge(self, other: "Departures") -> "Departures":
        return _widest(pa.concat_tables([self.ids, other.ids]), np.vstack([self.figures, other.figures]))


def _widest(ids: pa.Table, figures: Floats) -> Departures:
    linear, premium = figures[:, 3:].T
    gaps = np.abs(premium - linear)
    # Six digits, so that gaps that differ by rounding alone are equal.
    sizes = (gaps.view(np.int64) + (1 << 31)) >> 32
    chosen: Array = np.flatnonzero(gaps > 1e-12 * np.abs(linear))
    if len(chosen) > SHOWN:
        chosen = chosen[sizes[chosen] >= np.partition(sizes[chosen], -SHOWN)[-SHOWN]]
    chosen = chosen[np.lexsort((hash_ids(ids.take(chosen)), -sizes[chosen]))[:SHOWN]]
    return Departures(text_table(ids.take(chosen)), figures[chosen])


@dataclass(frozen=True, eq=False)
class _Comparison:
    fit: Fit
    linear: Fit
    outline: Outline

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_pricer"}  # it need not pickle

    @cached_property
    def _pricer(self) -> Pricer:
        return self.fit._full_rule._pricer(self.outline)

    def __call__(self, block: Block) -> Departures:
        with collected_warnings():  # they belong to pricing, which gives them itself
            premium = self._pricer(block)["premium"]
        forecast = Target(self.fit._forecasts(), self.outline.counts).applied_to(block)
        weight, mean, _ = forecast.experience
        linear = self.linear._pricer(self.outline)(forecast)
        columns = [block.lengths, weight, np.where(weight > 0, mean, np.nan), linear["premium"]]
        return _widest(block.ids, np.column_stack([*columns, premium]))


def find_departures(fit: Fit, outline: Outline) -> Estimation[Departures]:
    """Against the fit's own linear part if it has one, else Bühlmann-Straub's fit to this panel."""
    linear = None if fit._tariff else fit._linear_part()
    if linear is None:
        linear = yield from on(Target(fit._forecasts(), outline.counts).applied_to, BuhlmannStraub()._estimate(outline))
    return (yield _Comparison(fit, linear, outline))
