"""What a Parquet file's footer tells of a piece, so that the survey need not read it."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastcred.files.parquet import ParquetFile, is_tagged
from fastcred.panel.cluster.pieces import FilePiece
from fastcred.panel.cluster.stretches import MARKS
from fastcred.panel.intake.sources import Source
from fastcred.support.arrays import Array, offsets_of

#: Marks inside a row group are guesses. They are near enough if the group is small, or its ids leave few gaps.
_SMALL_GROUP, _MOST_SPREAD = 1 << 18, 4


@dataclass(frozen=True, eq=False)
class Footer:
    file: ParquetFile
    metadata: pq.FileMetaData
    #: The columns that are stored as numbers.
    types: dict[str, pa.DataType]

    @classmethod
    def of(cls, source: Source) -> "Footer | None":
        if not (isinstance(source, FilePiece) and isinstance(file := source.inner, ParquetFile)):
            return None
        source.check_unchanged()
        try:
            with file.place.open_for_arrow() as handle:
                metadata = pq.read_metadata(handle)
            schema = metadata.schema.to_arrow_schema()
        except (pa.ArrowException, OSError):  # reading the rows will say what is wrong
            return None
        numeric = (f for f in schema if pa.types.is_integer(f.type) or pa.types.is_floating(f.type))
        return cls(
            file, metadata, {f.name: f.type for f in numeric if schema.names.count(f.name) == 1 and not is_tagged(f)}
        )

    def span(self, name: str) -> tuple[int, int] | None:
        """The least and the greatest value, if they are integers and none is blank."""
        spans = self._spans(name, self.file.groups)
        return (min(low for low, _ in spans.values()), max(high for _, high in spans.values())) if spans else None

    def rules_out_order(self, name: str) -> bool:
        """Whether some row group reaches above the start of the next."""
        spans = self._spans(name, self._neighbourhood) or {}
        return any(left[1] > right[0] for left, right in pairwise(spans.values()))

    @property
    def _neighbourhood(self) -> range:
        own = self.file.groups
        return range(max(own.start - 1, 0), min(own.stop + 1, self.metadata.num_row_groups))

    def _spans(self, name: str, groups: range) -> dict[int, tuple[int, int]] | None:
        metadata = self.metadata
        if name not in self.types or not pa.types.is_signed_integer(self.types[name]):
            return None
        column = [metadata.schema.column(at).path for at in range(metadata.num_columns)].index(name)
        spans = {}
        for group in groups:
            found = metadata.row_group(group).column(column).statistics
            if found is None or not (found.has_min_max and found.has_null_count) or found.null_count:
                return None
            spans[group] = (found.min, found.max)
        return spans

    def mark_ids(self, name: str) -> Array | None:
        """As `stretches.mark_ids`, if no id is blank and they rise from each row group to the next."""
        metadata, own = self.metadata, self.file.groups
        if self.file.skip is not None or metadata.num_row_groups < 2 or not own:
            return None
        if (spans := self._spans(name, self._neighbourhood)) is None or self.rules_out_order(name):
            return None
        rows = [metadata.row_group(group).num_rows for group in own]
        ends = [spans[group] for group in own]
        if any(
            n > _SMALL_GROUP and last - first > _MOST_SPREAD * n for n, (first, last) in zip(rows, ends, strict=True)
        ):
            return None
        starts = offsets_of(np.array(rows)).tolist()
        marks = []
        for row in np.linspace(0, starts[-1] - 1, MARKS).astype(np.int64).tolist():
            at = bisect_right(starts, row) - 1
            first, last = ends[at]
            marks.append(first + (last - first) * (row - starts[at]) // max(rows[at] - 1, 1))
        return np.array(marks, np.int64)
