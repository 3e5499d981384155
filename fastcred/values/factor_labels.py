"""Spell the values of a rating factor as labels, alike whatever kind of table they came from."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import as_text
from fastcred.support import arrow
from fastcred.support import compute as pc
from fastcred.support.arrays import Floats
from fastcred.support.arrow import Locate
from fastcred.values.number_spelling import MISSING_WORDS, PADDING
from fastcred.values.numbers import NumberEvidence, ambiguous_number, first_unsettled, parse_loosely, survey_numbers
from fastcred.values.options import ReadOptions

_SIGNIFICANT_DIGITS = 5
_MISSING = sorted({word.lower() for word in MISSING_WORDS})


@dataclass(frozen=True)
class FactorEvidence:
    """What the values of a factor, or of a part of it, show about how to read them."""

    #: The decimal marks under which every value is a number or a blank.
    possible_marks: frozenset[str] = frozenset(".,")
    numbers: NumberEvidence = field(default_factory=NumberEvidence)
    #: Whether the file may come from a country where 1.234 is a whole number.
    points_may_group: bool = False

    def merge(self, other: "FactorEvidence") -> "FactorEvidence":
        marks, numbers = self.possible_marks & other.possible_marks, self.numbers.merge(other.numbers)
        return FactorEvidence(marks, numbers, self.points_may_group or other.points_may_group)

    @property
    def numeric(self) -> bool:
        return bool(self.possible_marks) and len(self.numbers.currencies) < 2


def survey_factor(values: pa.Array, *, untyped: bool, categorical: bool) -> FactorEvidence:
    """`untyped` text is from a file that has no other way to write a number."""
    if not arrow.is_text(values.type):
        numeric = _is_number(values.type) and not categorical
        return FactorEvidence() if numeric or values.null_count == len(values) else FactorEvidence(frozenset())
    text = _tidy(values)
    text = text.filter(pc.invert(_is_missing(text)) if untyped else pc.not_equal(text, ""))
    if not len(text):
        return FactorEvidence()
    numbers = survey_numbers(text, "", str)
    if not untyped or pc.any(pc.match_substring_regex(text, r"^[-+]?0\d")).as_py():
        return FactorEvidence(frozenset(), numbers)
    readings = parse_loosely(text).items()
    return FactorEvidence(frozenset(mark for mark, read in readings if np.isfinite(read).all()), numbers)


def spell_labels(values: pa.Array) -> pa.Array:
    """The label of each value, where text is not read as numbers. A blank is ""."""
    if pa.types.is_integer(values.type):
        return values.cast(pa.large_string()).fill_null("")
    if pa.types.is_boolean(values.type):  # as pandas writes them to a file
        return pc.if_else(values, "True", "False").cast(pa.large_string()).fill_null("")
    if _is_number(values.type):
        # By way of text, single precision gives the number that a file of it would hold.
        exact = values if values.type == pa.float64() else values.cast(pa.string()).cast(pa.float64())
        return _spell_numbers(exact.to_numpy(zero_copy_only=False))
    text = pc.replace_substring_regex(_tidy(values), r"^(0|-?[1-9]\d*)[.,]00?$", r"\1")
    for word in ("True", "False"):  # each program has its own letter case for these
        text = pc.if_else(pc.equal(pc.utf8_lower(text), word.lower()), pa.scalar(word, text.type), text)
    return text


def spell_as_numbers(
    values: pa.Array, name: str, locate: Locate, options: ReadOptions, evidence: FactorEvidence
) -> tuple[pa.Array, bool]:
    """The label of each value, and whether all are numbers or blanks. Any other keeps its text."""
    if not arrow.is_text(values.type) or not len(values):
        return spell_labels(values), _is_number(values.type) or values.null_count == len(values)
    text = _tidy(values)
    shown = evidence.numbers.marks
    mark = shown if len(shown) == 1 else options.decimal
    if (
        mark is None
        and (row := first_unsettled(text)) is not None
        and (evidence.points_may_group or "," in text[row].as_py())
    ):
        raise ambiguous_number(text[row].as_py(), name, locate(row))
    numbers = parse_loosely(text)[mark or "."]
    read = np.isfinite(numbers) | arrow.flags(_is_missing(text))
    too_long_for_a_float = arrow.flags(pc.match_substring_regex(text, r"^-?[1-9]\d{15,}$"))
    return pc.if_else(read & ~too_long_for_a_float, _spell_numbers(numbers), text), bool(read.all())


def _spell_numbers(numbers: Floats) -> pa.Array:
    rounded = numbers + 0.0  # −0.0 + 0.0 is 0.0
    broken = np.isfinite(numbers) & (numbers != np.floor(numbers))
    places = np.minimum(_SIGNIFICANT_DIGITS - 1 - np.floor(np.log10(np.abs(numbers[broken]))), 300)
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    rounded[broken] = np.round(numbers[broken] * up / down) * down / up + 0.0
    distinct = pa.array(rounded, from_pandas=True).dictionary_encode()
    return as_text(distinct.dictionary).take(distinct.indices).fill_null("")


def _tidy(values: pa.Array) -> pa.Array:
    text = as_text(values)
    return pc.utf8_trim(text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text, PADDING).fill_null("")


def _is_missing(text: pa.Array) -> pa.Array:
    return pc.is_in(pc.utf8_lower(text), pa.array(_MISSING, text.type))


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))
