"""A policy that was joined to its claims has its whole exposure on the row of each claim."""

from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Totals
from fastcred.panel.intake.findings import Fault, Report
from fastcred.panel.intake.roles import Roles
from fastcred.support.arrays import Array
from fastcred.support.errors import coded
from fastcred.support.wording import count_of

_COUNT_ONCE = "add up the claims alone with repeats='sum-claims' (--repeats sum-claims)."
_KEEP_LAST = "If they are valuations or versions of one amount, keep the last with latest= (--latest) instead."


@dataclass(frozen=True, eq=False)
class EqualWeights(Totals, Report):
    #: The periods that have several rows, and those of them that look joined.
    repeated: int
    joined: int

    @classmethod
    def of(cls, block: Block, starts: Array, *, grouped: bool) -> "EqualWeights":
        """The rows of one contract and period are together, from each of `starts`."""
        rows, weight, owner = np.diff(starts, append=block.rows), block.weight[starts], block.owner[starts]

        def steady(column: Array) -> Array:
            return np.minimum.reduceat(column, starts) == np.maximum.reduceat(column, starts)

        # Halves of a year are equal too, but it is their sum that is like the contract's other periods.
        alone = rows == 1
        others, total = (np.bincount(owner[alone], part, block.contracts)[owner] for part in (None, weight[alone]))
        whole = np.where(others > 0, weight * np.sqrt(rows) * others > total, not grouped)
        claims = np.logical_and.reduceat(block.values != 0, starts) & ~steady(block.values)
        return cls(int((~alone).sum()), int((~alone & steady(block.weight) & whole & claims).sum()))

    def notes(self, roles: Roles) -> list[str]:
        if not self._suspect:
            return []
        return coded(
            "doubled-exposure",
            f"Equal values of {roles.weight!r} were added up in {count_of(self.joined, 'period')}. If policies were "
            f"joined to their claims, the exposure now counts once for each claim: {_COUNT_ONCE}",
        )

    def cause_of_repeats(self, fault: Fault, roles: Roles) -> str | None:
        cause = f"Their {roles.weight!r} is the same, as when policies are joined to their claims. If so, {_COUNT_ONCE}"
        return f"{cause} {_KEEP_LAST}" if self._suspect else None

    @property
    def _suspect(self) -> bool:
        return 2 * self.joined > self.repeated
