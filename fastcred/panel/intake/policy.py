"""What becomes of blank, repeated and weightless rows. Clean data never comes this way."""

from dataclasses import dataclass, replace

import numpy as np

from fastcred.core.block import Block
from fastcred.panel.intake.findings import MOST_PERIODS, Fault, Findings
from fastcred.panel.intake.joins import EqualWeights
from fastcred.support.arrays import Array, frozen, offsets_of
from fastcred.support.wording import check_choice
from fastcred_kernels.experience import may_repeat, periods_rise

_LARGEST_SQUARE = 1e290
_NEGLIGIBLE_SHARE = 1e-6


@dataclass(frozen=True)
class RowPolicy:
    blank_claims: str = "missing"
    repeats: str = "refuse"
    bad_weights: str = "refuse"
    #: Whether rows repeat by design, because shorter periods were grouped.
    grouped: bool = False

    def __post_init__(self) -> None:
        check_choice("blank_claims", self.blank_claims, ("missing", "zero"))
        check_choice("repeats", self.repeats, ("refuse", "sum", "sum-claims"))
        check_choice("bad_weights", self.bad_weights, ("refuse", "drop"))


@dataclass(frozen=True, eq=False)
class SummedRows:
    """Rows that were added up, by their places in the table."""

    #: The row that stands for each sum.
    firsts: Array
    #: The heaviest rows of sum j start at heaviest[starts[j]]. There are several only in a tie.
    heaviest: Array
    starts: Array
    #: Of every row that brought exposure of its own: its place, that of its sum's first, its weight and its claims.
    pieces: tuple[Array, Array, Array, Array] | None

    def relabel(self, codes: Array) -> Array:
        """Give each sum the label of its heaviest row. A tie goes to the greater, whatever the order of rows."""
        codes = codes.copy()
        codes[self.firsts] = np.maximum.reduceat(codes[self.heaviest], self.starts)
        return codes


def has_repeats(block: Block) -> bool:
    if periods_rise(block.offsets, block.period):
        return False
    table = np.zeros(2 << int(block.lengths.max()).bit_length(), np.int64)
    return may_repeat(block.offsets, block.period, table)


class Cleaning:
    """Applies the policy to a block, rule by rule, keeping track of where each row came from."""

    def __init__(self, block: Block, origins: Array, policy: RowPolicy, counts: str | None) -> None:
        self.block, self.origins, self.policy, self.counts = block, origins, policy, counts
        self.findings = Findings()
        self.summed: SummedRows | None = None

    def run(self) -> Block:
        self.refuse("infinite claims", np.isinf(self.block.values))
        self.refuse("infinite weight", np.isinf(self.block.weight))
        self._settle_blanks()
        self._check_numbers()
        self._drop_unobserved()
        if has_repeats(self.block):
            self._settle_repeats()
            self._drop_unobserved()  # a cancellation can undo a period
        self._drop_or_refuse("negative weight", self.block.weight < 0)
        self._drop_or_refuse("claims on zero weight", self.block.weight == 0)
        block = self.block
        with np.errstate(all="ignore"):
            self.refuse("too large", ~(block.ratio**2 * np.maximum(block.weight, 1) < _LARGEST_SQUARE))
        if block.rows > MOST_PERIODS and block.lengths.max() > MOST_PERIODS:
            self.refuse("too long", np.arange(block.rows) - block.offsets[block.owner] >= MOST_PERIODS)
        return block

    def refuse(self, kind: str, marked: Array, column: str = "") -> None:
        rows = np.flatnonzero(marked)
        if len(rows) and kind not in self.findings.faults:
            row = rows[np.argmin(self.origins[rows])]
            contract = self.block.ids.take([self.block.owner[row]])
            period, origin = int(self.block.period[row]), int(self.origins[row])
            self.findings.faults[kind] = Fault(len(rows), contract, period, origin, column)

    def _settle_blanks(self) -> None:
        block = self.block
        blank = np.isnan(block.values)
        zeros = self.policy.blank_claims == "zero"
        if zeros or self.policy.repeats != "refuse":
            # A refund is no period of its own, so a blank beside it means no claims, and it offsets its period.
            filled = blank & (~np.isnan(block.weight) if zeros else block.weight < 0)
            self.findings.counts["blank as zero"] += int(filled.sum())
            numbers = dict(block.numbers)
            if self.counts:
                counts = numbers[self.counts]
                numbers[self.counts] = np.where(
                    np.isnan(counts) & (filled | (zeros & (block.values == 0))), 0.0, counts
                )
            self.block = replace(block, values=frozen(np.where(filled, 0.0, block.values)), numbers=numbers)
            blank &= ~filled
        self._drop("blank", blank)
        self._drop_or_refuse("blank weight", np.isnan(self.block.weight))

    def _check_numbers(self) -> None:
        for name, column in self.block.numbers.items():
            self.refuse("bad number", ~np.isfinite(column) & (self.block.weight != 0), name)
        if self.counts:
            self.refuse("negative count", self.block.numbers[self.counts] < 0, self.counts)

    def _drop_unobserved(self) -> None:
        block = self.block
        # A ratio on zero weight stands for no claims, whatever it is.
        self._drop("no weight", (block.weight == 0) & ((block.values == 0) | (not block.are_totals)))

    def _settle_repeats(self) -> None:
        order = np.lexsort((self.block.period, self.block.owner))
        self.block, self.origins = self.block.reorder_rows(order), self.origins[order]
        block = self.block
        repeated = np.zeros(block.rows, bool)
        repeated[1:] = (block.period[1:] == block.period[:-1]) & (block.owner[1:] == block.owner[:-1])
        starts, once = np.flatnonzero(~repeated), self.policy.repeats == "sum-claims"
        if once:
            self.refuse("unequal weights", repeated & (block.weight != np.roll(block.weight, 1)))
        elif block.given_weight is not None:
            self.findings.reports["join"] = EqualWeights.of(block, starts, grouped=self.policy.grouped)
        if self.policy.repeats == "refuse":
            self.refuse("repeat", repeated)
            return
        heaviest = block.weight == np.maximum.reduceat(block.weight, starts)[np.cumsum(~repeated) - 1]
        claims, firsts = block.values if block.are_totals else block.values * block.weight, self.origins[starts]
        pieces = None if once else (self.origins, firsts[np.cumsum(~repeated) - 1], block.weight, claims * 1.0)
        self.summed = SummedRows(firsts, self.origins[heaviest], offsets_of(heaviest)[starts], pieces)

        def add(column: Array, speck: Array | float = 1e-12) -> Array:
            with np.errstate(all="ignore"):
                sums = np.add.reduceat(column, starts, dtype=np.float64)
                sums[np.abs(sums) < speck * np.add.reduceat(np.abs(column), starts, dtype=np.float64)] = 0.0
            return frozen(sums)

        def average(column: Array) -> Array:
            with np.errstate(all="ignore"):
                return frozen(add(column * np.abs(block.weight)) / add(np.abs(block.weight)))

        # 0.1 + 0.2 − 0.3 must leave nothing, in single precision too, or a cancelled period gets a speck of weight.
        weight = frozen(block.weight[starts]) if once else add(block.weight, _NEGLIGIBLE_SHARE)
        self._drop("repeat once" if once else "repeat", repeated)
        self.block = replace(
            self.block,
            values=add(claims, np.where(weight == 0, _NEGLIGIBLE_SHARE, 1e-12)),
            are_totals=True,
            given_weight=None if block.given_weight is None else weight,
            numbers={
                name: add(column) if name == self.counts else average(column) for name, column in block.numbers.items()
            },
        )

    def _drop_or_refuse(self, kind: str, marked: Array) -> None:
        if self.policy.bad_weights == "refuse":
            self.refuse(kind, marked)
        self._drop(kind, marked)

    def _drop(self, kind: str, marked: Array) -> None:
        if marked.any():
            self.findings.counts[kind] += int(marked.sum())
            self.block, self.origins = self.block.keep_rows(~marked), self.origins[~marked]
