"""Turn a column of dates into days from 1970, with one order of day and month for the whole column."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import as_text, single_chunk
from fastcred.support import arrow
from fastcred.support import compute as pc
from fastcred.support.arrays import Array
from fastcred.support.arrow import Column, Locate, shown
from fastcred.support.errors import DataError
from fastcred.values.number_spelling import PADDING, is_missing
from fastcred.values.options import ReadOptions, option
from fastcred.values.period_scale import EXCEL_EPOCH, EXCEL_SERIALS
from fastcred.values.period_spelling import DATE_ORDERS, DAY, readings_of

#: Stands for a blank. It is later than any date, and a day can still be added to it.
NO_DATE = 1 << 30
_LAST_SERIAL = 2_958_465  # 31 December 9999
_TIME_OF_DAY = r"(?i)(t|,? |:)\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(:?\d\d)?)?$"


@dataclass(frozen=True)
class DateEvidence:
    """The orders of day, month and year that fit every date seen, and a date that two of them read apart."""

    orders: frozenset[str] = frozenset(DATE_ORDERS)
    disputes: dict[tuple[str, str], str] = field(default_factory=dict)
    #: Whether terms start in months, such as 202201, and not on days.
    months: bool = False

    def merge(self, other: "DateEvidence") -> "DateEvidence":
        return DateEvidence(self.orders & other.orders, other.disputes | self.disputes, self.months and other.months)

    @property
    def doubts(self) -> list[str]:
        return [text for pair, text in self.disputes.items() if self.orders.issuperset(pair)]

    def helped_by(self, other: "DateEvidence") -> "DateEvidence":
        """Where these dates leave the order open, those of a table that came with them may settle it."""
        return self.merge(other) if self.doubts and self.orders & other.orders else self


def survey_dates(column: Column) -> DateEvidence:
    """Gather what `parse_dates` must know of this part of a column. Faults are left for it to report."""
    if not arrow.is_text(arrow.value_type(column)):
        return DateEvidence()
    with suppress(pa.ArrowInvalid):
        if column[:64].null_count < len(column[:64]):
            as_text(column[:64]).cast(pa.date32())
            return DateEvidence()
    return _WrittenDates(column).evidence()


def written_as_months(column: Column) -> bool:
    """Whether the first dates of a column name only a month."""
    first = column[:64].to_pylist()
    return bool(first) and all(_month(str(value).strip(PADDING)) is not None for value in first)


def parse_dates(
    column: Column, name: str, locate: Locate, options: ReadOptions, evidence: DateEvidence, *, month_end: bool = False
) -> Array:
    """Each row's day, with NO_DATE for a blank. The time of day is passed over.

    A month stands for its first day, or with `month_end` for its last.
    """
    kind = arrow.value_type(column)
    if column.type == pa.date32() and not column.null_count:
        return arrow.to_numpy(column.cast(pa.int32()))
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind) or arrow.is_text(kind):
        with suppress(pa.ArrowInvalid):
            return arrow.gather(column, lambda _, array: _certain_days(arrow.decoded(array)), np.dtype(np.int32))
    return _WrittenDates(column, month_end).days(name, locate, options, evidence)


def as_day(value: object, name: str, options: ReadOptions) -> int:
    """The day that a user gives as an option."""
    readings = _readings(str(value).strip(PADDING), month_end=name == "as_of")
    days = {readings[options.date_order]} if options.date_order in readings else set(readings.values())
    if len(days) != 1 or NO_DATE in days:
        raise DataError(f"{option(name)} is {shown(value)}, which is not one certain date. Write it as 2025-12-31.")
    return days.pop()


def serials_from_1900(column: Column) -> pa.ChunkedArray:
    """A column of a workbook that numbers its days from 1904. Cells that were formatted as dates are right already."""

    def shifted(text: str | None) -> str | None:
        serial = re.fullmatch(r"(\d{5}|2957003)(\.\d+)?", text or "")
        return f"{day}{serial[2] or ''}" if serial and (day := int(serial[1]) + 1462) >= EXCEL_SERIALS[0] else text

    encoded = pc.dictionary_encode(single_chunk(as_text(column)))
    return pa.chunked_array([pa.array(map(shifted, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)])


def spell_day(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def _certain_days(array: pa.Array) -> Array:
    if pa.types.is_timestamp(array.type):
        local = pc.local_timestamp(array) if array.type.tz else array
        per_day = np.timedelta64(1, "D") // np.timedelta64(1, array.type.unit)
        days = arrow.view(local.view(pa.int64())) // per_day
    else:
        days = arrow.view(array.cast(pa.date32(), safe=False).view(pa.int32()))
    return np.where(arrow.flags(array.is_null()), NO_DATE, days) if array.null_count else days


def _month(text: str) -> int | None:
    """Months from 1970, for 202201, 2022-01 or Jan 2022."""
    if digits := re.fullmatch(r"(1[89]\d\d|2\d{3}|9999)(0[1-9]|1[0-2])(\.0+)?", text, re.ASCII):
        return 12 * (int(digits[1]) - 1970) + int(digits[2]) - 1
    month = readings_of(text).get("month")
    return None if month is None else month - 12 * 1970


def _readings(text: str, month_end: bool) -> dict[str, int]:
    """The day under each order in which the text is a date."""
    if is_missing(text) or text == "NaT":
        return dict.fromkeys(DATE_ORDERS, NO_DATE)
    if (month := _month(text)) is not None:
        first_day = int(np.datetime64(month + month_end, "M").astype("datetime64[D]").astype(np.int64))
        return dict.fromkeys(DATE_ORDERS, first_day - month_end)
    if text.isascii() and text.isdigit() and len(text) == 8:
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    readings = readings_of(text)
    serial = readings.get("fraction", 0) // 10**9
    if EXCEL_SERIALS[0] <= serial <= EXCEL_SERIALS[1] or serial == _LAST_SERIAL:
        return dict.fromkeys(DATE_ORDERS, serial + EXCEL_EPOCH)
    return {order: readings[order] // DAY for order in DATE_ORDERS if order in readings}


class _WrittenDates:
    """Only the distinct values of the column are read, and they are few once the times are cut off."""

    def __init__(self, column: Column, month_end: bool = False) -> None:
        encoded = pc.dictionary_encode(arrow.decoded(single_chunk(column)), "encode")
        try:
            texts = pc.utf8_trim(as_text(encoded.dictionary), PADDING).fill_null("")
        except pa.ArrowException:
            texts = pa.array([str(column.type)] * len(encoded.dictionary))
        dates = single_chunk(pc.replace_substring_regex(texts, _TIME_OF_DAY, "")).dictionary_encode()
        self.codes = arrow.view(dates.indices)[arrow.view(encoded.indices)]
        self.texts: list[str] = dates.dictionary.to_pylist()
        self.readings: list[dict[str, int]] = []
        for text in self.texts:
            self.readings.append(_readings(text, month_end))
            if not self.readings[-1]:  # the column will be refused, and may have a value for every row
                break

    def evidence(self) -> DateEvidence:
        orders = set(DATE_ORDERS)
        disputes: dict[tuple[str, str], str] = {}
        for text, found in zip(self.texts, self.readings, strict=False):
            orders &= found.keys() or orders
            disputes |= {(one, other): text for one, other in combinations(found, 2) if found[one] != found[other]}
        return DateEvidence(frozenset(orders), disputes)

    def days(self, name: str, locate: Locate, options: ReadOptions, evidence: DateEvidence) -> Array:
        def mention(index: int) -> str:
            return f"Column {name!r} has {shown(self.texts[index])} on {locate(int(np.argmax(self.codes == index)))}"

        if self.readings and not self.readings[-1]:
            raise DataError(f"{mention(len(self.readings) - 1)}, which is not a date. Write it as 2025-12-31.")
        evidence = self.evidence().merge(evidence)
        evidence = replace(evidence, orders=options.fitted.narrowed(evidence.orders))
        orders = [order for order in DATE_ORDERS if order in evidence.orders]
        if options.date_order is None and evidence.doubts:
            text = evidence.doubts[0]
            found = mention(self.texts.index(text)) if text in self.texts else f"The dates include {shown(text)}"
            raise DataError(
                f"{found}, which can be read in two ways, and no other date settles it. "
                f"Give {' or '.join(option('date_order', order) for order in orders)}."
            )
        if options.date_order is None and not orders:
            sure = [index for index, found in enumerate(self.readings) if len(found) < len(DATE_ORDERS)]
            raise DataError(
                f"{mention(sure[0]) if sure else f'Column {name!r} has dates'}, and other dates of the table have "
                "day and month in another order. Write them all one way."
            )
        order = options.date_order or orders[0]
        for index in (index for index, found in enumerate(self.readings) if order not in found):
            raise DataError(f"{mention(index)}, which is not a date under {option('date_order', order)}. Check both.")
        return np.array([found[order] for found in self.readings], np.int32)[self.codes]
