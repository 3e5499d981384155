"""Turn a column into numbers, with one decimal mark for the whole column.

A column of text has few *shapes*, such as `(9.999,99 €)`. Each shape is studied once in Python, and the
digits are then cut out of all rows at once.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa

from fastcred.support import arrow
from fastcred.support import compute as pc
from fastcred.support.arrow import Column, Locate, shown
from fastcred.support.errors import DataError
from fastcred.support.threads import map_threads
from fastcred.values.column_names import plain_name
from fastcred.values.number_spelling import DROP, KEEP, UNCALCULATED, Spelling, spelling_of
from fastcred.values.options import ReadOptions, option

_FULL_WIDTH = dict(zip("０１２３４５６７８９．，－＋％（）＄￥", "0123456789.,-+%()$¥", strict=True))
_MARK_NAMES = {".": "point", ",": "comma"}
_SAMPLE_ROWS = 512


@dataclass(frozen=True)
class NumberEvidence:
    """What the values of a column, or of a part of it, show about how it is written."""

    point: str | None = None  # a value that is a number only with a decimal point
    comma: str | None = None  # the same for a decimal comma
    currencies: frozenset[str] = frozenset()

    def merge(self, other: "NumberEvidence") -> "NumberEvidence":
        return NumberEvidence(
            min(filter(None, (self.point, other.point)), default=None),
            min(filter(None, (self.comma, other.comma)), default=None),
            self.currencies | other.currencies,
        )

    @property
    def marks(self) -> str:
        """The decimal marks that some value demands."""
        return "." * bool(self.point) + "," * bool(self.comma)


def survey_numbers(column: Column, name: str, locate: Locate) -> NumberEvidence:
    """Gather what `parse_numbers` must know of this part of a column. Faults are left for it to report."""
    if not arrow.is_text(arrow.value_type(column)):
        return NumberEvidence()
    found = map_threads(lambda part: _survey(arrow.decoded(part[1])), arrow.slices_of(column))
    return reduce(NumberEvidence.merge, found, NumberEvidence())


def parse_numbers(
    column: Column, name: str, locate: Locate, options: ReadOptions, evidence: NumberEvidence | None = None
) -> np.ndarray:
    """The column's values, with NaN for blanks. Integers without blanks keep their type."""
    kind = arrow.value_type(column)
    if arrow.is_text(kind):
        if evidence is None:
            evidence = survey_numbers(column, name, locate)
        return _parse_text(column, name, locate, options, evidence)
    if column.null_count == len(column) > 0:
        return np.full(len(column), np.nan)
    if not column.null_count and (pa.types.is_integer(column.type) or column.type == pa.float64()):
        return arrow.to_numpy(column)
    numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    if len(column) and not any(test(kind) for test in numeric):
        raise DataError(f"Column {name!r} holds values of type {kind}, not numbers. Is it the right column?")
    return arrow.gather(column, lambda first, array: _floats(arrow.decoded(array)), np.dtype(np.float64))


def parse_loosely(array: pa.Array) -> dict[str, np.ndarray]:
    """A text array under each decimal mark, with NaN for whatever is not a number under it."""
    shapes = _Shapes(array)
    return {mark: shapes.values(mark) for mark in ".,"}


def first_unsettled(column: Column) -> int | None:
    """The first row such as 1.234 in a text column where no value shows the decimal mark."""
    if all(_bare_separators(array) == "" for array in arrow.chunks_of(column)):
        return None
    if survey_numbers(column, "", str).marks:
        return None
    return next((row for row, spelling in _first_rows(column) if spelling.ambiguous), None)


def ambiguous_number(text: str, name: str, place: str) -> DataError:
    return DataError(
        f"Column {name!r} has {shown(text)} on {place}. The {_MARK_NAMES['.' if '.' in text else ',']} could "
        "mark decimals or thousands, and no other value in the column settles it. Give the decimal mark: "
        f"{option('decimal', '.')} or {option('decimal', ',')}."
    )


class _Shapes:
    """A text array, sorted into shapes: each digit becomes 9, except a 0 that starts a run of digits."""

    def __init__(self, array: pa.Array) -> None:
        if array.null_count:
            array = array.fill_null("")
        if (arrow.text_parts(array)[0] == 0xEF).any():
            for wide, narrow in _FULL_WIDTH.items():
                array = pc.replace_substring(array, wide, narrow)
        self.content, offsets = arrow.text_parts(array)
        figures = self.content - np.uint8(ord("0"))
        digit = figures < 10
        follows_digit = np.concatenate([[False], digit])
        follows_digit[offsets] = False
        hidden = digit & (follows_digit[:-1] | (figures > 0))
        masked = self.content + hidden * (np.uint8(9) - figures)
        encoded = arrow.text_from_parts(masked, offsets).dictionary_encode()
        self.indices = encoded.indices
        self.texts: list[str] = encoded.dictionary.to_pylist()

    def first_rows(self) -> Iterator[tuple[int, Spelling]]:
        """Each shape's first row and spelling, in the order of the rows."""
        highest = np.maximum.accumulate(arrow.view(self.indices))  # shapes are numbered as they appear
        rows = np.searchsorted(highest, np.arange(len(self.texts), dtype=highest.dtype))
        return zip(rows.tolist(), map(spelling_of, self.texts), strict=True)

    def values(self, mark: str, dash: float = np.nan) -> np.ndarray:
        spellings = [spelling_of(text) for text in self.texts]
        stencils = [s.stencil(text.encode(), mark) for s, text in zip(spellings, self.texts, strict=True)]
        indices = arrow.view(self.indices).astype(np.intp)
        rules = arrow.text_parts(pa.array(stencils, pa.large_binary()).take(self.indices))[0]
        digits = np.where(rules == KEEP, self.content, rules)[rules != DROP]
        lengths = np.array([len(stencil) - stencil.count(DROP) for stencil in stencils])[indices]
        written = lengths > 0
        offsets = np.concatenate([[0], np.cumsum(lengths[written])])
        constants = [dash if s.dash else np.nan if s.constant is None else s.constant for s in spellings]
        values = np.array(constants)[indices]
        values[written] = arrow.view(arrow.text_from_parts(digits, offsets).cast(pa.float64()))
        return values / np.array([spelling.divisor for spelling in spellings])[indices]


def _floats(array: pa.Array) -> np.ndarray:
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.string())  # Arrow's direct cast can miss the nearest float
    values = arrow.view(array.cast(pa.float64(), safe=False))
    return np.where(arrow.flags(array.is_null()), np.nan, values) if array.null_count else values


def _bare_separators(array: pa.Array) -> str | None:
    """The separators in an array of only digits, minus signs, points and commas; None for any other."""
    content = arrow.text_parts(array)[0]
    if content.min(initial=ord("0")) < ord(",") or content.max(initial=0) > ord("9"):
        return None
    return "".join(mark for mark in ".," if (content == ord(mark)).any())


def _survey(array: pa.Array) -> NumberEvidence:
    separators = _bare_separators(array)
    if separators == "":
        return NumberEvidence()
    if separators in (".", ",") and len(array) > _SAMPLE_ROWS:
        # A later value that demands the other mark, such as 1.234.567, is refused when it is parsed.
        sampled = _survey(array.slice(0, _SAMPLE_ROWS))
        if sampled.marks == separators:
            return sampled
    examples: dict[str, str] = {}
    currencies = set()
    for row, spelling in _Shapes(array).first_rows():
        if not spelling.marks:  # the column will be refused, and may have a shape for every row
            break
        if spelling.marks in (".", ",") and spelling.marks not in examples:
            examples[spelling.marks] = array[row].as_py()
        currencies.add(spelling.currency)
    return NumberEvidence(examples.get("."), examples.get(","), frozenset(currencies - {""}))


def _first_rows(column: Column) -> Iterator[tuple[int, Spelling]]:
    for first, array in arrow.slices_of(column):
        for row, spelling in _Shapes(arrow.decoded(array)).first_rows():
            yield first + row, spelling


def _parse_text(
    column: Column, name: str, locate: Locate, options: ReadOptions, evidence: NumberEvidence
) -> np.ndarray:
    _check_agreement(column, name, locate, options, evidence)
    known = options.decimal or evidence.marks
    mark = known or "."

    def convert(first: int, array: pa.Array) -> np.ndarray:
        array = arrow.decoded(array)
        if _bare_separators(array) in ("", mark):
            with suppress(pa.ArrowInvalid):
                return _floats(array) if mark == "." else _comma_floats(array)
        shapes = _Shapes(array)
        for row, spelling in shapes.first_rows():
            # A bare 1.234 is an ordinary decimal, but money seldom has three decimals.
            if spelling.ambiguous and not known and ("," in spelling.separators or spelling.currency):
                raise ambiguous_number(array[row].as_py(), name, locate(first + row))
            if mark not in spelling.marks or (spelling.dash and options.dash is None):
                text = array[row].as_py()
                fault = _fault(text, spelling, name, mark)
                raise DataError(f"Column {name!r} has {shown(text)} on {locate(first + row)}, {fault}")
        return shapes.values(mark, 0.0 if options.dash == "zero" else np.nan)

    return arrow.gather(column, convert, np.dtype(np.float64))


def _comma_floats(array: pa.Array) -> np.ndarray:
    content, offsets = arrow.text_parts(array)
    pointed = arrow.text_from_parts(content + (content == ord(",")) * np.uint8(ord(".") - ord(",")), offsets)
    return _floats(pc.if_else(array.is_valid(), pointed, None) if array.null_count else pointed)


def _check_agreement(column: Column, name: str, locate: Locate, options: ReadOptions, evidence: NumberEvidence) -> None:
    """Refuse a column with two decimal marks or two currencies."""
    two_marks = len(evidence.marks) == 2 and options.decimal is None
    if not two_marks and len(evidence.currencies) < 2:
        return
    rows: dict[str, int] = {}
    for row, spelling in _first_rows(column):
        rows.setdefault(spelling.marks if two_marks else spelling.currency, row)

    def example(kind: str, elsewhere: str | None) -> str:
        if kind not in rows:
            return shown(elsewhere)
        return f"{shown(column[rows[kind]].as_py())} on {locate(rows[kind])}"

    if two_marks:
        raise DataError(
            f"Column {name!r} mixes two ways of writing numbers: {example('.', evidence.point)} goes with a "
            f"decimal point, and {example(',', evidence.comma)} with a decimal comma. Write them all one way."
        )
    one, other = sorted(evidence.currencies)[:2]
    raise DataError(
        f"Column {name!r} mixes currencies: {example(one, one)} and {example(other, other)}. "
        "Convert the amounts to one currency."
    )


def _fault(text: str, spelling: Spelling, name: str, mark: str) -> str:
    if spelling.dash:
        return (
            "which could mean zero or a missing value. "
            f"Say which: {option('dash', 'zero')} or {option('dash', 'blank')}."
        )
    if spelling.marks:
        return (
            f"which is not a number when the decimal mark is a {_MARK_NAMES[mark]}. "
            f"Correct it, or give {option('decimal', spelling.marks)} if the whole column is written so."
        )
    if plain_name(text) == plain_name(name):
        return "so the header is repeated there. Delete that row."
    if text == UNCALCULATED:
        return "so its value is unknown. Open the workbook in a spreadsheet, calculate it automatically, and save it."
    if text.lstrip().startswith("#"):
        return "which is a spreadsheet's error and not a number. Correct the cell, or empty it if the value is unknown."
    return "which is not a number. Correct it, or leave it blank if the value is missing."
