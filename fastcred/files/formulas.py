"""Keep text such as =1+1 from running as a formula when a CSV file is opened in a spreadsheet.

The escape is an apostrophe in front, and the reader takes it off again. Text that already starts with
apostrophes before a formula gets one more, so that no two ids become the same.
"""

import re

import numpy as np
import pyarrow as pa

from fastcred.support import arrow
from fastcred.support import compute as pc

_FORMULA = r"'*[ \t\r\n]*[-=+@]"
_SIGNED_NUMBER = r"^[-+][0-9]+(\.[0-9]+)?$"
_SUSPECT_START = np.isin(np.arange(256), list(b"'-=+@ \t\r\n"))


def escape_formulas(array: pa.Array) -> pa.Array:
    content, offsets = arrow.text_parts(array)
    if not len(content) or not _SUSPECT_START[content.take(offsets[:-1], mode="clip")].any():
        return array
    escaped = pc.replace_substring_regex(array, f"^({_FORMULA})", r"'\1", max_replacements=1)
    return pc.if_else(pc.match_substring_regex(array, _SIGNED_NUMBER), array, escaped)


def unescape_formulas(array: pa.Array) -> pa.Array:
    if not (arrow.text_parts(array)[0] == ord("'")).any():
        return array
    return pc.if_else(pc.match_substring_regex(array, f"^'{_FORMULA}"), pc.utf8_slice_codeunits(array, 1), array)


def unescape_formula(text: str) -> str:
    return text[1:] if text[:1] == "'" and re.match(_FORMULA, text[1:]) else text
