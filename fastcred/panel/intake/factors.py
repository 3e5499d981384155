"""Rating factors as codes into sorted labels. Only a column's distinct values are ever studied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from fastcred.core.outline import FactorLabels
from fastcred.panel.intake.sources import Writing
from fastcred.support import arrow
from fastcred.support.arrays import Array, frozen
from fastcred.support.arrow import Column, Locate
from fastcred.support.encoded import EncodedColumn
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
        column = EncodedColumn(parts)
        return cls.labelled(column, column.values, numeric)

    @classmethod
    def labelled(cls, column: EncodedColumn, spelt: pa.Array, numeric: bool) -> "FactorColumn":
        """`spelt` has the label of each of the column's values."""
        table, codes = FactorLabels.listing(spelt, numeric)
        return cls(table, frozen(column.spread(codes)))


class WrittenFactor(EncodedColumn):
    """A column as the user's table has it, before its values are spelt as labels."""

    def __init__(self, column: Column) -> None:
        super().__init__([column])
        self.categorical = pa.types.is_dictionary(column.type)

    def survey(self, writing: Writing) -> FactorEvidence:
        found = survey_factor(self.values, untyped=writing.untyped, categorical=self.categorical)
        return replace(found, points_may_group=writing.points_may_group)

    def parse(
        self, name: str, locate: Locate, options: ReadOptions, evidence: FactorEvidence, as_numbers: bool
    ) -> FactorColumn:
        if not as_numbers:
            return FactorColumn.labelled(self, spell_labels(self.values), False)
        spelt = spell_as_numbers(self.values, name, lambda value: locate(self.first_row(value)), options, evidence)
        return FactorColumn.labelled(self, *spelt)
