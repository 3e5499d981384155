"""Give each row of a panel its single claims, and account for every claim that finds none."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.child_table import SingleClaims
from fastcred.ids.identity import find_ids
from fastcred.panel.intake.assembly import Assembly, Partition, sum_and_screen
from fastcred.panel.intake.findings import Findings, Remark, Report
from fastcred.panel.intake.policy_years import fits_totals_better, periods_by_term
from fastcred.panel.intake.roles import CLAIM_COUNT, Roles, named_like
from fastcred.panel.intake.rows import Rows, refuse_rows
from fastcred.support.arrays import Array, allocate, frozen
from fastcred.support.arrow import Locate
from fastcred.support.errors import DataError, coded
from fastcred.support.wording import count_of
from fastcred.values.column_names import find_column, match_column
from fastcred.values.options import option
from fastcred.values.period_scale import PeriodScale
from fastcred_kernels.grouping import gather_claims

#: What became of a claim, by code.
FATES = ("used", "no such contract", "no exposure in its period", "outside the cover", "after as_of", "before since")
USED, NO_CONTRACT, NO_ROW, NO_COVER, TOO_LATE, TOO_EARLY = range(len(FATES))
#: The key in `Rows.numbers` of each claim's place in its table, where rows move between partitions.
PLACE = "place"
_CLAIM = "(claim|clm|loss|schaden|sinistre|siniestro|sinistro|schade)"
_LIKE_A_CLAIM_ID = re.compile(f"{_CLAIM}(id|no|nr|num|number|nummer|ref|reference|key|#)|(id|no|numero){_CLAIM}")


class NoSizes(DataError):
    """The single claims have no column that could be their size, so they can only be counted."""


@dataclass(frozen=True, eq=False)
class ClaimsAccount(Report):
    """The number and the amount of claims, by fate."""

    number: Array
    amount: Array
    #: How many claims of no contract have an id much like a contract's, and one such pair.
    near: int = 0
    pair: str = ""

    def merge(self, other: "ClaimsAccount") -> "ClaimsAccount":
        sums = self.number + other.number, self.amount + other.amount
        return ClaimsAccount(*sums, self.near + other.near, self.pair or other.pair)

    def notes(self, roles: Roles) -> list[str]:
        def tally(fates: slice, words: Callable[[int], str] = "{:,}".format) -> str:
            counted = words(int(self.number[fates].sum()))
            return counted if roles.counts_claims else f"{counted} ({self.amount[fates].sum():,.2f})"

        used, unused, notes = slice(1), slice(1, None), []
        if self.number[unused].any():
            fates = [f"{FATES[n]}: {tally(slice(n, n + 1))}" for n in range(1, len(FATES)) if self.number[n]]
            lost = tally(unused, partial(count_of, noun="single claim"))
            listing = "panel.unused_claims() (--unused-claims FILE) lists them."
            notes += coded("unused-claims", f"{lost} went unused. {'; '.join(fates).capitalize()}. {listing}")
        if self.near:
            notes += coded(
                "id-spelling",
                f"{count_of(self.near, 'unused claim')} may belong to a contract under another spelling, "
                f"such as {self.pair}. Write ids the same way in both tables.",
            )
        if roles.sums_claims and not self.number[USED]:
            notes += coded(
                "no-claim-used", "No claim was used, so every period counts as free of claims. Check both tables."
            )
        if roles.sums_claims:
            what = "Claims, which were counted and not summed" if roles.counts_claims else "Claims"
            sides = (
                tally(slice(None), "{:,} read".format),
                tally(used, "{:,} used".format),
                tally(unused, "{:,} left out".format),
            )
            notes.append(Remark("{}: {} = {} + {}.".format(what, *sides)))
        return notes


def claim_roles(
    panel: Roles,
    claim_size: str | None,
    claim_date: str | None,
    claim_id: str | None,
    latest: Sequence[str],
    names: Sequence[str],
) -> Roles:
    contract = tuple(match_column(name, names, "single claims' contract") for name in panel.contract)
    if claim_date is None and panel.end is None and find_column(str(panel.period), names):
        when = match_column(str(panel.period), names, "single claims' period")
    else:
        role = "claims' date (claim_date=, --claim-date)"
        if claim_date is None and panel.end is None and not find_column("date", names):
            match_column(str(panel.period), names, f"single claims' period, and none was named for the {role}")
        when = match_column(claim_date or "date", names, role)
    roles = Roles(contract, when, are_totals=True, dated=panel.dated, meets_claims=panel.meets_claims)
    if claim_id is None:
        roles = replace(roles, likely_claim_id=named_like(_LIKE_A_CLAIM_ID, roles.spare(names)))
    else:
        roles = replace(roles, claim_id=match_column(claim_id, names, "claim_id (--claim-id)"))
    try:
        roles = replace(roles, values=claim_size and match_column(claim_size, names, "claim_size (--claim-size)"))
    except DataError as error:
        hint = " To count the claims, give claim_size=None (--claim-size none)." * panel.sums_claims
        raise (DataError if roles.spare(names) or not hint else NoSizes)(f"{error}{hint}") from None
    # A column that both tables have is the policy's, unless the claims have an id.
    roles = roles.with_latest(
        [name for name in latest if claim_id or not find_column(name, [panel.latest or ""])], names
    )
    for name in latest:
        if not find_column(name, [panel.latest or "", *names]):
            match_column(name, names, "latest (--latest), in either table")
    if roles.latest and claim_id is None:
        raise DataError(
            f"To keep the latest {roles.latest!r} of each claim, name the column that tells claims apart with "
            f"{option('claim_id', roles.likely_claim_id)}."
        )
    return roles


def check_single_claims(claims: Rows, roles: Roles, locate: Locate) -> None:
    if claims.values is not None:
        fault = f"Column {roles.values!r} of the single claims is blank or infinite"
        remedy = "Give each claim its size or its estimate, or 0 if it cost nothing."
        refuse_rows(~np.isfinite(claims.values), fault, locate, remedy)


def find_rows(
    assembly: Assembly, table: Rows, claims: Rows, contracts: Array, roles: Roles
) -> tuple[Array, Array, int]:
    """Where the panel came with periods: each claim's row or −1, its fate, and how many are of an earlier period."""
    assert claims.period is not None
    block, period, moved = assembly.partition.block, claims.period.astype(np.int64, copy=False), 0
    if block.rows and len(period) and assembly.scale.unit == "number":
        period = _as_numbered(period, claims.scale != assembly.scale, block.period)

    def rows_in(periods: Array) -> Array:
        cells = pa.table({"contract": block.owner, "period": block.period.astype(np.int64, copy=False)})
        return find_ids(cells, pa.table({"contract": contracts.astype(np.int64), "period": periods.astype(np.int64)}))

    rows = rows_in(period)
    if block.rows and table.day is not None and claims.day is not None:
        by_term = rows_in(periods_by_term(assembly, table, claims, contracts))
        if not roles.sums_claims and claims.values is not None:  # the totals show what the dates mean
            by_term = np.where(fits_totals_better(block, claims.values, by_term, rows)[contracts], by_term, rows)
        rows, moved = by_term, int((by_term != rows).sum())
    return rows, np.where(contracts < 0, NO_CONTRACT, np.where(rows < 0, NO_ROW, USED)), moved


def _as_numbered(keys: Array, are_months: bool, panel: Array) -> Array:
    """The claims' dates as the plain numbers that the panel has for years or months: 2019, or 201903."""
    months, dated = (keys, True) if are_months else PeriodScale("month").convert("number", keys)
    if 1800 <= panel.min() <= panel.max() < 2200:
        return np.where(dated, months // 12, keys)
    if 180_001 <= panel.min() <= panel.max() < 220_000:
        return np.where(dated, months // 12 * 100 + months % 12 + 1, keys)
    if are_months:
        raise DataError(
            f"The single claims have dates, and the panel has periods such as {panel[0]}, which do not say what dates "
            "they cover. Give each claim its period as the panel has it, or name their unit with period_unit."
        )
    return keys


def attach_claims(
    partition: Partition, claims: Rows, rows: Array, fates: Array, used: Array, roles: Roles, near: tuple[int, str]
) -> Partition:
    """A panel with no totals of its own gets them from the claims. Any other is checked against them.

    `used` lists the claims that have a row, in the order that each row is to keep them in.
    """
    block = partition.block
    sizes = np.ones(len(rows)) if claims.values is None else frozen(claims.values, np.float64)
    offsets, amount, number = allocate(block.rows + 1, np.int64), allocate(block.rows), allocate(block.rows)
    gathered = np.empty(len(used))
    gather_claims(frozen(rows[used], np.int64), frozen(sizes[used]), offsets, gathered, number, amount)
    found: Counter[str] = Counter()
    if not roles.counts_claims:
        block = replace(block, single_claims=SingleClaims(offsets, gathered))
    if roles.tallies_claims:
        block = replace(block, numbers={**block.numbers, CLAIM_COUNT: frozen(number)})
    elif roles.counts:
        found["counts disagree"] = int((number != block.numbers[roles.counts]).sum())
    if roles.sums_claims:
        block = with_claims(block, amount, roles)
    else:
        # A cent for each claim allows for rounding in either table.
        agree = np.isclose(amount, block.ratio * block.weight, rtol=1e-6, atol=0.01 * number)
        found["amounts disagree"] = int((~agree).sum())
    account = ClaimsAccount(np.bincount(fates, minlength=len(FATES)), np.bincount(fates, sizes, len(FATES)), *near)
    places: Array | None = claims.numbers.get(PLACE)
    if claims.payments is not None:
        places, fates = claims.payments[0], fates[claims.payments[1]]
    unused = np.flatnonzero(fates != USED)
    places = unused if places is None else places[unused].astype(np.int64)
    findings = partition.findings.merge(Findings(found, reports=claims.reports | {"claims": account}))
    return replace(partition, block=block, findings=findings, unused_claims=np.array([places, fates[unused]]))


def with_claims(block: Block, totals: Array, roles: Roles) -> Block:
    """A block that had only exposure, with the total claims of each row."""
    block = replace(block, values=frozen(totals), are_totals=True, known_experience=None)
    experience = sum_and_screen(block, None, screen=False)[0]
    if not np.isfinite(experience.spread).all():
        raise DataError(f"Column {roles.values!r} is too large to square. Correct it, or use a larger unit.")
    return replace(block, known_experience=experience)
