"""Parquet files."""

import copy
import threading
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq

from fastcred.files import limits
from fastcred.files.columns import Compaction, Form, GrowingColumn
from fastcred.files.places import Place
from fastcred.files.table import TableFile, file_label
from fastcred.support.arrow import in_usual_types
from fastcred.support.errors import DataError
from fastcred.support.threads import map_threads, thread_count

_VALUE_BYTES = 8  # what a value takes in memory at least, however well it is packed
_BATCH_ROWS, _STREAM_ROWS = 1 << 16, 1 << 20
#: From this size on, fresh memory takes a good part of the time of reading.
_LARGE_ROWS = 1 << 20

#: Columns that are being read before anyone has asked for them.
_ahead: dict[Hashable, Future[pa.ChunkedArray]] = {}


class ParquetFile(TableFile):
    typed = True

    def __init__(self, place: Place) -> None:
        with _opened(place) as file:
            schema, metadata = file.schema_arrow, file.metadata
            names = schema.names
            limits.check_columns(len(names), file_label(place))
            super().__init__(place, names, sum(_group_sizes(metadata)))
        self.groups = range(metadata.num_row_groups)
        self.rows = range(metadata.num_rows)  # of the file
        self.skip: int | None = None  # rows to pass over, if this is a part of one large row group
        self._whole_rows, self._stamp = metadata.num_rows, place.stamp() if place.is_local else None
        self._numbers = {field.name for field in schema if _is_plain_number(field) and names.count(field.name) == 1}

    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        return in_usual_types(self._read(list(self._positions([*text, *numbers]))))

    def read_compactly(self, text: Sequence[str], numbers: Sequence[str], compaction: Compaction) -> pa.Table:
        if not self._is_large_and_whole():
            return self.read(text, numbers)

        def read_column(name: str) -> pa.ChunkedArray:
            if name not in self._numbers:
                return self.read([name]).column(0)
            ahead = _ahead.pop(self._key(name, form := compaction.form_of(name)), None)
            return self._stream(name, form, threading.Event()) if ahead is None or ahead.cancel() else ahead.result()

        wanted = list(self._positions([*text, *numbers]))
        return pa.table(map_threads(read_column, wanted), names=wanted)

    @contextmanager
    def reading_ahead(self, names: Sequence[str], compaction: Compaction) -> Iterator[None]:
        wanted = self._numbers & set(names) if thread_count() > 1 and self._is_large_and_whole() else ()
        keys, stop = [], threading.Event()
        with ThreadPoolExecutor(max(thread_count() - 1, 1)) as helpers:
            try:
                for name in (name for name in dict.fromkeys(names) if name in wanted):
                    keys.append(self._key(name, form := compaction.form_of(name)))
                    _ahead[keys[-1]] = helpers.submit(self._stream, name, form, stop)
                yield
            finally:
                for key in keys:
                    _ahead.pop(key, None)
                stop.set()

    def _is_large_and_whole(self) -> bool:
        return self.place.is_local and self._whole_rows == len(self.rows) >= _LARGE_ROWS

    def _key(self, name: str, form: Form) -> Hashable:
        return self.place, self._stamp, name, form

    def _stream(self, name: str, form: Form, stop: threading.Event) -> pa.ChunkedArray:
        with _opened(self.place) as file:
            kind = file.schema_arrow.field(name).type
            column = GrowingColumn(kind, form if pa.types.is_integer(kind) else "plain")
            for batch in file.iter_batches(_STREAM_ROWS, columns=[name], use_threads=False):
                if stop.is_set():
                    raise CancelledError
                column.append(batch.column(0), len(batch) / len(self.rows))
        return column.finish()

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


def _is_plain_number(field: pa.Field) -> bool:
    return not is_tagged(field) and (pa.types.is_signed_integer(field.type) or field.type == pa.float64())


def is_tagged(field: pa.Field) -> bool:
    """Whether its values stand for something else. Pandas' periods, for one, are integers with a tag."""
    return b"ARROW:extension:name" in (field.metadata or {})


def _group_sizes(metadata: pq.FileMetaData) -> list[int]:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    return [max(g.total_byte_size, g.num_rows * g.num_columns * _VALUE_BYTES) for g in groups]


@contextmanager
def _opened(place: Place, streaming: bool = False) -> Iterator[pq.ParquetFile]:
    with place.open_for_arrow() as handle:
        try:
            yield pq.ParquetFile(
                handle,
                buffer_size=(1 << 20) * streaming,
                pre_buffer=False,
                page_checksum_verification=True,
                coerce_int96_timestamp_unit="us",  # in nanoseconds, 9999-12-31 would wrap round to 1816
            )
        except MemoryError:
            raise
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            reason = str(error).strip().splitlines()[0].rstrip(".")
            raise DataError(
                f"{file_label(place)} is cut short or damaged, and cannot be read as Parquet ({reason}). "
                "Copy or export it again."
            ) from None
