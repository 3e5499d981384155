"""What the integer keys of periods stand for."""

import datetime
import hashlib
from dataclasses import dataclass

import numpy as np

from fastcred.support.arrow import shown
from fastcred.support.errors import DataError
from fastcred.values import period_spelling as spelling
from fastcred.values.calendar import Calendar
from fastcred.values.number_spelling import PADDING
from fastcred.values.period_spelling import DATE_ORDERS, DAY, FRACTION_DIGITS, PER_YEAR

EXCEL_EPOCH = -25_569  # 30 December 1899, in days from 1970
# From 1990 to 2099. Lower serial numbers are as likely to be SAS dates, which count from 1960.
EXCEL_SERIALS = (32_874, 73_050)


@dataclass(frozen=True)
class PeriodScale:
    """Converts between periods and their keys.

    `unit` is number, fraction, numbered, year, season (2019/20), half, quarter, month, week, day, second
    or label. Keys count that unit, so the same period has the same key in every file with that unit.
    """

    unit: str = "number"
    ordered: bool = True
    date_order: str | None = None
    decimals: int = 0  # of fractions
    pattern: str = ""  # of numbered labels, such as "P#"
    labels: tuple[str, ...] = ()  # free labels, as many as were kept

    def __post_init__(self) -> None:
        object.__setattr__(self, "labels", tuple(self.labels))  # JSON gives a list

    def label(self, key: int) -> str:
        """The period as messages and reports show it."""
        key = int(key)
        match self.unit:
            case "fraction":
                return f"{key / 10**self.decimals:.{self.decimals}f}"
            case "numbered":
                return str(key).join(self.pattern.rsplit("#", 1))
            case "season":
                return f"{key}/{(key + 1) % 100:02}"
            case "half" | "quarter":
                year, part = divmod(key, PER_YEAR[self.unit])
                return f"{year}{self.unit[0].upper()}{part + 1}"
            case "month":
                return f"{key // 12:04}-{key % 12 + 1:02}"
            case "week":
                year, week, _ = datetime.date.fromordinal(7 * key + 1).isocalendar()
                return f"{year}-W{week:02}"
            case "day" | "second":
                return str(np.datetime64(key, "D") if self.unit == "day" else np.datetime64(key, "s"))
            case "label":
                return next((text for text in self.labels if label_key(text) == key), f"#{key}")
        return str(key)

    def key(self, value: object) -> int:
        """The key of a period that a user names, in any accepted spelling."""
        text = str(value)
        if self.unit == "label":
            return label_key(text)
        readings = spelling.readings_of(text)
        if self.unit in readings and self.unit != "fraction":
            return readings[self.unit]
        if self.date_order in readings:
            readings = {self.date_order: readings[self.date_order]}
        keys: set[int] = set()
        for reading, number in readings.items():
            converted, fits = self.convert(reading, np.array([number], np.int64))
            keys.update(converted[fits].tolist())
        if len(keys) > 1:
            raise DataError(f"The period {shown(text)} can be read in two ways. Write it as 2019-12-31.")
        if not keys:
            raise DataError(f"{shown(text)} is not a period of the data's kind, such as {self._example()}.")
        return keys.pop()

    def convert(
        self, reading: str, values: np.ndarray, calendar: Calendar | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The keys of values in one reading, and which of them exist on this scale.

        `calendar` groups dates and finer periods, if the year does not start on 1 January.
        """
        fits = np.ones(len(values), np.bool_)
        if reading == spelling.DOTTED_MONTH:
            reading = "month"
        if reading == self.unit == "fraction":
            keys, rest = np.divmod(values, 10 ** (FRACTION_DIGITS - self.decimals))
            return keys, rest == 0
        if reading == self.unit:
            return values, fits
        if self.unit == "numbered":
            return values, fits & (reading in ("number", spelling.NUMBERED + self.pattern.casefold()))
        if self.unit == "number":
            return values, fits & (reading == "year")
        if reading in DATE_ORDERS and self.unit in ("second", "day"):
            return values // (DAY if self.unit == "day" else 1), fits
        if reading in DATE_ORDERS and self.unit == "week":
            return (values // DAY + spelling.EPOCH.toordinal() - 1) // 7, fits
        if self.unit not in PER_YEAR:
            return values, ~fits
        late = 0 if calendar is None else calendar.first_day - 1
        if reading in DATE_ORDERS:
            months = months_of(values - late * DAY)
        elif reading == "number":
            months, fits = _months_of_integers(values, self.unit, late)
        elif reading == "week":  # a week belongs where its Thursday does
            months = months_of((7 * values + 4 - spelling.EPOCH.toordinal()) * DAY)
        elif PER_YEAR.get(reading, 0) >= PER_YEAR[self.unit]:
            months = values * (12 // PER_YEAR[reading])
        else:
            return values, ~fits
        keys = months // (12 // PER_YEAR[self.unit])
        if calendar is None or PER_YEAR.get(reading) == 1:
            return keys, fits
        return np.where((values < 2200) & (reading == "number"), keys, calendar.keys_of_months(months)), fits

    def _example(self) -> str:
        keys = {unit: 2019 * count for unit, count in PER_YEAR.items()}
        keys |= {"week": 105_295, "day": 17_897, "second": 17_897 * DAY, "numbered": 1}
        return self.label(keys.get(self.unit, 2019 * 10**self.decimals))


def label_key(text: str) -> int:
    """A key that is the same in every process, and small enough to subtract from another."""
    digest = hashlib.blake2b(text.strip(PADDING).encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 2


def months_of(seconds: np.ndarray) -> np.ndarray:
    """Months from the year 0, for seconds from 1970."""
    return (seconds // DAY).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + 12 * 1970


def _months_of_integers(values: np.ndarray, unit: str, late: int) -> tuple[np.ndarray, np.ndarray]:
    """Read 2019, 20193, 201903, 20190331 and Excel's 43555 as dates. A month starts `late` days after its first."""
    with_day = (values >= 10**7) & (values % 100 >= 1) & (values % 100 <= 31)
    year, month = np.divmod(np.where(with_day, values // 100, values), 100)
    short_year, quarter = np.divmod(values, 10)
    kinds = [
        (year >= 1800) & (year < 2200) & (month >= 1) & (month <= 12),
        (values >= EXCEL_SERIALS[0]) & (values <= EXCEL_SERIALS[1]),
        (values >= 1000) & (values < 2200) & (PER_YEAR[unit] == 1),
        (short_year >= 1900) & (short_year < 2100) & (quarter >= 1) & (quarter <= 4) & (unit != "month"),
    ]
    serial = months_of((np.clip(values, *EXCEL_SERIALS) + EXCEL_EPOCH - late) * DAY)
    written = 12 * year + month - 1 - (with_day & (values % 100 <= late))
    months = [written, serial, 12 * values, 12 * short_year + 3 * (quarter - 1)]
    return np.select(kinds, months), np.logical_or.reduce(kinds)
