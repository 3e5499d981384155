"""A user's dense or sparse matrix: checked and multiplied where it lies."""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sparse

from fastcred.fredholm.inputs import as_floats, bad_entry, check_entries
from fastcred.fredholm.memory import check_memory
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.threads import map_threads, split_evenly
from fastcred_kernels.fredholm.tables import multiply_lower, multiply_sparse, survey_dense, survey_sparse

_ROWS_A_THREAD = 400


class Matrix(ABC):
    """Square, symmetric, finite and non-negative, once `checked_sums` has returned."""

    def __init__(self, table: Any) -> None:
        if table.ndim != 2 or table.shape[0] != table.shape[1] or not table.shape[0]:
            raise DataError(
                f"The table is not square: its shape is {table.shape}. Give a row and a column for each value."
            )
        self.table = table
        self.size: int = table.shape[0]
        #: Asymmetry and negative eigenvalues up to this are the rounding of the entries.
        self.slack = 1e-6 if table.dtype == np.float32 else 1e-9

    def checked_sums(self) -> Floats:
        """The rows' sums."""
        probe = 1 + np.random.default_rng(0).random(self.size)
        sums, skew, negatives = self._survey(probe)
        if negatives or not np.isfinite(skew).all() or not sums.max() < 1e300 / self.size:
            self.check_entries()
            raise DataError("The table's entries are too large to add up. Divide them by a common factor.")
        if not sums.any():
            raise DataError("The table is all zeros. Give the probabilities or counts of each pair of claims.")
        uneven = np.abs(skew) > self.slack * sums + 1e-30 * (self.slack > 1e-9) * sums.max() + 1e-300
        if uneven.any():
            i = int(uneven.argmax())
            row, column = self._row_and_column(i)
            j = int(np.abs(row - column).argmax())
            raise DataError(
                f"The table is not symmetric: matrix[{i}, {j}] is {row[j]:.12g} and matrix[{j}, {i}] is "
                f"{column[j]:.12g}. For an observed table use JointTable.from_counts, which averages the two."
            )
        return sums

    @abstractmethod
    def multiply(self, vectors: Floats) -> Floats:
        """P times each row."""

    @abstractmethod
    def to_dense(self) -> Floats: ...

    @abstractmethod
    def check_entries(self) -> None: ...

    @abstractmethod
    def _survey(self, probe: Floats) -> tuple[Floats, Floats, int]:
        """The rows' sums, (P − Pᵀ) probe, and whether any entry is negative."""

    @abstractmethod
    def _row_and_column(self, i: int) -> tuple[Floats, Floats]:
        """Row i and column i."""

    def _check_room_for_copy(self) -> None:
        check_memory(4 * self.size**2, f"A dense copy of a table of {self.size:,} points", "Use fewer points.")


class Dense(Matrix):
    def __init__(self, table: Array) -> None:
        super().__init__(table)
        # A symmetric matrix is its own transpose, so read whichever way is contiguous.
        self.rows = table.T.view() if abs(table.strides[0]) < abs(table.strides[1]) else table.view()
        self.rows.flags.writeable = False

    def multiply(self, vectors: Floats) -> Floats:
        vectors = frozen(vectors)

        def part(rows: tuple[int, int]) -> Floats:
            products = np.zeros(vectors.shape)
            multiply_lower(self.rows, *rows, vectors, products)
            return products

        # Equal areas of the triangle.
        cuts = np.sqrt(np.linspace(0, 1, len(split_evenly(self.size, _ROWS_A_THREAD)) + 1)) * self.size
        return np.sum(map_threads(part, pairwise(cuts.round().astype(int).tolist())), axis=0)

    def to_dense(self) -> Floats:
        self._check_room_for_copy()
        return self.table.astype(np.float64)

    def check_entries(self) -> None:
        for start in range(0, self.size, 256):
            check_entries(self.table[start : start + 256], "matrix", start)

    def _survey(self, probe: Floats) -> tuple[Floats, Floats, int]:
        sums = np.empty(self.size)

        def part(rows: tuple[int, int]) -> tuple[Floats, int]:
            skew = np.zeros(self.size)
            return skew, survey_dense(self.rows, *rows, probe, sums, skew)

        skews, negatives = zip(*map_threads(part, split_evenly(self.size, _ROWS_A_THREAD)), strict=True)
        with np.errstate(all="ignore"):
            return sums, np.sum(skews, axis=0), sum(negatives)

    def _row_and_column(self, i: int) -> tuple[Floats, Floats]:
        return self.table[i].astype(np.float64), self.table[:, i].astype(np.float64)


class Sparse(Matrix):
    def __init__(self, table: Any) -> None:
        super().__init__(table)
        if table.format not in ("csr", "csc") or not _is_native(table.dtype):
            check_memory(3 * table.nnz + self.size, "Converting the table to CSR", "Pass it as CSR or CSC.")
            self.table = table.tocsr()
            if not _is_native(table.dtype):
                self.table = sparse.csr_array(
                    (as_floats(self.table.data, "matrix"), self.table.indices, self.table.indptr), table.shape
                )
        # The compressed columns of a symmetric matrix are its compressed rows.
        self._parts = frozen(self.table.indptr), frozen(self.table.indices), frozen(self.table.data)
        if self.table.nnz and not 0 <= self._parts[1].min() <= self._parts[1].max() < self.size:
            raise DataError("The sparse table has indices outside its shape. Build it again.")

    def multiply(self, vectors: Floats) -> Floats:
        vectors, products = frozen(vectors), np.empty(vectors.shape)
        shares = [start for start, _ in split_evenly(self.table.nnz)]
        cuts = [0, *np.searchsorted(self._parts[0], np.array(shares[1:], self._parts[0].dtype)).tolist(), self.size]
        map_threads(lambda rows: multiply_sparse(*self._parts, rows[0], rows[1], vectors, products), pairwise(cuts))
        return products

    def to_dense(self) -> Floats:
        self._check_room_for_copy()
        return self.table.toarray().astype(np.float64)

    def check_entries(self) -> None:
        cells = self.table.tocoo()
        if (bad := np.flatnonzero(~((cells.data >= 0) & (cells.data < np.inf)))).size:
            raise bad_entry("matrix", [int(cells.row[bad[0]]), int(cells.col[bad[0]])], cells.data[bad[0]])

    def _survey(self, probe: Floats) -> tuple[Floats, Floats, int]:
        sums, skew = np.empty(self.size), np.zeros(self.size)
        return sums, skew, survey_sparse(*self._parts, probe, sums, skew)

    def _row_and_column(self, i: int) -> tuple[Floats, Floats]:
        unit = np.zeros(self.size)
        unit[i] = 1
        return unit @ self.table, self.table @ unit


def as_matrix(table: Any) -> Matrix:
    if sparse.issparse(table):
        return Sparse(table)
    if hasattr(table, "iloc") and table.ndim == 2:
        _check_labels(table)
        table = table.to_numpy() if all(map(_is_native, table.dtypes)) else table
    if not isinstance(table, np.ndarray) or np.ma.isMaskedArray(table) or not _is_native(table.dtype):
        check_memory(getattr(table, "size", 0), "Converting the table to float64", "Pass it as float32 or sparse.")
        table = as_floats(table, "matrix")
    return Dense(np.asarray(table))


def frame_values(table: Any) -> Floats | None:
    """The numbers that label a pandas frame's rows and columns, as `crosstab` gives."""
    if hasattr(table, "iloc") and table.ndim == 2:
        for labels in (table.columns, table.index):
            if (numbers := _numbers(labels)) is not None and not np.array_equal(numbers, np.arange(len(numbers))):
                return numbers
    return None


def _numbers(labels: Any) -> Floats | None:
    try:
        return np.asarray(labels, np.float64)
    except (TypeError, ValueError):
        return None


def _check_labels(frame: Any) -> None:
    rows, columns = _numbers(frame.index), _numbers(frame.columns)
    differ = rows is not None and columns is not None and not np.array_equal(rows, columns)
    if differ or (rows is None and columns is None and list(frame.index) != list(frame.columns)):
        raise DataError(
            "The table's rows and columns have different labels, so it is not square. Reindex both to the same "
            "claims, with fill_value=0, or pass its to_numpy() with values."
        )
    if rows is None and columns is None and {"all", "total"} & {str(label).lower() for label in frame.index}:
        raise DataError("The table has a row and a column of totals. Leave them out.")


def _is_native(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.isnative and (dtype.kind in "iu" or dtype.char in "fd")
