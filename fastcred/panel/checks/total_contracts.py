"""Rows of totals that pass for a contract, since they have an id and a period. Their figures give them away."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.passes import Pass
from fastcred.ids.identity import describe_id, find_ids, text_table
from fastcred.ids.shapes import TextShapes
from fastcred.panel.intake.findings import Report
from fastcred.panel.intake.roles import Roles
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, Floats
from fastcred.support.arrow import flags, from_numpy, gather
from fastcred.support.errors import coded
from fastcred.values.total_labels import TOTAL_WORD, has_total_word, is_total_label
from fastcred_kernels.id_shapes import DIGIT, SPACE, largest_contract

_MOST_SUSPECTS, _TRIED_ALONE = 100_000, 5
_ROWS, _WEIGHT, _CLAIMS, _RATIOS = range(4)
#: Subtotals and a grand total together hold the rest several times.
_TIMES = (1, 2, 3, 4)


@dataclass(frozen=True, eq=False)
class TotalSuspects(Report):
    """The contracts that could be totals, with ids as text. Size is weight or, without weights, claims."""

    contracts: int
    size: float
    largest: pa.Table
    largest_size: float
    #: Those with a word such as Total in their id.
    labelled: pa.Table
    #: Those with no digit in their id, if there are few enough.
    wordy: pa.Table | None

    @classmethod
    def of(cls, block: Block, shapes: dict[str, TextShapes]) -> "TotalSuspects":
        (weight, mean, _), weighted = block.experience, block.given_weight is not None
        largest, most, total = largest_contract(weight, mean, weighted)
        labelled, wordy = np.zeros((2, block.contracts if shapes else 0), bool)
        for shaped in shapes.values():
            wordy |= (shaped.shapes & DIGIT) == 0
            rows = np.flatnonzero((shaped.shapes & (DIGIT | SPACE)) != DIGIT)
            texts = shaped.text.take(from_numpy(rows))
            labelled[rows] |= gather(texts, lambda _, part: flags(has_total_word(part)), np.dtype(bool))
        few = np.flatnonzero(wordy)

        def ids(rows: Any) -> pa.Table:
            return text_table(block.ids.take(from_numpy(rows)) if len(rows) else block.ids[:0])

        listed = ids(few) if len(few) <= _MOST_SUSPECTS else None
        return cls(
            block.contracts,
            total,
            text_table(block.ids[largest : largest + 1]),
            most,
            ids(np.flatnonzero(labelled)),
            listed,
        )

    def merge(self, other: "TotalSuspects") -> "TotalSuspects":
        larger = max(self, other, key=lambda side: side.largest_size)
        wordy = None if self.wordy is None or other.wordy is None else pa.concat_tables([self.wordy, other.wordy])
        return TotalSuspects(
            self.contracts + other.contracts,
            self.size + other.size,
            larger.largest,
            larger.largest_size,
            pa.concat_tables([self.labelled, other.labelled]),
            wordy if wordy is not None and wordy.num_rows <= _MOST_SUSPECTS else None,
        )

    def judge(self, roles: Roles, make_pass: Callable[[Pass], Any]) -> tuple[pa.Table | None, list[str]]:
        """The ids of the totals, if any, and what to tell the user. Most panels have no suspect, and take no pass."""
        trials = self._trials()
        if not trials:
            return None, []
        sums = make_pass(partial(_sum_by_period, [ids for ids, _ in trials]))
        notes = []
        for (ids, labelled), own, least in zip(trials, sums.figures[1:], sums.least, strict=True):
            rest, others = sums.figures[0] - own, self.contracts - ids.num_rows
            digits = _agreement(own, rest, roles, labelled)
            names = describe_id(ids, 0) + f" and {ids.num_rows - 1:,} more" * (ids.num_rows > 1)
            sure = (labelled and digits > 0 and others > 1) or (digits >= 6 and others > 2)
            if sure and (ids.num_rows == 1 or _needs_each(own, rest, least, roles)):
                return ids, coded(
                    "skipped-totals", f"Skipped the rows of {names}: they are the totals of the other contracts."
                )
            if sure or (digits >= 4 and others > 1):
                notes = coded(
                    "doubtful-totals",
                    f"The rows of {names} add up to those of the other contracts. Delete any that are totals.",
                )
        # A contract may well be called All or Mean, unless it is the largest too.
        kept = [self.largest] * _is_label(self.largest)
        kept += [ids for ids in self._each_labelled if _is_label(ids) and TOTAL_WORD.search(describe_id(ids, 0))]
        if kept:
            notes = coded(
                "doubtful-totals",
                f"{describe_id(kept[0], 0)} counts as a contract, because its figures are not the sums of the "
                "others'. If it is a total, delete its rows, and check that no others are missing.",
            )
        return None, notes

    @property
    def _each_labelled(self) -> list[pa.Table]:
        return [self.labelled[row : row + 1] for row in range(min(self.labelled.num_rows, 200))]

    def _trials(self) -> list[tuple[pa.Table, bool]]:
        """Sets of ids that may add up to the rest, and whether their labels say so."""
        trials = []
        if self.wordy is not None and 0 < 2 * self.wordy.num_rows < self.contracts:
            others = self.wordy.filter(find_ids(self.labelled, self.wordy) < 0)
            trials += [(pa.concat_tables([self.labelled, others]), False)] if others.num_rows else []
        if self.labelled.num_rows:
            trials.append((self.labelled, True))
        if 1 < self.labelled.num_rows <= _MOST_SUSPECTS:  # a firm may be called Total Ltd
            rows = self._each_labelled
            plain = list(filter(_is_label, rows))
            ending = [ids for ids in rows if _is_label(ids) or TOTAL_WORD.search("x " + describe_id(ids, 0))]
            trials += [(pa.concat_tables(some), True) for some in (ending, plain) if some]
            trials += [(ids, True) for ids in (plain + rows)[:_TRIED_ALONE]]
        if self.contracts > 2 and abs(2 * self.largest_size - self.size) < 0.005 * abs(self.size):
            trials.append((self.largest, False))
        return trials


def _is_label(ids: pa.Table) -> bool:
    return any(is_total_label(pc.utf8_trim(column, " ")[0].as_py()) for column in ids.columns)


@dataclass(frozen=True, eq=False)
class _PeriodSums:
    periods: Array
    #: By set of contracts (all of them first), figure and period.
    figures: Floats
    #: By set: the size of its smallest contract.
    least: Floats

    def merge(self, other: "_PeriodSums") -> "_PeriodSums":
        periods = np.union1d(self.periods, other.periods)
        figures = np.zeros((*self.figures.shape[:2], len(periods)))
        for side in (self, other):
            figures[..., np.searchsorted(periods, side.periods)] += side.figures
        return _PeriodSums(periods, figures, np.minimum(self.least, other.least))


def _sum_by_period(sets: list[pa.Table], block: Block) -> _PeriodSums:
    periods, place = np.unique(block.period, return_inverse=True)
    chosen = [find_ids(ids, block.ids) >= 0 for ids in sets]
    members: list[Any] = [slice(None), *(np.flatnonzero(own[block.owner]) for own in chosen)]
    with np.errstate(all="ignore"):  # faulty rows are refused later
        columns = (np.ones(block.rows), block.weight, block.ratio * block.weight, block.ratio)
    sums = [[np.bincount(place[rows], column[rows], len(periods)) for column in columns] for rows in members]
    weight, mean, _ = block.experience
    sizes = np.abs(weight if block.given_weight is not None else weight * mean)
    return _PeriodSums(
        periods, np.array(sums, np.float64), np.array([sizes[own].min(initial=np.inf) for own in chosen])
    )


def _needs_each(own: Floats, rest: Floats, least: float, roles: Roles) -> bool:
    """In a large book the sums still nearly agree with a real contract among the totals, but they miss by its size."""
    figure = _CLAIMS if roles.weight is None else _WEIGHT
    totals, others = own[figure].sum(), rest[figure, own[_ROWS] > 0].sum()
    return any(abs(totals - times * others) <= max(least / 2, 1e-12 * abs(totals)) for times in _TIMES)


def _agreement(own: Floats, rest: Floats, roles: Roles, labelled: bool) -> float:
    """About how many digits agree if `own` is the total of `rest` in each of its periods, and else 0."""
    own, rest = own[:, own[_ROWS] > 0], rest[:, own[_ROWS] > 0]
    if not own.size or not np.isfinite([own, rest]).all() or not rest[_ROWS].all():
        return 0.0

    def agree(figure: int, tolerance: float, times: Any = _TIMES) -> bool:
        return any(np.allclose(own[figure], n * rest[figure], rtol=tolerance, atol=0) for n in times)

    def digits(figure: int) -> float:
        sizes = np.abs(own[figure])
        return float(np.where(sizes == np.round(sizes), np.minimum(np.log10(1 + sizes), 3), 3).sum())

    if roles.weight is None:
        mean = labelled and not roles.are_totals and agree(_CLAIMS, 0.01, [own[_ROWS] / rest[_ROWS]])
        return digits(_CLAIMS) if mean or agree(_CLAIMS, 0.01 if labelled else 1e-3) else 0.0
    if labelled:
        return digits(_WEIGHT) if agree(_WEIGHT, 0.01) else 0.0
    if not agree(_WEIGHT, 1e-3):
        return 0.0
    if roles.sums_claims:  # a table of policies has only its weights to go by
        return digits(_WEIGHT)
    if agree(_CLAIMS, 1e-3 if roles.are_totals else 0.01):
        return digits(_CLAIMS)
    return digits(_RATIOS) if not roles.are_totals and agree(_RATIOS, 1e-3) else 0.0
