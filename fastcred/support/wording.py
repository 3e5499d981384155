"""Numbers and lists as messages and summaries show them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from fastcred.support.errors import DataError

_rounding = ContextVar("rounding", default=False)


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def figure(value: float) -> str:
    """Six significant digits, or four for reading, without an exponent at the sizes that money has."""
    # A whole number is a count or a user's own setting, which rounding would misquote.
    if _rounding.get() and not (abs(value) < 1e7 and value == round(value)):
        return rounded(value)
    return _in_full(value)


def rounded(value: float) -> str:
    """Four significant digits. Zeros that rounding leaves are kept, so that a column lines up."""
    short = float(f"{value:.4g}")
    return f"{short:#.4g}" if abs(short) < 1000 and abs(short - value) > 1e-12 * abs(value) else _in_full(short)


def reread(note: str) -> str:
    """A note that was written earlier, with the figures in its brackets as `figure` would spell them now."""
    if not _rounding.get():
        return note
    return re.sub(r"(?<= \()-?[\d,]+\.\d+(e[-+]\d+)?(?=\))", lambda found: rounded(number_in(found[0])), note)


def number_in(text: str) -> float:
    return float(text.replace(",", ""))


def _in_full(value: float) -> str:
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"


@contextmanager
def for_reading(rounding: bool = True) -> Iterator[None]:
    """Round every `figure` that this thread spells, so that no model needs a second summary."""
    token = _rounding.set(rounding)
    try:
        yield
    finally:
        _rounding.reset(token)


def decimals_of(share: float) -> int:
    """How many a percentage needs, for three digits or so."""
    return 2 if abs(share) < 0.1 else 1 if abs(share) < 1 else 0


def percent(share: float) -> str:
    """A share from 0 up. One that is not zero never reads as zero."""
    return f"{share:,.{decimals_of(share)}%}" if share >= 1e-4 else f"{100 * share:.1g}%"


def first_few(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise DataError(f"{name} is {value!r}. Choose one of: {', '.join(choices)}.")
