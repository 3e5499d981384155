"""Rating factors as codes into sorted labels. Only a column's distinct values are ever studied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fastcred.core.outline import FactorLabels
from fastcred.support import arrow
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, allocate, frozen, offsets_of
from fastcred.support.arrow import Column, Locate
from fastcred.support.threads import map_threads
from fastcred.values.factor_labels import FactorEvidence, spell_as_numbers, spell_labels, survey_factor
from fastcred.values.options import ReadOptions

#: With more labels than this, a copy of them all in each parcel of a shuffle would outweigh its rows.
_FEW_LABELS = 1 << 10


@dataclass(frozen=True, eq=False)
class FactorColumn:
    """A column of a table, as a code for each row."""

    table: FactorLabels
    codes: Array

    def to_arrow(self) -> pa.Array:
        labels, codes = self.table.labels, arrow.from_numpy(self.codes)
        return pa.DictionaryArray.from_arrays(codes, labels) if len(labels) <= _FEW_LABELS else labels.take(codes)

    @classmethod
    def from_arrow(cls, parts: Sequence[pa.Array], numeric: bool) -> "FactorColumn":
        """Join columns whose values are labels already."""
        column = EncodedColumn([part for whole in parts for _, part in arrow.slices_of(whole)], pa.large_string())
        return column.labelled(column.values, numeric)


class EncodedColumn:
    """A column in slices, each with a dictionary of its own."""

    def __init__(self, slices: Sequence[pa.Array], kind: pa.DataType, *, categorical: bool = False) -> None:
        self.categorical = categorical
        self.slices = map_threads(_encode, slices)
        self.first_rows = offsets_of(np.array([len(part) for part in slices], np.int64))
        self.first_values = offsets_of(np.array([len(values) for values, _ in self.slices], np.int64))
        self.values = pa.concat_arrays([values for values, _ in self.slices] or [pa.nulls(0, kind)])

    @classmethod
    def of(cls, column: Column) -> "EncodedColumn":
        slices = [part for _, part in arrow.slices_of(column)]
        return cls(slices, arrow.value_type(column), categorical=pa.types.is_dictionary(column.type))

    def survey(self, *, untyped: bool, points_may_group: bool) -> FactorEvidence:
        found = survey_factor(self.values, untyped=untyped, categorical=self.categorical)
        return replace(found, points_may_group=points_may_group)

    def parse(
        self, name: str, locate: Locate, options: ReadOptions, evidence: FactorEvidence, as_numbers: bool
    ) -> FactorColumn:
        if not as_numbers:
            return self.labelled(spell_labels(self.values), False)
        return self.labelled(*spell_as_numbers(self.values, name, lambda at: locate(self._row(at)), options, evidence))

    def labelled(self, spelt: pa.Array, numeric: bool) -> FactorColumn:
        """`spelt` has the label of each of `values`."""
        table = FactorLabels.of(spelt, numeric)
        new_codes, codes = table.codes_of(spelt), allocate(int(self.first_rows[-1]), np.int32)

        def recode(part: int) -> None:
            rows = slice(*self.first_rows[part : part + 2])
            new_codes[self.first_values[part] :].take(self.slices[part][1], out=codes[rows], mode="clip")

        map_threads(recode, range(len(self.slices)))
        return FactorColumn(table, frozen(codes))

    def _row(self, value: int) -> int:
        part = int(np.searchsorted(self.first_values, value, "right")) - 1
        return int(self.first_rows[part] + np.argmax(self.slices[part][1] == value - self.first_values[part]))


def _encode(array: pa.Array) -> tuple[pa.Array, Array]:
    """The values that occur, a null among them if there is one, and each row's place there."""
    if pa.types.is_dictionary(array.type):
        used = pc.dictionary_encode(array.indices, "encode")
        return arrow.decoded(array.dictionary).take(used.dictionary), arrow.view(used.indices)
    encoded = pc.dictionary_encode(array, "encode")
    return encoded.dictionary, arrow.view(encoded.indices)
