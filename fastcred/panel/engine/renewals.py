"""Join the renewals to be priced to the panel's contracts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block, Experience
from fastcred.core.child_table import Parts
from fastcred.core.outline import Needs
from fastcred.ids.identity import describe_id, find_ids, number_ids
from fastcred.ids.labels import list_groups
from fastcred.panel.checks.damaged_ids import near_matches
from fastcred.panel.intake.assembly import Partition
from fastcred.panel.intake.roles import EXPOSURE, IN_FORCE, Roles
from fastcred.panel.intake.rows import Rows, refuse_rows
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, frozen, offsets_of
from fastcred.support.arrow import Locate
from fastcred.support.errors import DataError, warn
from fastcred.support.wording import count_of
from fastcred.values.column_names import find_column, match_column, nearest_columns

#: The key of today's rate among the renewals' numbers.
CURRENT = "today's rate"


@dataclass(frozen=True)
class InForce:
    """As renewals: the contracts that are covered on the day after as_of, or else those that reach this period."""

    period: int

    def select(self, partition: Partition) -> tuple[Partition, Array]:
        """Those contracts, in the order that they had before any sorting; and their weights."""
        block = partition.block
        weight = block.upcoming.get(IN_FORCE)
        if weight is None:
            weight, late = np.zeros(block.contracts), np.flatnonzero(block.period >= self.period)
            late = late[np.argsort(block.period[late], kind="stable")]
            weight[block.owner[late]] = block.weight[late]
        order = np.arange(block.contracts) if partition.former_places is None else np.argsort(partition.former_places)
        chosen = order[weight[order] > 0]
        return replace(partition, block=block.take(chosen), former_places=None), weight[chosen]


def renewal_roles(
    panel: Roles, panel_names: Sequence[str], needs: Needs, names: Sequence[str], current: str | None = None
) -> Roles:
    """Renewals name their columns as the panel does. Labels, factors and regressors are read where they are given."""
    weight = _weight_column(panel, panel_names, names)
    contract = tuple(match_column(name, names, "renewals' contract") for name in panel.contract)
    numbers = {name: column for name in needs.numbers if (column := find_column(name, names))}
    if current is not None:
        numbers[CURRENT] = match_column(current, names, "renewals' current rate")
        if numbers[CURRENT] in (*contract, weight):
            raise DataError(f"Column {current!r} is the renewals' id or weight. Name the column of today's rates.")
    if lacking := [name for name in needs.factors if not find_column(name, names)]:
        spare = [name for name in names if not find_column(name, [*needs.factors, *contract])]
        near = [f" Did you mean {each!r} for {name!r}?" for name in lacking for each in nearest_columns(name, spare)]
        warn(
            "renewal-factor",
            f"The renewals lack the factor{'s' * (len(lacking) > 1)} {', '.join(map(repr, lacking))}, so each contract "
            f"keeps its latest value in the panel.{''.join(near[:2])} Give next period's values in the renewals.",
        )
    return Roles(
        contract=contract,
        weight=weight,
        labels={name: column for name in needs.labels if (column := find_column(name, names))},
        numbers=numbers,
        factors={name: column for name in needs.factors if (column := find_column(name, names))},
    )


def _weight_column(panel: Roles, panel_names: Sequence[str], names: Sequence[str]) -> str | None:
    if {"periods", "weight", "mean", "premium"} <= set(names):  # an earlier result, whose weight is that of the past
        if panel.weight not in (None, "weight") and (own := find_column(str(panel.weight), names)):
            return own
        if "next_weight" in names:
            return "next_weight"
        warn(
            "renewal-weight",
            "The renewals look like an earlier result, in which 'weight' is that of the whole history. "
            "Give next period's weight in a column 'next_weight'.",
        )
    # If the panel has a column named weight that is not its exposure, the renewals' one is not either.
    weight = None if find_column("weight", panel_names) else find_column("weight", names)
    if panel.weight_column is None:
        exposure = panel.by_days and not find_column(EXPOSURE, panel_names) and find_column(EXPOSURE, names)
        if named := exposure or find_column("next_weight", names):
            return named
        if weight is not None:
            warn(
                "renewal-weight",
                f"Only the renewals have a column {weight!r}, and each amount is the premium times that. If it is next "
                "period's exposure, call it 'next_weight'. If not, as for a vehicle's weight, give it another name.",
            )
    elif panel.weight is not None and (weight is None or find_column(panel.weight, names)):
        weight = match_column(panel.weight, names, "renewals' weight")
    elif panel.weight is not None:
        warn(
            "renewal-weight",
            f"The renewals have no column {panel.weight!r}, so their column {weight!r} is next period's weight.",
        )
    return weight


def check_renewals(renewals: Rows, roles: Roles, locate: Locate) -> None:
    refuse = partial(refuse_rows, locate=locate, remedy="Correct or remove them.")
    if renewals.weight is not None:
        wrong = ~(np.isfinite(renewals.weight) & (renewals.weight >= 0))
        refuse(wrong, f"Column {roles.weight!r} of the renewals is blank, negative or infinite")
    for name, column in renewals.numbers.items():
        if name == CURRENT:
            fault = f"Today's rate, in column {roles.numbers[name]!r} of the renewals, is negative or infinite"
            refuse((column < 0) | np.isinf(column), fault)
        else:
            refuse(~np.isfinite(column), f"Column {name!r} of the renewals is blank or infinite")


def renew(partition: Partition, renewals: Rows, locate: Locate | None) -> tuple[Partition, int]:
    """A partition of exactly the renewing contracts, in their order, and how many of them the panel knows."""
    places = find_ids(partition.block.ids, renewals.ids)
    known = places >= 0
    given = {name: partition.factors[name].merge(factor.table) for name, factor in renewals.factors.items()}
    partition = partition.with_labels({**partition.factors, **given})
    old = partition.block.take(places[known])
    lapsing = np.ones(partition.block.contracts, bool)
    lapsing[places[known]] = False
    near, pair = near_matches(partition.block.ids.filter(lapsing), renewals.ids.filter(~known))
    _refuse_repeats(renewals.ids, locate)
    if near:
        warn(
            "id-spelling",
            f"{count_of(near, 'renewal')} priced as new business may be in the panel under another spelling, "
            f"such as {pair}. Write ids the same way in both tables.",
        )

    def widen(column: Array, unknown: int = 0) -> Array:
        full = np.full(len(known), unknown, column.dtype)
        full[known] = column
        return frozen(full)

    upcoming = {name: widen(codes, -1) for name, codes in old.next_factors.items()}
    for name, factor in renewals.factors.items():
        upcoming[name] = frozen(given[name].codes_of(factor.table.labels)[factor.codes])
    replaced = [Parts.PREFIX + name for name in renewals.factors]
    block = replace(
        old,
        next_factors=upcoming,
        next_parts=old.next_parts and old.next_parts.of_some(known).changed(**dict.fromkeys(replaced)),
        ids=renewals.ids,
        offsets=frozen(offsets_of(widen(old.lengths))),
        known_experience=Experience(*map(widen, old.experience)),
        upcoming={name: frozen(column) for name, column in renewals.numbers.items() if name != CURRENT},
        row_group=None,
    )
    groups = partition.groups
    if old.group is not None:
        groups, block = _relabel(block, groups.take(pa.array(widen(old.group), mask=~known)), renewals.labels)
    return Partition(block, groups, partition.findings, factors=partition.factors), int(known.sum())


def _relabel(block: Block, former: pa.Table, given: pa.Table) -> tuple[pa.Table, Block]:
    """A renewal's own labels are its latest. New business without them has the unknown label, ""."""
    labels = {
        name: given[name] if name in given.column_names else pc.fill_null(former[name], "")
        for name in former.column_names
    }
    groups, codes = list_groups(pa.table(labels))
    return groups, replace(block, group=frozen(codes))


def _refuse_repeats(ids: pa.Table, locate: Callable[[int], str] | None) -> None:
    repeated = np.ones(ids.num_rows, bool)
    repeated[number_ids(ids).first_rows] = False
    if repeated.any():
        row = int(repeated.argmax())
        place = "" if locate is None else f" at {locate(row)}"
        raise DataError(
            f"The renewals list contract {describe_id(ids, row)} a second time{place}. "
            "Give each contract one row, with its whole weight."
        )
