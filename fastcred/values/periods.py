"""Turn a column into periods: integer keys in time order. Only its distinct values are read."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcred.support import arrow
from fastcred.support.arrow import Column, Locate, shown
from fastcred.support.errors import DataError
from fastcred.support.threads import map_threads
from fastcred.values import period_spelling as spelling
from fastcred.values.number_spelling import PADDING
from fastcred.values.options import ReadOptions, option
from fastcred.values.period_evidence import INTEGERS, PeriodEvidence, evidence_of_dates, evidence_of_texts
from fastcred.values.period_scale import PeriodScale, label_key
from fastcred.values.period_spelling import DATE_ORDERS, DAY

_PREFERENCE = ("number", "year", "season", "half", "quarter", "month", "week", "fraction")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_MANY_VALUES = 2000


def survey_periods(column: Column, name: str, locate: Locate) -> PeriodEvidence:
    """Gather what `parse_periods` must know of this part of a column."""
    _refuse_nulls(column, name, locate)
    if not len(column):
        return PeriodEvidence()
    return INTEGERS if _holds_integers(column) else _Distinct(column, name, locate).evidence()


def parse_periods(
    column: Column, name: str, locate: Locate, options: ReadOptions, evidence: PeriodEvidence | None = None
) -> tuple[np.ndarray, PeriodScale]:
    """The key of each row's period, and their scale. A key depends only on the value and the evidence."""
    _refuse_nulls(column, name, locate)
    plain = evidence is None or "number" in (evidence.possible or ())
    if plain and options.period_unit is None and _holds_integers(column):
        with suppress(pa.ArrowInvalid):  # too large; the slower way says where
            return _integers(column), PeriodScale()
    distinct = _Distinct(column, name, locate)
    reading, scale = _choose(distinct.evidence() if evidence is None else evidence, options, distinct)
    return distinct.spread(distinct.keys(reading, scale)), scale


def _refuse_nulls(column: Column, name: str, locate: Locate) -> None:
    if column.null_count:
        raise _no_period(name, locate(pc.index(column.is_null(), True).as_py()))


def _no_period(name: str, place: str) -> DataError:
    return DataError(f"Column {name!r} is blank on {place}. Every row needs a period: fill it in or drop it.")


def _holds_integers(column: Column) -> bool:
    def digits_only(array: pa.Array) -> bool:
        content, offsets = arrow.text_parts(array)
        lengths = np.diff(offsets)
        return bool(lengths.min() > 0 and lengths.max() < 10 and content.min() >= 48 and content.max() <= 57)

    if column.type in (pa.string(), pa.large_string()):
        return all(map(digits_only, arrow.chunks_of(column)))
    return bool(pa.types.is_integer(column.type))


def _integers(column: Column) -> np.ndarray:
    def convert(first: int, array: pa.Array) -> np.ndarray:
        widens = pa.types.is_integer(array.type) and array.type != pa.uint64()
        return arrow.view(array if widens else array.cast(pa.int64()))

    if column.type == pa.int64():
        return arrow.to_numpy(column)
    return arrow.gather(column, convert, np.dtype(np.int64))


class _Distinct:
    """The distinct values of a column, as `seconds` if they are certain dates and else as `texts`."""

    def __init__(self, column: Column, name: str, locate: Locate) -> None:
        self.column, self.name, self.locate = column, name, locate
        self.seconds: np.ndarray | None = None
        self.texts: list[str] = []
        self.readings: list[dict[str, int]] = []
        slices = arrow.slices_of(column)
        encoded = map_threads(lambda part: self._plain(part[1]).dictionary_encode(), slices)
        self.slices: dict[int, tuple[pa.Array, np.ndarray]] = {}  # first row: own codes, and the shared ones
        if not slices:
            return
        shared = pa.concat_arrays([array.dictionary for array in encoded]).dictionary_encode()
        codes, start = arrow.view(shared.indices), 0
        for (first, _), array in zip(slices, encoded, strict=True):
            if array.null_count:
                raise _no_period(name, locate(first + pc.index(array.is_null(), True).as_py()))
            self.slices[first] = (array.indices, codes[start : start + len(array.dictionary)])
            start += len(array.dictionary)
        self.values = shared.dictionary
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
                raise _no_period(self.name, self.place(index))
            if not readings:
                raise DataError(f"{self.mention(index)}, which is not a possible period. Correct that row.")
            self.readings.append(readings)

    def evidence(self) -> PeriodEvidence:
        if self.seconds is not None:
            return evidence_of_dates(self.seconds)
        return evidence_of_texts(self.texts, self.readings) if self.texts else PeriodEvidence()

    def place(self, index: int) -> str:
        """Where a distinct value first appears."""
        first, (own, shared) = next(item for item in self.slices.items() if index in item[1][1])
        return self.locate(first + int(np.argmax(shared[arrow.view(own)] == index)))

    def mention(self, index: int) -> str:
        return f"Column {self.name!r} has {shown(self.values[index].as_py())} on {self.place(index)}"

    def example(self, text: str) -> str:
        """A value from the evidence, with its place if it is in this part of the column."""
        if not text:
            return "whole numbers"
        return f"{shown(text)} on {self.place(self.texts.index(text))}" if text in self.texts else shown(text)

    def keys(self, reading: str, scale: PeriodScale) -> np.ndarray:
        if scale.unit == "label":
            return np.array([label_key(text) for text in self.texts], np.int64)
        values = self.seconds
        if values is None:
            fits = np.array([reading in found for found in self.readings], np.bool_)
            if not fits.all():
                raise DataError(f"{self.mention(int(np.argmin(fits)))}, which is unlike the other periods.")
            values = np.array([found[reading] for found in self.readings], np.int64)
        keys, fits = scale.convert(reading, values)
        if not fits.all():
            raise DataError(
                f"{self.mention(int(np.argmin(fits)))}, which does not fall in one known {scale.unit}. "
                f"Leave out {option('period_unit')}, or write the periods as dates."
            )
        return keys

    def spread(self, keys: np.ndarray) -> np.ndarray:
        """Give each row the key of its value."""

        def convert(first: int, array: pa.Array) -> np.ndarray:
            own, shared = self.slices[first]
            return keys[shared].take(arrow.view(own))

        return arrow.gather(self.column, convert, np.dtype(np.int64))


def _pandas_periods(array: pa.Array) -> pa.Array:
    """Spell out the ordinals that pandas stores for its periods."""
    encoded = array.storage.dictionary_encode()
    periods = pa.ExtensionArray.from_storage(array.type, encoded.dictionary).to_pandas()
    texts = [str(period).split("/")[0] for period in periods]  # a week is its first day
    return pa.array(texts, pa.string()).take(encoded.indices)


def _choose(evidence: PeriodEvidence, options: ReadOptions, distinct: _Distinct) -> tuple[str, PeriodScale]:
    """The reading that fits the whole column, and the scale of its keys."""
    possible, unit = evidence.possible, options.period_unit
    if possible is None:
        return "number", PeriodScale(unit or "number")
    if possible.intersection(DATE_ORDERS):
        return _choose_date_order(evidence, options, distinct)
    if spelling.DOTTED_MONTH in possible and evidence.two_digit_months:
        return spelling.DOTTED_MONTH, PeriodScale(unit or "month")
    for reading in _PREFERENCE:
        if reading in possible:
            decimals = evidence.decimals if reading == "fraction" else 0
            return reading, PeriodScale(unit or reading, decimals=decimals)
    for reading in possible:
        if reading.startswith(spelling.NUMBERED):
            pattern = reading.removeprefix(spelling.NUMBERED)
            written = re.sub(r"\d+", "#", min(evidence.kinds.values()))
            pattern = written if written.casefold() == pattern else pattern
            return reading, PeriodScale(unit or "numbered", pattern=pattern)
    if evidence.tells_time:
        raise _mixed(evidence, distinct)
    if unit:
        raise DataError(
            f"Column {distinct.name!r} has labels such as {distinct.example(evidence.labels[0])}, which are "
            f"not dates. Leave out {option('period_unit')}, or write the periods as dates."
        )
    return spelling.LABEL, PeriodScale("label", ordered=False, labels=evidence.labels)


def _choose_date_order(evidence: PeriodEvidence, options: ReadOptions, distinct: _Distinct) -> tuple[str, PeriodScale]:
    orders, unit = [order for order in DATE_ORDERS if order in evidence.grids], options.period_unit
    if options.date_order is not None:
        if options.date_order not in orders:
            misfit = next(text for kind, text in evidence.kinds.items() if options.date_order not in kind)
            raise DataError(
                f"Column {distinct.name!r} has {distinct.example(misfit)}, which is not a date with the "
                f"{_ORDER_NAMES[options.date_order]}. Give {option('date_order', orders[0])}."
            )
        orders = [options.date_order]
    disputes = {pair: text for pair, text in evidence.disputes.items() if set(pair) <= set(orders)}
    if not disputes:
        known = orders[0] if len(orders) == 1 else None
        return orders[0], PeriodScale(unit or evidence.grids[orders[0]].unit, date_order=known)
    # Dates that differ only in their year are years, whether the day or the month comes first.
    yearly = unit is None and len(evidence.days_of_year) == 1 and evidence.grids[orders[0]].unit == "month"
    if orders == ["dmy", "mdy"] and (yearly or unit == "year"):
        return "dmy", PeriodScale("year")
    raise DataError(
        f"Column {distinct.name!r} has the date {distinct.example(min(disputes.values()))}, which could have "
        f"the {' or the '.join(_ORDER_NAMES[order] for order in orders)}, and no other date settles it. "
        f"Give {' or '.join(option('date_order', order) for order in orders)}."
    )


def _mixed(evidence: PeriodEvidence, distinct: _Distinct) -> DataError:
    kinds = list(evidence.kinds.items())
    clashes = [(a, b) for one, a in kinds for other, b in kinds if not set(one) & set(other)]
    one, other = clashes[0] if clashes else (kinds[0][1], kinds[-1][1])
    return DataError(
        f"Column {distinct.name!r} mixes two ways of writing periods: {distinct.example(one)} and "
        f"{distinct.example(other)}. Write them all one way."
    )
