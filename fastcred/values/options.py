"""What a user can say about a file when the file does not say it."""

import codecs
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from fastcred.support.errors import DataError

_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "period_unit": ("year", "quarter", "month"),
    "dash": ("zero", "blank"),
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|", "space": " "}


@dataclass(frozen=True)
class PeriodStyle:
    """How a panel's periods were written. A fit keeps it, since a small batch may leave that open."""

    #: The ways of reading them that fitted every value, such as "month" or "dmy".
    readings: tuple[str, ...] = ()
    #: That of their `PeriodScale`.
    unit: str | None = None
    #: "year", "quarter" and the like, or "number". None where the values do not say, as dates do not.
    length: str | None = None

    def narrowed(self, possible: frozenset[str]) -> frozenset[str]:
        """It settles only what the values leave open."""
        return possible.intersection(self.readings) or possible


#: Holds for the panels that are opened meanwhile.
FITTED_STYLE: ContextVar[PeriodStyle | None] = ContextVar("fitted_style", default=None)


@dataclass(frozen=True)
class ReadOptions:
    """Each option left at None is worked out from the data."""

    delimiter: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | int | None = None
    period_unit: str | None = None
    dash: str | None = None
    year_start: str | int | None = None
    #: For URLs. They may hold secrets.
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)
    fitted: PeriodStyle = field(default_factory=lambda: FITTED_STYLE.get() or PeriodStyle())

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise DataError(f"{option(name)} is {value!r}. Use one of {', '.join(map(repr, choices))}.")
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
            if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
                raise DataError(
                    f"{option('delimiter')} is {self.delimiter!r}. Use one character, such as ';', or 'tab'."
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise DataError(
                    f"{option('encoding')} is {self.encoding!r}, which is not a known text encoding. "
                    "Usual ones are utf-8, utf-16, cp1252 (Western Europe) and cp1250 (Central Europe)."
                ) from None


def option(name: str, value: str | None = None) -> str:
    """An option as a message spells it, for the command and for Python."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{flag} ({name}= in Python)"
    typed = value if value.replace("-", "").isalnum() else f"'{value}'"
    return f'{flag} {typed} ({name}="{value}" in Python)'
