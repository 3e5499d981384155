"""Parquet files."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq

from fastcred.files import limits
from fastcred.files.places import Place
from fastcred.files.table import TableFile, file_label
from fastcred.support.arrow import in_usual_types
from fastcred.support.errors import DataError
from fastcred.support.threads import thread_count

_VALUE_BYTES = 8  # what a value takes in memory at least, however well it is packed
_BATCH_ROWS = 1 << 16


class ParquetFile(TableFile):
    typed = True

    def __init__(self, place: Place) -> None:
        with _opened(place) as file:
            names, metadata = file.schema_arrow.names, file.metadata
            limits.check_columns(len(names), file_label(place))
            super().__init__(place, names, sum(_group_sizes(metadata)))
        self.groups = range(metadata.num_row_groups)
        self.rows = range(metadata.num_rows)  # of the file
        self.skip: int | None = None  # rows to pass over, if this is a part of one large row group

    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        return in_usual_types(self._read(list(self._positions([*text, *numbers]))))

    def _read(self, wanted: list[str]) -> pa.Table:
        with _opened(self.place, streaming=self.skip is not None) as file:
            if self.skip is None:
                return file.read_row_groups(self.groups, wanted, use_threads=thread_count() > 1).select(wanted)
            batches, first = [], 0
            for batch in file.iter_batches(_BATCH_ROWS, self.groups, wanted, use_threads=False):
                start, stop = max(self.skip - first, 0), self.skip + len(self.rows) - first
                if start < len(batch):
                    batches.append(batch[start:stop])
                if stop <= len(batch):
                    break
                first += len(batch)
            return pa.Table.from_batches(batches).select(wanted)

    def locate(self, row: int) -> str:
        return f"row {self.rows.start + row + 1} of {self.label}"

    def split(self, target_bytes: int) -> list[TableFile]:
        if self.unpacked_bytes <= target_bytes or self.skip is not None:
            return [self]
        with _opened(self.place) as file:
            metadata = file.metadata
        sizes, first = _group_sizes(metadata), self.rows.start
        pieces: list[ParquetFile] = []
        for group in self.groups:
            rows, size = metadata.row_group(group).num_rows, sizes[group]
            last = pieces[-1] if pieces and pieces[-1].skip is None else None
            if last and last.unpacked_bytes + size <= target_bytes:
                last.groups = range(last.groups.start, group + 1)
                last.rows = range(last.rows.start, first + rows)
                last.unpacked_bytes += size
            else:
                # A part of a group must decode all before it, so only a group far too large is cut.
                parts = min(-(-size // target_bytes), rows) if size > 2 * target_bytes and rows else 1
                for part in range(parts):
                    piece = copy.copy(self)
                    piece.groups, piece.unpacked_bytes = range(group, group + 1), size // parts
                    piece.rows = range(first + rows * part // parts, first + rows * (part + 1) // parts)
                    piece.skip = piece.rows.start - first if parts > 1 else None
                    pieces.append(piece)
            first += rows
        return list(pieces) or [self]


def _group_sizes(metadata: pq.FileMetaData) -> list[int]:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    return [max(g.total_byte_size, g.num_rows * g.num_columns * _VALUE_BYTES) for g in groups]


@contextmanager
def _opened(place: Place, streaming: bool = False) -> Iterator[pq.ParquetFile]:
    with place.open_for_arrow() as handle:
        try:
            yield pq.ParquetFile(
                handle, buffer_size=(1 << 20) * streaming, pre_buffer=False, page_checksum_verification=True
            )
        except MemoryError:
            raise
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            reason = str(error).strip().splitlines()[0].rstrip(".")
            raise DataError(
                f"{file_label(place)} is cut short or damaged, and cannot be read as Parquet ({reason}). "
                "Copy or export it again."
            ) from None
