"""What the checks found, in a form that merges across partitions, and how it is told to the user."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from fastcred.core.passes import Summaries
from fastcred.ids.identity import describe_id
from fastcred.panel.intake.roles import Roles
from fastcred.support.errors import DataError, Note
from fastcred.support.wording import count_of
from fastcred.values.period_scale import PeriodScale

MOST_PERIODS = 1_000_000

_DROP = "Correct them. With bad_weights='drop' (--bad-weights drop) they are left out, and their claims too."
_OTHER_REPEATS = (
    "If they are copies, delete them. If they are valuations or versions, keep the last with latest= (--latest). "
    "If another column tells contracts apart, add it to the contract's columns. "
    "Only if each row has its own share of the period, as after a mid-term change, add them up with repeats='sum' "
    "(--repeats sum)."
)
#: Faults that stop the work, the gravest first.
_FAULTS = {
    "infinite claims": "Column {values!r} is infinite in {rows}, {first}. Correct them.",
    "infinite weight": "Column {weight!r} is infinite in {rows}, {first}. Correct them.",
    "blank weight": "Column {weight!r} is blank beside a claim figure in {rows}, {first}. " + _DROP,
    "repeat": "Columns {contract} and {period!r} repeat an earlier contract and period in {rows}, {first}. {cause}",
    "unequal weights": (
        "Column {weight!r} differs from an earlier row of the same contract and period in {rows}, {first}, so it "
        "cannot be counted once. If the rows are valuations, keep the last with latest= (--latest). "
        "Otherwise give the policies as the table, and the claims beside them with single_claims= "
        "(--single-claims)."
    ),
    "negative weight": "Column {weight!r} is negative in {rows}, {first}. " + _DROP,
    "claims on zero weight": "Column {weight!r} is zero while {values!r} is not in {rows}, {first}. " + _DROP,
    "too large": (
        "Column {values!r} is too large to square, beside its weight, in {rows}, {first}. "
        "Correct them, or use a larger unit."
    ),
    "bad number": "Column {column!r} is blank or infinite beside a claim figure in {rows}, {first}. Fill it in.",
    "negative count": "Column {column!r} is negative in {rows}, {first}. A count of claims cannot be: correct it.",
    "too long": (
        f"A contract may have at most {MOST_PERIODS:,} periods, and {{rows}} lie beyond that, {{first}}. "
        "Check that {contract} is the contract's id, or group the periods."
    ),
    "no latest group": (
        "A contract changes group in {rows}, {first}, and the labels in {period!r} have no order to tell "
        "which group is its latest. Give periods as numbers or dates."
    ),
    "no latest label": (
        "A contract changes {column!r} in {rows}, {first}, and the labels in {period!r} have no order to tell "
        "which value is its latest. Give periods as numbers or dates."
    ),
}
#: What was done to the data, said with the number of cases: what is counted, the warning's code, and its text.
_NOTES = {
    "blank": (
        "row",
        "blank-claims",
        "with blank {values!r} counted as missing, not as zeros. "
        "If they are free of claims, say so with blank_claims='zero' (--blank-claims zero).",
    ),
    "blank as zero": ("row", "blank-as-zero", "with blank {values!r} counted as zero claims."),
    "no weight": ("row", "zero-weight", "with zero {weight!r} and no claims counted as no observation."),
    "repeat": ("row", "summed-repeats", "with a repeated contract and period added to the first such row."),
    "repeat once": (
        "row",
        "summed-repeats",
        "with a repeated contract and period joined to the first such row. The exposure counts once.",
    ),
    "blank weight": ("row", "dropped-rows", "with blank {weight!r} left out."),
    "negative weight": ("row", "dropped-rows", "with negative {weight!r} left out."),
    "claims on zero weight": ("row", "dropped-rows", "with claims on zero {weight!r} left out."),
    "changed group": ("contract", "changed-group", "changed {labels} over time. Each belongs to its latest."),
    "earlier term": (
        "single claim",
        "earlier-term",
        "went to the period before that of their date, as {period!r} was read as the day on which a term starts. "
        "If it is not, say when years start with year_start= (--year-start).",
    ),
    "claims without cover": ("term", "unused-claims", "with claims had no exposure, and went unused."),
    "amounts disagree": ("period", "claims-disagree", "had single claims that do not add up to {values!r}."),
    "counts disagree": ("period", "claims-disagree", "had a number of single claims other than {counts!r}."),
}


@dataclass(frozen=True, eq=False)
class Fault:
    """The rows that break one rule, and the first of them."""

    rows: int
    contract: pa.Table
    period: int
    #: Its position among the rows that were checked together.
    row: int
    column: str = ""


class Remark(str):
    """A note for the record, which calls for no warning."""


class Report:
    """What one check saw. Each kind has a `merge`, and is judged only once all partitions are in."""

    def notes(self, roles: Roles) -> list[str]:
        return []

    def cause_of_repeats(self, fault: Fault, roles: Roles) -> str | None:
        """Why rows repeat and what to do, if this check knows. Adding them up would then be wrong."""
        return None


@dataclass(frozen=True, eq=False)
class Findings:
    counts: Counter[str] = field(default_factory=Counter)
    faults: dict[str, Fault] = field(default_factory=dict)
    reports: dict[str, Any] = field(default_factory=dict)

    def merge(self, other: "Findings") -> "Findings":
        faults = other.faults | self.faults
        for kind in self.faults.keys() & other.faults.keys():
            faults[kind] = replace(faults[kind], rows=self.faults[kind].rows + other.faults[kind].rows)
        return Findings(self.counts + other.counts, faults, Summaries(self.reports).merge(Summaries(other.reports)))

    def notes(self, roles: Roles) -> list[str]:
        return [
            Note(code, f"{count_of(self.counts[kind], noun)} {text.format_map(_names(roles))}")
            for kind, (noun, code, text) in _NOTES.items()
            if self.counts[kind]
        ] + [note for report in self.reports.values() for note in report.notes(roles)]

    def refuse_faults(
        self,
        roles: Roles,
        scale: PeriodScale,
        place: Callable[[str, Fault], str | None] | None = None,
        lead: str = "first",
    ) -> None:
        """Raise the gravest fault, if any. `place` finds its row in the user's table, where it can."""
        for kind, text in _FAULTS.items():
            if fault := self.faults.get(kind):
                cell = f"contract {describe_id(fault.contract, 0)}, period {scale.label(fault.period)}"
                where = place and place(kind, fault)
                first = f"{lead} at {where} ({cell})" if where else f"among them {cell}"
                details = {"rows": count_of(fault.rows, "row"), "first": first, "column": fault.column}
                causes = (report.cause_of_repeats(fault, roles) for report in self.reports.values())
                details["cause"] = next(filter(None, causes), _OTHER_REPEATS)
                raise DataError(text.format_map(_names(roles) | details))


def _names(roles: Roles) -> dict[str, str | None]:
    return {
        "contract": ", ".join(map(repr, roles.contract)),
        "labels": " or ".join(map(repr, roles.labels)),
        "period": roles.period,
        "values": roles.values,
        "weight": roles.weight,
        "counts": roles.counts,
    }
