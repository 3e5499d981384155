"""Codes such as 201903 are read as months, but some systems number their quarters so."""

from dataclasses import dataclass

from fastcred.panel.intake.findings import Report
from fastcred.panel.intake.roles import Roles
from fastcred.support.arrays import Array
from fastcred.support.errors import coded


@dataclass(frozen=True, eq=False)
class QuartersMet(Report):
    first: int
    last: int
    late_in_year: bool

    @classmethod
    def of(cls, quarters: Array) -> "QuartersMet":
        return cls(int(quarters.min()), int(quarters.max()), bool((quarters & 2).any()))

    def merge(self, other: "QuartersMet") -> "QuartersMet":
        late = self.late_in_year or other.late_in_year
        return QuartersMet(min(self.first, other.first), max(self.last, other.last), late)

    def notes(self, roles: Roles) -> list[str]:
        if self.late_in_year or self.last - self.first < 4:
            return []
        return coded(
            "quarter-codes",
            f"Column {roles.period!r} has several years, and no period after June. Codes such as 201903 are read as "
            "months. If they are quarters, write them as 2019Q3.",
        )
