"""Years, quarters and months, counted from the day on which the user's year starts."""

import re
from dataclasses import dataclass

import numpy as np

from fastcred.support.arrays import Array
from fastcred.support.errors import DataError
from fastcred.values.period_spelling import PER_YEAR


@dataclass(frozen=True)
class Calendar:
    """A period has the key of the calendar year, quarter or month in which it starts."""

    unit: str
    first_month: int = 1
    first_day: int = 1

    @classmethod
    def of(cls, unit: str, year_start: str | int | None) -> "Calendar":
        found = re.fullmatch(r"(\d\d?)(?:-(\d\d?))?", "1" if year_start is None else str(year_start).strip())
        month, day = (int(found[1]), int(found[2] or 1)) if found else (0, 0)
        if not (1 <= month <= 12 and 1 <= day <= 28):
            raise DataError(
                f"--year-start (year_start= in Python) is {year_start!r}. Give a month, such as 7, "
                "or a month and a day up to the 28th, such as '04-06' for 6 April."
            )
        return cls(unit, month, day)

    @property
    def moved(self) -> bool:
        return (self.first_month, self.first_day) != (1, 1)

    def keys_of_months(self, months: Array) -> Array:
        """Months count from the year 0."""
        return (months - self._lag) // self._months

    def keys_of_days(self, days: Array) -> Array:
        """Days count from 1970."""
        months = (days - (self.first_day - 1)).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        return self.keys_of_months(months + 12 * 1970)

    def first_days(self, keys: Array) -> Array:
        months = (keys * self._months + self._lag - 12 * 1970).astype("datetime64[M]")
        return months.astype("datetime64[D]").astype(np.int64) + self.first_day - 1

    @property
    def _months(self) -> int:
        return 12 // PER_YEAR[self.unit]

    @property
    def _lag(self) -> int:
        return (self.first_month - 1) % self._months
