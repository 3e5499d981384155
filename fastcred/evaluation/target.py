"""What a model forecasts: the ratio, or some function of a period's claims."""

from dataclasses import dataclass
from typing import Any

from fastcred.core.block import Block
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.model import Model
from fastcred.models.shared.observables import Observable, as_observable
from fastcred.models.shared.sectors import BySector, SectorFit
from fastcred.support.arrays import Floats

RATIO = as_observable(None)


def target_of(rated: Model[Any] | Fit) -> Observable:
    if isinstance(rated, BySector):
        return target_of(rated.model)
    if isinstance(rated, SectorFit):
        return target_of(rated.whole)
    return as_observable(getattr(rated, "target", None))


@dataclass(frozen=True)
class Target:
    """A target, as one panel's blocks give it."""

    observable: Observable = RATIO
    #: As `Outline.counts`.
    counts: str | None = None

    def of(self, block: Block) -> Floats:
        return self.observable.of(block, self.counts)

    def applied_to(self, block: Block) -> Block:
        return self.observable.applied_to(self.counts, block)
