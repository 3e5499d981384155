"""The words that label a row of totals, in many languages."""

import re
from functools import reduce

import pyarrow as pa

from fastcred.support import compute as pc

_TOTAL = (
    "totals?|totale?s?|totali|totaal|totalt|totaux|subtotals?|sum|summe|summa|suma|soma|somme|gesamt|"
    "gesamtsumme|gesamtergebnis|insgesamt|ergebnis|eindtotaal|i alt|yhteensä|razem|ogółem|celkem|spolu|"
    "összesen|toplam|итого|всего|σύνολο|合计|总计|合計|總計|総計|합계|총계"
)
AVERAGE_WORDS = "average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|gemiddelde"
_QUALIFIER = (
    "grand|sub|overall|portfolio|report|all|general|général|generale|geral|complessivo|of|for|weighted|"
    r"policies|contracts|years|claims|rows|\(.*\)|\d{4}"
)
LABEL_PATTERN = (
    rf"^[-*=# ]*(?:(?:{_QUALIFIER})[- ])*(?:{_TOTAL}|{AVERAGE_WORDS}|overall|all)(?: (?:{_QUALIFIER}))*[-*=:. ]*$"
)
_TOTAL_LABEL = re.compile(LABEL_PATTERN, re.IGNORECASE)
_STARTS_SO, _ENDS_SO = rf"^\W*(?:{_TOTAL})\b", rf"\b(?:{_TOTAL})\W*$"
TOTAL_WORD = re.compile(f"{_STARTS_SO}|{_ENDS_SO}", re.IGNORECASE)


def is_total_label(text: str) -> bool:
    return len(text) < 60 and _TOTAL_LABEL.match(text) is not None


def has_total_word(texts: pa.Array) -> pa.Array:
    """Whether each text is such a label, or starts or ends like one, as "North Total" does."""
    patterns = LABEL_PATTERN, _STARTS_SO, _ENDS_SO  # each alone is anchored, and so fails at once on most texts
    return reduce(pc.or_, (pc.match_substring_regex(texts, pattern, ignore_case=True) for pattern in patterns))
