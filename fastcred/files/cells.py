"""Decode and trim the text of cells."""

import codecs
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa

from fastcred.files.formulas import unescape_formula, unescape_formulas
from fastcred.support import arrow
from fastcred.support import compute as pc
from fastcred.values.column_names import plain_name
from fastcred.values.number_spelling import PADDING

WESTERN = "cp1252"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949", "cp950")
# Western words have an accent here and there. Other scripts give runs of them, or signs between letters.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f\xa0€]{4}|(?<![A-Za-z])[^\0-\x7f\xa0]{3}|[\ufffdƒ†‡ˆ‰˜¤¦¨¬¯¶¸]|[£¥¹³¼¾±×÷][^\W\d]|[a-z][£¥¹¼¾¿]"
)
_TWO_FORMS = r"[\p{M}\x{a0}\x{202f}\x{1160}-\x{11ff}]"


def marked_encoding(start: bytes) -> str | None:
    """The wide encoding that the first bytes show, by a byte-order mark or by where their zeros are."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        highs, lows = start[high:2000:2], start[low:2000:2]
        if len(highs) > 3 and highs.count(0) > 0.6 * len(highs) and lows.count(0) < 0.05 * len(lows):
            return encoding
    return None


def code_page_of_names(head: bytes, expected: Sequence[str]) -> str | None:
    """The one in which a file that is not UTF-8 has the non-ASCII names that the user typed."""
    names = [plain_name(name) for name in expected if not name.isascii()]
    for encoding in ("utf-8", *_CODE_PAGES) if names else ():
        text = plain_name(head[: 1 << 16].decode(encoding, "replace"))
        if all(name in text for name in names):
            return None if encoding in ("utf-8", WESTERN) else encoding
    return None


def decode(raw: bytes) -> tuple[str, bool]:
    """A cell's text, and whether it is UTF-8. Each cell is judged alone, because joined files mix both."""
    try:
        return raw.decode(), True
    except UnicodeDecodeError:
        pass
    if re.search(rb"[\xc2\xc3][\x80-\xbf]", raw):  # UTF-8 with a stray Western letter?
        mixed = re.sub("[\udc80-\udcff]", _as_western, raw.decode(errors="surrogateescape"))
        if max(mixed) <= "\xff" and looks_western(mixed):
            return mixed, False
    return raw.decode(WESTERN, "replace"), False


def is_western_page(encoding: str) -> bool:
    return codecs.lookup(encoding).name == WESTERN


def looks_western(text: str) -> bool:
    return _NOT_WESTERN.search(text) is None


def tidy_text(text: str) -> str:
    """A cell without padding. Ids that look alike must match, so accents and no-break spaces get one form."""
    text = text.strip(PADDING)
    return text if text.isascii() else unicodedata.normalize("NFC", re.sub("[\xa0\u202f]", " ", text))


def tidy_cell(raw: bytes) -> str:
    return unescape_formula(tidy_text(decode(raw)[0]))


def tidy_column(array: pa.Array, decode_foreign: Callable[[bytes], str]) -> pa.Array:
    """As `tidy_cell` for a binary array, with nulls for blanks."""
    if not len(array):
        return array.view(pa.string())
    lowest = arrow.text_parts(array)[0].view(np.int8).min(initial=127)  # negative unless all is ASCII
    if lowest >= 0:
        array = array.view(pa.string())
    else:
        array = _decoded(array, decode_foreign)
        if pc.any(pc.match_substring_regex(array, _TWO_FORMS)).as_py():
            array = _map_distinct(array, tidy_text)
    if lowest <= ord("'"):
        array = unescape_formulas(pc.utf8_trim(array, PADDING))
    offsets = arrow.text_parts(array)[1]
    filled = offsets[1:] > offsets[:-1]
    if filled.all():
        return array
    validity = pa.py_buffer(np.packbits(filled, bitorder="little"))
    return pa.Array.from_buffers(pa.string(), len(array), [validity, *array.buffers()[1:]])


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode(WESTERN, "replace")


def _decoded(array: pa.Array, decode_foreign: Callable[[bytes], str]) -> pa.Array:
    with suppress(pa.ArrowInvalid):
        return array.cast(pa.string())
    return _map_distinct(array, decode_foreign)


def _map_distinct(array: pa.Array, function: Callable[..., str]) -> pa.Array:
    encoded = array.dictionary_encode()
    return pa.array(map(function, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)
