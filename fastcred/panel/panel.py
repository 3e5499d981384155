"""The claims histories of a portfolio."""

import glob
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastcred.files import find_wide
from fastcred.panel.engine.memory import MemoryStore
from fastcred.panel.engine.store import Settings, Store
from fastcred.panel.intake.policy import RowPolicy
from fastcred.panel.intake.roles import as_names, assign_roles
from fastcred.panel.intake.sources import ArraySource, WideSource, is_dask, is_path, open_source
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError
from fastcred.values.column_names import find_column
from fastcred.values.options import ReadOptions

_ALWAYS_FITS = 1 << 28
#: Reading, grouping and pricing a file in one piece take about this many times its unpacked size.
_WORKING_SPACE = 4


class Panel:
    """A row for each contract and period, in any order.

    Parameters
    ----------
    data
        A pandas, polars, Arrow or dask frame, or the path of a file, a folder or a glob.
    contract, period
        The columns that identify a row. `contract` may be a list of columns.
    claims, ratio
        Give one: the period's total claims, or its claims per unit of weight.
    weight
        The exposure. Premiums are per unit of it. False passes over a column named "weight".
    counts
        The number of claims, for models that use counts beside amounts.
    single_claims, claim_size
        A table with a row for each claim and the panel's contract and period columns, and its column of sizes.
    blank_claims
        "missing" counts a blank claim as a period not observed, and "zero" as one free of claims.
    repeats
        "refuse" or "sum" rows of the same contract and period. They are summed if `period_unit` is given.
    bad_weights
        "refuse" or "drop" rows with a negative or blank weight, or with claims on zero weight.
    lazy
        Whether one file is read in pieces under dask. By default it is if it would not fit in memory.
        Dask frames, folders and globs always are.
    delimiter, encoding, decimal, dash, date_order, sheet, period_unit
        Settle what a file leaves open; see docs/files.md.

    Columns named contract, period, claims, ratio and weight need no arguments.
    """

    def __init__(
        self,
        data: Any,
        *,
        contract: str | Sequence[str] | None = None,
        period: str | None = None,
        claims: str | None = None,
        ratio: str | None = None,
        weight: str | bool | None = None,
        counts: str | None = None,
        single_claims: Any = None,
        claim_size: str = "size",
        blank_claims: str = "missing",
        repeats: str | None = None,
        bad_weights: str = "refuse",
        lazy: bool | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        dash: str | None = None,
        date_order: str | None = None,
        sheet: str | None = None,
        period_unit: str | None = None,
    ) -> None:
        options = ReadOptions(
            delimiter=delimiter,
            encoding=encoding,
            decimal=decimal,
            dash=dash,
            date_order=date_order,
            sheet=sheet,
            period_unit=period_unit,
        )
        policy = RowPolicy(blank_claims, repeats or ("sum" if period_unit else "refuse"), bad_weights)
        named = [
            *as_names("contract" if contract is None else contract),
            *(name for name in (period, claims, ratio, weight) if name),
        ]
        expected = [name for name in named if isinstance(name, str)]
        data = os.path.expanduser(data) if is_path(data) else data
        inputs = [os.path.abspath(table) for table in (data, single_claims) if is_path(table)]

        def settle(names: list[str]) -> Settings:
            roles = assign_roles(
                names,
                contract=contract,
                period=period,
                claims=claims,
                ratio=ratio,
                weight=weight,
                counts=counts,
            )
            return Settings(roles, options, policy, None if single_claims is None else claim_size)

        def wide_layout(names: list[str]) -> Any:
            return None if claims or find_column(str(period or "period"), names) else find_wide(names)

        if not _comes_in_pieces(data):
            source = open_source(data, options, expected)
            if not (_too_large(source) if lazy is None else lazy):
                layout = wide_layout(source.names)
                source = WideSource(source, layout) if layout else source
                self._store: Store = MemoryStore(source, settle(source.names), inputs, single_claims)
                return
        elif lazy is False:
            raise DataError("A dask frame, a folder or a glob is always read lazily. Leave out lazy=False.")
        from fastcred.panel.cluster.lazy import LazyStore
        from fastcred.panel.cluster.pieces import open_pieces

        pieces = open_pieces(data, options, expected)
        pieces = pieces.lengthened() if wide_layout(pieces.names) else pieces
        self._store = LazyStore(pieces, settle(pieces.names), [*pieces.files, *inputs], single_claims)

    @classmethod
    def from_wide(cls, ratios: Any, weights: Any = None) -> "Panel":
        """From two-dimensional arrays with a row per contract and a column per period. NaN is a gap.

        Contracts are numbered from 0, or named by the index of a pandas frame. Periods are numbered from 1.
        """
        import pandas

        table = _as_matrix(ratios, "ratios")
        sizes = None if weights is None else _as_matrix(weights, "weights")
        if sizes is not None and sizes.shape != table.shape:
            raise DataError(f"ratios has the shape {table.shape} and weights {sizes.shape}. Make them the same.")
        framed = [frame for frame in (ratios, weights) if isinstance(frame, pandas.DataFrame)]
        if framed and not framed[0].index.equals(framed[-1].index):
            raise DataError("ratios and weights have different indexes. Put their rows in the same order.")
        if len(framed) == 2 and set(ratios) == set(weights) and list(ratios) != list(weights):
            raise DataError("ratios and weights have their columns in different orders. Put them in the same order.")
        source = ArraySource(framed[0].index if framed else pandas.RangeIndex(len(table)), table, sizes)
        roles = assign_roles(
            source.names, contract=None, period=None, claims=None, ratio=None, weight=None, counts=None
        )
        panel = cls.__new__(cls)
        panel._store = MemoryStore(source, Settings(roles, ReadOptions(), RowPolicy()), [], None, gaps_expected=True)
        return panel

    @property
    def notes(self) -> list[str]:
        """What has been left out, added up or filled in so far. Each note was also given as a warning."""
        return list(self._store.notes)

    def __repr__(self) -> str:
        roles = self._store.settings.roles
        parts = {
            "contract": roles.contract[0] if len(roles.contract) == 1 else list(roles.contract),
            "period": roles.period,
            "claims" if roles.are_totals else "ratio": roles.values,
            "weight": roles.weight,
            "counts": roles.counts,
        }
        return f"Panel({', '.join(f'{part}={name!r}' for part, name in parts.items() if name)})"


def store_of(panel: Any) -> Store:
    if not isinstance(panel, Panel):
        raise TypeError(f"Expected a Panel and got a {type(panel).__name__}. Wrap the data: fc.Panel(data, ...).")
    return panel._store


def _comes_in_pieces(data: Any) -> bool:
    if not is_path(data):
        return is_dask(data)
    return os.path.isdir(data) or (not os.path.exists(data) and glob.escape(data) != data)


def _too_large(source: Any) -> bool:
    size = getattr(source, "unpacked_bytes", 0)
    if size < _ALWAYS_FITS:
        return False
    from fastcred.support import capacity

    return bool(_WORKING_SPACE * size > capacity.memory_bytes())


def _as_matrix(values: Any, name: str) -> Floats:
    try:
        if hasattr(values, "iloc"):
            values = values.to_numpy(np.float64, na_value=np.nan)
        # A copy, so that the user's later edits cannot reach data that has been checked.
        matrix = np.ma.array(values, np.float64, copy=True, order="C").filled(np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} is not a table of numbers ({error}). Pad short histories with NaN.") from None
    if matrix.ndim != 2:
        raise DataError(
            f"{name} has {matrix.ndim} dimensions. Give a row for each contract and a column for each period."
        )
    return matrix
