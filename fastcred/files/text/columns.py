"""Join the blocks of a column as they are parsed."""

import pyarrow as pa

from fastcred.support import arrow
from fastcred.support.arrays import allocate


class GrowingColumn:
    """Numbers go straight to one array, so a table is never held twice. Pages never written cost no memory."""

    def __init__(self, kind: pa.DataType) -> None:
        self.kind = kind
        self._numbers, self._filled = allocate(0), 0
        #: From the first block with text or a blank on.
        self._chunks: list[pa.Array] = []

    def append(self, chunk: pa.Array, share: float) -> None:
        """`share` is about how much of the whole file this block is."""
        if self._chunks or chunk.null_count or chunk.type == pa.string():
            self._chunks.append(chunk)
            return
        values, stop = arrow.view(chunk), self._filled + len(chunk)
        if stop > len(self._numbers):
            earlier = self._numbers[: self._filled]
            room = 2 * stop if self._filled else int(1.05 * stop / min(share, 1))
            self._numbers = allocate(room, values.dtype)
            self._numbers[: self._filled] = earlier
        self._numbers[self._filled : stop], self._filled = values, stop

    def finish(self) -> pa.ChunkedArray:
        """Integers beside text become the text that they were."""
        numbers = arrow.from_numpy(self._numbers[: self._filled])
        if self._filled and not self._chunks:
            return pa.chunked_array([numbers])
        chunks = [*(array for _, array in arrow.slices_of(numbers)), *self._chunks]
        return pa.chunked_array([chunk.cast(self.kind) for chunk in chunks], self.kind)
