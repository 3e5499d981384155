"""Ids that another program has damaged: filled in, rounded, or written in a second way."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.passes import merge_all
from fastcred.ids.identity import as_text, describe_id, find_ids, number_ids, text_table
from fastcred.ids.numbering import as_keys, number_keys
from fastcred.ids.shapes import TextShapes, hash_loosely, shape_ids
from fastcred.panel.intake.findings import Fault, Report
from fastcred.panel.intake.roles import Roles
from fastcred.support import compute as pc
from fastcred.support.arrays import Array
from fastcred.support.arrow import flags, from_numpy, is_text, to_numpy, value_type
from fastcred.support.errors import DataError, coded
from fastcred.support.wording import count_of, first_few
from fastcred.values.number_spelling import MISSING_WORDS
from fastcred_kernels.id_shapes import CAPITAL, DIGIT, LEADING_ZERO, SMALL, outer_keys

_WORDS = "unknown unk missing blank empty undefined nil nat tba tbc tbd dummy unbekannt inconnu desconocido k.a. #nv"
_PLACEHOLDERS = sorted({word.lower() for word in MISSING_WORDS} | {*_WORDS.split(), "not available", "no policy"})
_PLACEHOLDER_SHAPES = r"^([-–—?*_. ]+|x{3,}|#.*[!?#]|\\n)$"
_STOPGAP_NUMBER = re.compile(r"0|-1|-9+|9{3,}")
_SAMPLE, _SHOWN = 1000, 5
_AS_TEXT = "Export that column again from its source, as text."


@dataclass(frozen=True, eq=False)
class IdDamage(Report):
    """What the distinct ids of some contracts show."""

    placeholders: frozenset[str] = frozenset()
    #: Of the ids that are whole numbers: how many there are, and the two least and two greatest.
    numbers: int = 0
    outer: tuple[int, ...] = ()
    #: Some id that may have lost digits, by the kind of loss. "" says that the ids at hand rule that kind out.
    rounded: dict[str, str] = field(default_factory=dict)
    #: Pairs of contracts whose ids are spelled alike; how many of them share no period; and one of those.
    twins: int = 0
    split: int = 0
    pair: str = ""

    def merge(self, other: "IdDamage") -> "IdDamage":
        outer = sorted(self.outer + other.outer)
        both = {kind: min(self.rounded[kind], other.rounded[kind]) for kind in self.rounded.keys() & other.rounded}
        return IdDamage(
            self.placeholders | other.placeholders,
            self.numbers + other.numbers,
            tuple(outer if len(outer) < 4 else outer[:2] + outer[-2:]),
            self.rounded | other.rounded | both,
            self.twins + other.twins,
            self.split + other.split,
            self.pair or other.pair,
        )

    def notes(self, roles: Roles) -> list[str]:
        column, notes = f"Column {', '.join(map(repr, roles.contract))}", []
        if stopgaps := self._stopgaps:
            notes += coded(
                "damaged-ids",
                f"{column} has {first_few([repr(text) for text in stopgaps], _SHOWN)}, which may stand for a missing "
                "id. All its rows count as one contract. If they are of several, give them their ids.",
            )
        if example := self._rounded:
            notes += coded(
                "damaged-ids",
                f"{column} has ids such as {example} that look rounded, so contracts may have merged. {_AS_TEXT}",
            )
        if 2 * self.split > self.twins:
            notes += coded(
                "id-spelling",
                f"{column} has {count_of(self.split, 'pair')} of ids such as {self.pair}, where one takes over from "
                "the other. They count as separate contracts. If each pair is one, write its id one way throughout.",
            )
        return notes

    def cause_of_repeats(self, fault: Fault, roles: Roles) -> str | None:
        if self._rounded:
            return f"Ids such as {self._rounded} look rounded, so contracts have merged. {_AS_TEXT}"
        named = {column[0].as_py().strip() for column in text_table(fault.contract).columns}
        if named.union(text.lstrip("0") or "0" for text in named).intersection(self._stopgaps):
            return "That id may stand for a missing one, and so pool several contracts. Give these rows their ids."
        return None

    @property
    def _rounded(self) -> str:
        kinds = [kind for kind in self.rounded if kind != "zeros" or self.numbers > 2]
        return max((self.rounded[kind] for kind in kinds), default="")

    @property
    def _stopgaps(self) -> list[str]:
        """A number such as 0 or 99999 counts only if it lies far from the others."""
        found = set(self.placeholders)
        if self.numbers > 4:
            least, second, runner_up, greatest = self.outer
            far = 50 * (runner_up - second) / (self.numbers - 3)
            odd = [least] * (second - least > far or least < 0 <= second) + [greatest] * (greatest - runner_up > far)
            found.update(filter(_STOPGAP_NUMBER.fullmatch, map(str, odd)))
        return sorted(found)


def shape_columns(ids: pa.Table) -> dict[str, TextShapes]:
    return {name: shape_ids(ids[name]) for name in ids.column_names if is_text(value_type(ids[name]))}


def inspect_ids(block: Block, shapes: dict[str, TextShapes], shared_periods: int) -> IdDamage:
    """One contract under two spellings may have up to `shared_periods` under both."""
    ids, found = block.ids, [IdDamage()]
    for name, shaped in shapes.items():
        wordy = np.flatnonzero((shaped.shapes & DIGIT) == 0)
        if ids.num_columns == 1 or 2 * len(wordy) < ids.num_rows:  # else NA may be one of a few regions
            found.append(IdDamage(_placeholders(shaped.text.take(from_numpy(wordy)))))
        found.append(IdDamage(rounded=_written_rounded(name, shaped)))
    if ids.num_columns == 1 and ids.num_rows:
        found.append(_inspect_numbers(ids.column(0), shapes.get(ids.column_names[0])))
    if ids.num_rows and any(map(_spelled_variously, shapes.values())):
        found.append(_find_twins(block, shapes, shared_periods))
    return merge_all(found)


def near_matches(known: pa.Table, strangers: pa.Table) -> tuple[int, str]:
    """How many ids of another table would be known if they were spelled otherwise, and one such pair."""
    for name, shaped in shape_columns(strangers).items():
        _written_rounded(name, shaped)
    both = (*known.columns, *strangers.columns)
    if not (known.num_rows and strangers.num_rows) or all(pa.types.is_integer(column.type) for column in both):
        return 0, ""
    hashes = hash_loosely(known).view(np.int64)
    firsts = number_keys(hashes).first_rows
    places = find_ids(pa.table({"id": hashes[firsts]}), pa.table({"id": hash_loosely(strangers).view(np.int64)}))
    near = np.flatnonzero(places >= 0)
    near = near[_could_be_one(known.take(firsts[places[near]]), strangers.take(near))]
    if not len(near):
        return 0, ""
    return len(near), f"{describe_id(strangers, int(near[0]))} for {describe_id(known, int(firsts[places[near[0]]]))}"


def _placeholders(texts: pa.Array) -> frozenset[str]:
    if not len(texts):
        return frozenset()
    plain = pc.utf8_trim(pc.utf8_lower(texts), " ()[]<>")
    listed = pc.is_in(plain, pa.array(_PLACEHOLDERS, plain.type))
    marked = pc.or_(listed, pc.match_substring_regex(plain, _PLACEHOLDER_SHAPES))
    return frozenset(text.strip() for text in texts.filter(marked).unique()[:_SAMPLE].to_pylist())


def _written_rounded(name: str, shaped: TextShapes) -> dict[str, str]:
    """R writes 100000 as 1e+05, and loses nothing. A spreadsheet writes a long id with six of its digits."""
    found = {}
    for text in shaped.text.take(from_numpy(shaped.scientific[:_SAMPLE])).to_pylist():
        digits, exponent = len(re.sub("[.,]", "", text[:-4])), int(text[-2:])
        if 1 < digits <= 6 and exponent >= 11:
            raise DataError(
                f"Column {name!r} has ids such as {text!r}. A spreadsheet has rounded them, so different contracts "
                f"now share an id, and the lost digits cannot be recovered here. {_AS_TEXT}"
            )
        if digits <= exponent and (1 < digits <= 7 or exponent >= 15 or (digits == 1 and exponent >= 11)):
            found["exponent"] = repr(text)
    return found


def _inspect_numbers(column: pa.ChunkedArray, shaped: TextShapes | None) -> IdDamage:
    kind, rounded = value_type(column), {}
    keys: Any
    if shaped is not None:
        whole = (shaped.shapes & (DIGIT | CAPITAL | SMALL)) == DIGIT
        keys, sample = shaped.keys[whole], shaped.text.take(from_numpy(np.flatnonzero(whole)[:_SAMPLE]))
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind):
        keys, sample = to_numpy(column if column.type == kind else column.cast(kind)), as_text(column[:_SAMPLE])
        if pa.types.is_floating(kind):
            if (reach := np.abs(keys).max()) > 2.0 ** (np.finfo(keys.dtype).nmant + 1):
                rounded["float"] = f"{reach:.0f}"
            keys = keys[(keys == np.floor(keys)) & (np.abs(keys) < 2.0**63)]
    else:
        return IdDamage()
    if len(sample):
        rounded["zeros"] = sample[0].as_py() if _end_in_zeros(sample) else ""
    outer = outer_keys(as_keys(keys)) if len(keys) > 3 else sorted(map(int, keys))
    return IdDamage(numbers=len(keys), outer=tuple(outer), rounded=rounded)


def _end_in_zeros(digits: Any) -> bool:
    """Six digits and then zeros are what 4.10023E+11 turns into. Excel also zeroes every digit past the 15th."""
    if len(digits[0].as_py()) < 12 or len(pc.binary_length(digits).unique()) > 1:
        return False
    return bool(pc.all(pc.match_substring_regex(digits, r"^([1-9]\d{5}0{6,}|[1-9]\d{14}0+)$")).as_py())


def _spelled_variously(shaped: TextShapes) -> bool:
    """Ids of one pattern, which most are, need no search for twins."""
    shapes = shaped.shapes & ~np.uint8(LEADING_ZERO)
    lengths = pc.min_max(pc.binary_length(shaped.text)).as_py()
    padded = (shaped.shapes & LEADING_ZERO).any()
    return bool(shapes.min() < shapes.max() or (padded and lengths["min"] < lengths["max"]))


def _find_twins(block: Block, shapes: dict[str, TextShapes], shared_periods: int) -> IdDamage:
    ids = block.ids
    numbering = number_keys(
        shapes[ids.column_names[0]].keys if ids.num_columns == 1 else hash_loosely(ids).view(np.int64)
    )
    if len(numbering.first_rows) == block.contracts:
        return IdDamage()
    firsts = numbering.spread(numbering.first_rows)
    later = np.flatnonzero(firsts != np.arange(block.contracts))
    later = later[_could_be_one(block.ids.take(firsts[later]), block.ids.take(later))]
    one, other = block.take(firsts[later]), block.take(later)
    cells = pa.table({"pair": one.owner, "period": one.period})
    cells = cells.take(number_ids(cells).first_rows)
    shared = find_ids(cells, pa.table({"pair": other.owner, "period": other.period})) >= 0
    split = np.flatnonzero(np.bincount(other.owner[shared], minlength=len(later)) <= shared_periods)
    pair = " and ".join(describe_id(side.ids, int(split[0])) for side in (one, other)) if len(split) else ""
    return IdDamage(twins=len(later), split=len(split), pair=pair)


def _could_be_one(left: pa.Table, right: pa.Table) -> Array:
    """Programs drop and swap signs, but do not move them: 1-23 is not 12-3."""
    alike = np.ones(left.num_rows, bool)
    for pair in zip(left.columns, right.columns, strict=True) if left.num_rows else ():
        signs = [pc.replace_substring_regex(pc.utf8_upper(as_text(side)), r"[^\pL\pN]", "-") for side in pair]
        both_signed = pc.and_(*(pc.match_substring(side, "-") for side in signs))
        moved = pc.and_(pc.equal(*map(pc.binary_length, signs)), pc.not_equal(*signs))
        alike &= ~flags(pc.and_(both_signed, moved).combine_chunks())
    return alike
