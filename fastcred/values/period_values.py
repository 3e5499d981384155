"""The distinct values of a column of periods, and where each first appears."""

from contextlib import suppress

import numpy as np
import pyarrow as pa

from fastcred.support import arrow
from fastcred.support import compute as pc
from fastcred.support.arrow import Column, Locate, shown
from fastcred.support.encoded import EncodedColumn
from fastcred.support.errors import DataError
from fastcred.values import period_spelling as spelling
from fastcred.values.calendar import Calendar
from fastcred.values.number_spelling import PADDING
from fastcred.values.options import ReadOptions, option
from fastcred.values.period_evidence import PeriodEvidence, evidence_of_dates, evidence_of_texts
from fastcred.values.period_scale import PeriodScale, label_key
from fastcred.values.period_spelling import DAY

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_MANY_VALUES = 2000


def no_period(name: str, place: str) -> DataError:
    return DataError(
        f"Column {name!r} is blank on {place}. "
        "Every row needs a period: fill it in, or delete the row if it is a total."
    )


class DistinctPeriods:
    """The distinct values of a column, as `seconds` if they are certain dates and else as `texts`."""

    def __init__(self, column: Column, name: str, locate: Locate) -> None:
        self.column, self.name, self.locate = column, name, locate
        self.seconds: np.ndarray | None = None
        self.texts: list[str] = []
        self.readings: list[dict[str, int]] = []
        self._encoded = EncodedColumn([column], self._plain)
        self._codes = np.empty(0, np.int32)
        if not len(column):
            return
        shared = pc.dictionary_encode(self._encoded.values, "encode")
        self.values, self._codes = shared.dictionary, arrow.view(shared.indices)
        if self.values.null_count:
            raise no_period(name, self.place(pc.index(self.values.is_null(), True).as_py()))
        self._read()

    def _plain(self, array: pa.Array) -> pa.Array:
        array = arrow.decoded(array)
        if getattr(array.type, "extension_name", "") == "pandas.period":
            return _pandas_periods(array)
        if pa.types.is_nested(array.type) or isinstance(array.type, pa.BaseExtensionType):
            raise self._wrong_type()
        return array

    def _wrong_type(self) -> DataError:
        return DataError(
            f"Column {self.name!r} holds values of type {self.column.type}, not periods. Use years, labels or dates."
        )

    def _read(self) -> None:
        values = self.values
        if arrow.is_text(values.type) and len(values) > _MANY_VALUES:
            with suppress(pa.ArrowInvalid):
                values = values.cast(pa.timestamp("us"))
        if pa.types.is_date(values.type):
            self.seconds = arrow.view(values.cast(pa.date32(), safe=False).view(pa.int32())) * np.int64(DAY)
        elif pa.types.is_timestamp(values.type):
            local = pc.local_timestamp(values) if values.type.tz else values
            self.seconds = arrow.view(local.view(pa.int64())) // _PER_SECOND[values.type.unit]
        elif pa.types.is_temporal(values.type):
            raise self._wrong_type()
        else:
            try:
                self.texts = [text.strip(PADDING) for text in values.cast(pa.large_string()).to_pylist()]
            except pa.ArrowException:
                raise self._wrong_type() from None
            self._read_texts(numeric=pa.types.is_floating(values.type) or pa.types.is_integer(values.type))

    def _read_texts(self, numeric: bool) -> None:
        for index, text in enumerate(self.texts):
            readings = spelling.readings_of(text)
            if numeric:  # the float 2019.1 is no month, and inf is no label
                readings = {kind: readings[kind] for kind in ("number", "year", "fraction") if kind in readings}
            if not text:
                raise no_period(self.name, self.place(index))
            if not readings:
                raise DataError(f"{self.mention(index)}, which is not a possible period. Correct that row.")
            self.readings.append(readings)

    def evidence(self) -> PeriodEvidence:
        if self.seconds is not None:
            return evidence_of_dates(self.seconds)
        return evidence_of_texts(self.texts, self.readings) if self.texts else PeriodEvidence()

    def place(self, index: int) -> str:
        """Where a distinct value first appears."""
        return self.locate(self._encoded.first_row(int(np.argmax(self._codes == index))))

    def mention(self, index: int) -> str:
        return f"Column {self.name!r} has {shown(self.values[index].as_py())} on {self.place(index)}"

    def example(self, text: str) -> str:
        """A value from the evidence, with its place if it is in this part of the column."""
        if not text:
            return "whole numbers"
        return f"{shown(text)} on {self.place(self.texts.index(text))}" if text in self.texts else shown(text)

    def keys(self, reading: str, scale: PeriodScale, options: ReadOptions) -> np.ndarray:
        if scale.unit == "label":
            return np.array([label_key(text) for text in self.texts], np.int64)
        values = self.seconds
        if values is None:
            fits = np.array([reading in found for found in self.readings], np.bool_)
            if not fits.all():
                raise DataError(f"{self.mention(int(np.argmin(fits)))}, which is unlike the other periods.")
            values = np.array([found[reading] for found in self.readings], np.int64)
        moved = options.year_start is not None and scale.unit == options.period_unit
        keys, fits = scale.convert(reading, values, Calendar.of(scale.unit, options.year_start) if moved else None)
        if not fits.all():
            raise DataError(
                f"{self.mention(int(np.argmin(fits)))}, which does not fall in one known {scale.unit}. "
                f"Write the periods as dates, or give the {option('period_unit')} that they have, if any."
            )
        return keys

    def spread(self, keys: np.ndarray) -> np.ndarray:
        """Give each row the key of its value."""
        return self._encoded.spread(keys[self._codes].astype(np.int64, copy=False))


def _pandas_periods(array: pa.Array) -> pa.Array:
    """Spell out the ordinals that pandas stores for its periods."""
    encoded = array.storage.dictionary_encode()
    periods = pa.ExtensionArray.from_storage(array.type, encoded.dictionary).to_pandas()
    texts = [str(period).split("/")[0] for period in periods]  # a week is its first day
    return pa.array(texts, pa.string()).take(encoded.indices)
