"""Join the batches of a column as they are read, in little memory: fresh pages cost more than the reading does."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa

from fastcred.support import arrow
from fastcred.support.arrays import Array, allocate, narrowed

Form = Literal["plain", "narrow", "runs"]


@dataclass(frozen=True)
class Compaction:
    """The forms in which a reader may hand over the columns of a whole panel. It need not."""

    #: Whole numbers here may come as integers of the fewest bytes.
    narrow: tuple[str | None, ...] = ()
    #: Integers here may come run-end encoded.
    runs: str | None = None
    #: Text here may come as integers, if all of it is up to that many digits with no zero in front.
    digits: Mapping[str, int] = field(default_factory=dict)

    def form_of(self, name: str) -> Form:
        return "runs" if name == self.runs else "narrow" if name in self.narrow else "plain"


class _GrowingArray:
    """Pages that are never written cost no memory, so it can be given room for the whole column at once."""

    def __init__(self) -> None:
        self._room, self.size = allocate(0, np.int8), 0

    @property
    def values(self) -> Array:
        return self._room[: self.size]

    def append(self, values: Array, share: float) -> None:
        stop, kind = self.size + len(values), np.result_type(self._room, values)
        if stop > len(self._room) or kind != self._room.dtype:
            room = max(2 * stop, len(self._room)) if self.size else int(1.05 * stop / min(share, 1))
            earlier, self._room = self.values, allocate(room, kind)
            self._room[: self.size] = earlier
        self._room[self.size : stop], self.size = values, stop


class GrowingColumn:
    """Numbers go straight to one array, so a table is never held twice."""

    def __init__(self, kind: pa.DataType, form: Form = "plain") -> None:
        self.kind, self._form, self._rows = kind, form, 0
        self._numbers, self._run_starts = _GrowingArray(), _GrowingArray()
        #: From the first batch with text or a blank on.
        self._chunks: list[pa.Array] = []

    def append(self, chunk: pa.Array, share: float) -> None:
        """`share` is about how much of the whole file this batch is."""
        if self._chunks or chunk.null_count or chunk.type == pa.string():
            self._chunks.append(chunk)
        elif len(chunk):
            values = arrow.view(chunk)
            self._numbers.append(self._compacted(values, share), share)
            self._rows += len(values)

    def finish(self) -> pa.ChunkedArray:
        """Integers beside text become the text that they were."""
        numbers, in_runs = self._numbers.values, self._run_starts.size > 0
        if self._rows and not self._chunks:
            return pa.chunked_array([self._as_runs() if in_runs else arrow.from_numpy(numbers)])
        if in_runs:
            numbers = numbers.repeat(np.diff(self._run_starts.values, append=self._rows))
        chunks = [*(array for _, array in arrow.slices_of(arrow.from_numpy(numbers))), *self._chunks]
        return pa.chunked_array([chunk.cast(self.kind) for chunk in chunks], self.kind)

    def _compacted(self, values: Array, share: float) -> Array:
        if self._form == "narrow":
            if (whole := _as_integers(values)) is not None:
                return narrowed(whole)
            self._form = "plain"
        elif self._form == "runs":
            fresh = np.empty(len(values), np.bool_)
            fresh[0] = not self._rows or values[0] != self._numbers.values[-1]
            np.not_equal(values[1:], values[:-1], out=fresh[1:])
            starts = np.flatnonzero(fresh)
            if self._rows or 2 * len(starts) <= len(values):
                self._run_starts.append(starts + self._rows, share)
                return values[starts]
            self._form = "plain"
        return values

    def _as_runs(self) -> pa.Array:
        self._run_starts.append(np.array([self._rows]), 1.0)
        return arrow.from_runs(self._run_starts.values, self._numbers.values)


def _as_integers(values: Array) -> Array | None:
    if values.dtype.kind == "i":
        return values
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int32)
    return whole if (whole == values).all() else None
