"""One contract's premium, taken apart."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import describe_id
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.observables import counts_of
from fastcred.panel.engine.store import Store
from fastcred.support import markup
from fastcred.support.arrays import frozen
from fastcred.support.errors import DataError, collected_warnings
from fastcred.support.tables import Table
from fastcred.support.wording import count_of, figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Explanation:
    """`base` plus the `contribution` column of `periods` is `premium`."""

    #: The premium that the contract would get with no history.
    base: float
    #: The figures whose product is `base`, by name: the base rate, relativities, index and load.
    tariff: dict[str, float]
    #: A pandas frame in time order, with the columns period, weight, ratio and contribution, and count if known.
    periods: Any
    premium: float
    _title: str

    def __repr__(self) -> str:
        return f"{self._title}\n{self._table().as_text()}"

    def _repr_html_(self) -> str:
        return markup.card(self._title, self._table().as_html())

    def _table(self) -> Table:
        rows = [
            (period, *map(figure, figures), f"{'-' if part < 0 else '+'}{figure(abs(part))}")
            for period, *figures, part in self.periods.itertuples(index=False)
        ]
        blanks = [""] * (self.periods.shape[1] - 2)
        steps = [(name, *blanks, "x " * bool(at) + figure(x)) for at, (name, x) in enumerate(self.tariff.items())]
        return Table(
            [name.capitalize() for name in self.periods.columns],
            [
                *(steps if len(steps) > 1 else ()),
                ("With no history", *blanks, figure(self.base)),
                *rows,
                ("Premium", *blanks, figure(self.premium)),
            ],
        )


def explain(fit: Fit, store: Store, contract: Any) -> Explanation:
    import pandas

    wanted = _as_id(contract, store.settings.roles.contract)
    book = store.contract(fit._full_rule._needs(), wanted)
    block, groups = book.block, book.groups
    if block.contracts == 0:
        raise DataError(
            f"The panel has no contract {describe_id(wanted, 0)} in {', '.join(map(repr, wanted.column_names))}. "
            "Give the id as predict shows it. To price new business, use predict with renewals."
        )
    if block.group is not None:  # so that no warning is about the sectors of other contracts
        groups, block = groups.take(block.group), replace(block, group=frozen([0], np.int32), row_group=None)
    block, outline = block.reorder_rows(np.argsort(block.period)), replace(store.outline(groups), factors=book.factors)
    pricer = fit._full_rule._pricer(outline)
    premium = float(pricer(block)["premium"][0])
    with collected_warnings():  # pricing has just given them
        tariff = {name: float(values[0]) for name, values in fit._full_rule._base_parts(block, outline).items()}
        base, parts = math.prod(tariff.values()), fit._full_rule._contributions(block, outline)
    if abs(math.fsum([base, *parts]) - premium) > 1e-8 * (abs(base) + np.abs(parts).sum()):
        raise DataError(
            f"The premium of contract {describe_id(wanted, 0)}, {figure(premium)}, is not a sum over its periods "
            "in this model, so it cannot be explained as one. Use predict for the premium itself."
        )
    periods = {
        "period": [outline.scale.label(key) for key in block.period],
        "weight": block.weight,
        **({"count": counts_of(block, outline.counts)} if outline.counts or outline.has_single_claims else {}),
        "ratio": block.ratio,
        "contribution": parts,
    }
    title = f"{fit.title}: contract {describe_id(block.ids, 0)}"
    return Explanation(base=base, tariff=tariff, periods=pandas.DataFrame(periods), premium=premium, _title=title)


def _as_id(contract: Any, columns: tuple[str, ...]) -> pa.Table:
    if isinstance(contract, Mapping):
        contract = [contract.get(name) for name in columns]
    parts = list(contract) if isinstance(contract, list | tuple) else [contract]
    if len(parts) != len(columns) or any(part is None or np.ndim(part) for part in parts):
        raise DataError(
            f"contract is {contract!r}, and this panel's ids have {count_of(len(columns), 'column')}: "
            f"{', '.join(columns)}. Give one contract's id, with a value for each."
        )
    return pa.table([_as_column(part) for part in parts], names=list(columns))


def _as_column(value: Any) -> pa.Array:
    try:
        column = pa.array([value])
    except (pa.ArrowException, OverflowError):
        return pa.array([str(value)])
    return pa.array([str(value)]) if column.null_count else column
