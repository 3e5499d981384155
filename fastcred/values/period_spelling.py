"""The ways in which one period can be written.

A text can have several *readings*: `2011/12` is a policy year or a month, and `01/02/2019` is one of two
dates. Each reading gives an integer. The column as a whole decides which reading holds.
"""

import datetime
import re
import unicodedata
from decimal import Decimal
from functools import lru_cache

from fastcred.values.number_spelling import PADDING, is_missing
from fastcred.values.total_labels import is_total_label

DATE_ORDERS = ("dmy", "mdy", "ymd")  # these readings count seconds from 1970
PER_YEAR = {"year": 1, "season": 1, "half": 2, "quarter": 4, "month": 12}
FRACTION_DIGITS = 9
DAY = 86_400
EPOCH = datetime.datetime(1970, 1, 1)
NUMBERED = "numbered:"  # followed by the label with # for its number
LABEL = "label"
DOTTED_MONTH = "year.month"

# English, German, French, Spanish, Italian, Dutch, Portuguese and Scandinavian, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco marts",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"  # June or July
}
_YEAR_WORD = r"(?:(?:fy|ay|uy|cy|py|uwy|yoa) ?)"
_YEAR = r"'?(?P<year>[12]\d{3}|\d{2})"
_GAP = r"[-/._, ]*"
_PART_LETTERS = {"q": "quarter", "t": "quarter", "k": "quarter", "h": "half", "s": "half", "m": "month"}
_LETTER = r"(?P<letter>qtr|quarter|quartal|kw|[qtkhsmw])"
_PARTS_OF_YEARS = [
    re.compile(rf"{_YEAR_WORD}?{pattern}", re.ASCII)
    for pattern in (
        rf"{_YEAR}{_GAP}{_LETTER} ?(?P<part>\d\d?)",
        rf"{_LETTER} ?(?P<part>\d\d?)[-/._,' ]+{_YEAR_WORD}?{_YEAR}",
        rf"{_LETTER}(?P<part>\d)(?P<year>(?:19|20)\d\d)",
        rf"(?P<part>\d)\.? ?{_LETTER}{_GAP}{_YEAR}",
        rf"(?P<year>[12]\d{{3}})[-/._ ](?P<part>\d){_LETTER}",
    )
]
_TIME = re.compile(
    r"(?:t|,? |:)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$",
    re.ASCII,
)
_NAMED_DATES = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|er)?{_GAP}(?:de )?(?P<month>[a-z]+){_GAP}(?:de )?{_YEAR}",
        rf"(?P<month>[a-z]+){_GAP}(?P<day>\d\d?)(?:st|nd|rd|th)?[-/., ]+{_YEAR}",
        rf"(?P<year>[12]\d{{3}}){_GAP}(?P<month>[a-z]+){_GAP}(?P<day>\d\d?)",
    )
]
_NAMED_MONTHS = [
    re.compile(rf"(?P<month>[a-z]+){_GAP}{_YEAR}", re.ASCII),
    re.compile(rf"(?P<year>[12]\d{{3}}){_GAP}(?P<month>[a-z]+)", re.ASCII),
]
_LONGEST = 80


@lru_cache(maxsize=1 << 14)
def readings_of(text: str) -> dict[str, int]:
    """Each reading of a period, with its value. A blank or an impossible date has none."""
    if is_missing(text) or is_total_label(text) or _match(r"[-?]|#.*[!?#]", text):
        return {}
    if len(text) > _LONGEST:
        return {LABEL: 0}
    plain = _simplified(text)
    readings = _as_date(plain)
    if readings is not None:
        return readings
    readings = _as_number(plain) | _as_year(plain) | _as_month(plain) | _as_part_of_year(plain)
    if not readings:
        readings[LABEL] = 0
    # t-1 may come before or after t-2, so it is only a label.
    numbered = _match(r"(\D*?)(\d{1,15})(\D*)", plain)
    if numbered and "fraction" not in readings and not _match(r"[tny]? ?-", numbered[1]):
        readings[f"{NUMBERED}{numbered[1]}#{numbered[3]}"] = int(numbered[2])
    return readings


def _simplified(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.strip(PADDING).casefold())
    plain = unicodedata.normalize("NFC", re.sub("(?<=[a-z])[\u0300-\u036f]", "", letters))
    plain = re.sub("[−–‐‑]", "-", " ".join(plain.split()))
    if _match(r"\d{4}[年년].*", plain):
        return re.sub("[年月년월] ?", "-", plain.removesuffix("度")).rstrip("-日일")
    return plain


def _match(pattern: str, text: str) -> re.Match[str] | None:
    return re.fullmatch(pattern, text, re.ASCII)


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) > 2 else 2000 if int(digits) < 50 else 1900)


def _as_number(text: str) -> dict[str, int]:
    if grouped := _match(r"([12])[,' ]((?:9|0)\d\d)(?:\.0+)?", text):  # a year formatted as an amount
        text = grouped[1] + grouped[2]
    if not _match(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d\d?)?", text):
        return {}
    value = Decimal(text.replace(",", "."))
    readings = {}
    if abs(value) < 2**63 and value == int(value):
        readings["number"] = int(value)
        if 1000 <= value <= 9999:
            readings["year"] = int(value)
    if abs(value) < 9 * 10**9:
        readings["fraction"] = round(value * 10**FRACTION_DIGITS)
    return readings


def _as_year(text: str) -> dict[str, int]:
    if single := _match(_YEAR_WORD + _YEAR, text):
        return {"year": _year(single["year"])}
    if pair := _match(rf"{_YEAR_WORD}?([12]\d{{3}}|\d\d) ?[-/_] ?(\d{{4}}|\d\d)", text):
        first = _year(pair[1])
        if (first + 1) % 10 ** len(pair[2]) == int(pair[2]):
            return {"season": first}
    return {}


def _as_month(text: str) -> dict[str, int]:
    if (dotted := _match(r"([12]\d{3})\.(\d\d?)", text)) and 1 <= int(dotted[2]) <= 12:
        return {DOTTED_MONTH: 12 * int(dotted[1]) + int(dotted[2]) - 1}
    found = _match(r"(?P<year>[12]\d{3})[-/_ ](?P<month>\d\d?)", text)
    found = found or _match(r"(?P<month>\d\d?)[-/. ](?P<year>(?:19|20)\d\d)", text)
    if found and 1 <= int(found["month"]) <= 12:
        return {"month": 12 * int(found["year"]) + int(found["month"]) - 1}
    for pattern in _NAMED_MONTHS:
        if (found := pattern.fullmatch(text)) and found["month"] in _MONTHS:
            return {"month": 12 * _year(found["year"]) + _MONTHS[found["month"]] - 1}
    return {}


def _as_part_of_year(text: str) -> dict[str, int]:
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _PARTS_OF_YEARS)), None)
    if found is None:
        return {}
    year, part = _year(found["year"]), int(found["part"])
    if found["letter"] in ("w", "kw"):
        try:
            return {"week": datetime.date.fromisocalendar(year, part, 1).toordinal() // 7}
        except ValueError:
            return {}
    unit = _PART_LETTERS[found["letter"][0]]
    return {unit: PER_YEAR[unit] * year + part - 1} if 1 <= part <= PER_YEAR[unit] else {}


def _as_date(text: str) -> dict[str, int] | None:
    """None if the text is not shaped like a date."""
    clock = (0, 0, 0)
    text = re.sub(r"^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?,? ", "", text)
    if time := _TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        text, clock = text[: time.start()], (hour, int(time[2]), int(time[3] or 0))
    candidates = _date_candidates(text)
    if candidates is None:
        return None
    readings = {}
    for order, date in candidates.items():
        try:
            readings[order] = int((datetime.datetime(*date, *clock) - EPOCH).total_seconds())
        except ValueError:
            continue
    return readings


def _date_candidates(text: str) -> dict[str, tuple[int, int, int]] | None:
    if found := _match(r"(\d{4})(?:[-/. ]|\. )(\d\d?)(?:[-/. ]|\. )(\d\d?)\.?", text):
        return dict.fromkeys(DATE_ORDERS, (int(found[1]), int(found[2]), int(found[3])))
    if found := _match(r"(\d\d?)(?:[-/. ]|\. )(\d\d?)(?:[-/. ]|\. )(\d{4}|\d\d)\.?", text):
        first, second, year = int(found[1]), int(found[2]), _year(found[3])
        candidates = {"dmy": (year, second, first), "mdy": (year, first, second)}
        if len(found[1]) == len(found[3]) == 2:
            candidates["ymd"] = (_year(found[1]), second, int(found[3]))
        return candidates
    for pattern in _NAMED_DATES:
        if (found := pattern.fullmatch(text)) and found["month"] in _MONTHS:
            date = (_year(found["year"]), _MONTHS[found["month"]], int(found["day"]))
            return dict.fromkeys(DATE_ORDERS, date)
    return None
