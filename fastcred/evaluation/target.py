"""What a model forecasts: the ratio, or some function of a period's claims."""

from dataclasses import dataclass

from fastcred.core.block import Block
from fastcred.models.shared.observables import RATIO, Observable
from fastcred.support.arrays import Floats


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
