"""Weighted moments by group, at a cost that does not grow with blocks times groups."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastcred.core.block import Block
from fastcred.support.arrays import Array, Floats, frozen
from fastcred_kernels import classes as kernels

_NOTHING = frozen(np.empty(0))
#: A table is worth its making once there are this many members for each of its rows.
_MEMBERS_PER_ROW = 4


class Members(NamedTuple):
    """Contracts, or the nodes of a level. Those of zero weight count for nothing."""

    group: Array
    weight: Floats
    mean: Floats
    target_mean: Floats = _NOTHING
    #: The covariance of the two means' errors.
    noise: Floats = _NOTHING


class GroupSums(NamedTuple):
    """By group, over members with weights u, means x, target means y and noise e."""

    members: Floats
    weight: Floats
    #: Σ u u′ over pairs of members.
    pairs: Floats
    mean: Floats
    #: Σ u (x − mean)²
    squares: Floats
    target_mean: Floats = _NOTHING
    #: Σ u (x − mean)(y − target_mean)
    products: Floats = _NOTHING
    #: Σ u e and Σ u² e
    noise: Floats = _NOTHING
    squared_noise: Floats = _NOTHING

    @property
    def freedom(self) -> float:
        return float(self.members.sum()) - len(self.members)

    @property
    def spread(self) -> Floats:
        """Σ u − Σ u² / Σ u: what a unit of variance between members adds to `squares`."""
        return 2 * self.pairs / self.weight


@dataclass(frozen=True, eq=False)
class Tally:
    """A summary that becomes `GroupSums`. Members wait as they are until they outnumber the groups."""

    groups: int
    #: Members weigh their credibility at this constant, or their own weight if it is infinite.
    constant: float
    #: Taken off the means and the target means while they are summed.
    centres: tuple[float, float]
    waiting: tuple[Members, ...]
    tables: tuple[Floats, ...] = ()

    def merge(self, other: "Tally") -> "Tally":
        return replace(self, waiting=self.waiting + other.waiting, tables=self.tables + other.tables).compact()

    def compact(self) -> "Tally":
        waiting = sum(len(members.group) for members in self.waiting)
        if len(self.tables) < 2 and waiting < _MEMBERS_PER_ROW * self.groups:
            return self
        return replace(self, waiting=(), tables=(self._table(),))

    def sums(self) -> tuple[Array, GroupSums]:
        """The groups that have data, and their sums. Every tally of the same members has the same groups."""
        table = self._table()
        present = np.flatnonzero(table[:, kernels.COUNT])
        columns = (table if len(present) == self.groups else table.take(present, axis=0)).T.copy()
        for column, centre in zip(columns[kernels.MEAN :: 2], self.centres, strict=False):
            column += centre
        return present, GroupSums(*map(frozen, columns))

    def _table(self) -> Floats:
        if self.tables:
            table = self.tables[0].copy()
        else:
            last = kernels.SQUARED_NOISE if len(self.waiting[0].target_mean) else kernels.SQUARES
            table = np.zeros((self.groups, last + 1))
        for other in self.tables[1:]:
            kernels.add_table(table, frozen(other))
        for group, *columns in self.waiting:
            weight, mean, target, noise = map(frozen, columns)  # unpickled arrays are writable
            kernels.add_members(
                table, frozen(group, np.int32), weight, mean, target, noise, self.constant, self.centres
            )
        return table


def tally(members: Members, groups: int, constant: float = math.inf, centres: tuple[float, float] = (0, 0)) -> Tally:
    return Tally(groups, float(constant), (float(centres[0]), float(centres[1])), (members,)).compact()


def tally_contracts(groups: int, constant: float, centre: float, block: Block) -> Tally:
    """A pass, once the first three arguments are bound."""
    return tally(Members(groups_of(block), *block.experience[:2]), groups, constant, (centre, 0))


def groups_of(block: Block) -> Array:
    """By contract: its group. With no labels there is one group."""
    return frozen(np.zeros(block.contracts, np.int32) if block.group is None else block.group, np.int32)
