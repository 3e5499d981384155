"""Tables with a row for each claim. They lack the periods without claims, or repeat the exposure."""

from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.panel.intake.findings import Fault, Report
from fastcred.panel.intake.roles import Roles
from fastcred.support.arrays import Array
from fastcred.support.errors import coded

#: Some claims are closed without payment, but far more periods are free of claims.
_FEW_ZEROS = 0.1
_MOST_PERIODS = 10_000
_ADD_POLICIES = (
    "Periods without claims are then absent, which overstates every premium. Give the policies as the table and "
    "this list beside them: Panel(policies, single_claims=claims) or Panel.from_policies (--single-claims)."
)


@dataclass(frozen=True, eq=False)
class ClaimListing(Report):
    """Of a table without weights, where rows were or could be added up."""

    contracts: int
    rows: int
    zeros: int
    #: The distinct pairs of contract and period, and the periods.
    cells: int
    periods: Array
    #: Whether the periods were dates, as those of claims are.
    dated: bool

    @classmethod
    def of(cls, block: Block, claims: Array, repeated: int, dated: bool) -> "ClaimListing":
        periods = np.unique(block.period[: 100 * _MOST_PERIODS])[:_MOST_PERIODS]
        return cls(block.contracts, len(claims), int((claims == 0).sum()), block.rows - repeated, periods, dated)

    def merge(self, other: "ClaimListing") -> "ClaimListing":
        periods = np.union1d(self.periods, other.periods)[:_MOST_PERIODS]
        sums = (self.contracts + other.contracts, self.rows + other.rows, self.zeros + other.zeros)
        return ClaimListing(*sums, self.cells + other.cells, periods, self.dated)

    def notes(self, roles: Roles) -> list[str]:
        if not (self._suspect and (self.dated or self.cells < self.rows)):
            return []
        return coded(
            "claim-listing",
            f"This looks like a list of claims: {roles.values!r} is seldom or never zero, and contracts lack "
            f"periods that others have. {_ADD_POLICIES}",
        )

    def cause_of_repeats(self, fault: Fault, roles: Roles) -> str | None:
        return f"This looks like a list of claims. {_ADD_POLICIES}" if self._suspect else None

    @property
    def _suspect(self) -> bool:
        return self.zeros < _FEW_ZEROS * self.rows and self.cells < 0.9 * self.contracts * len(self.periods)
