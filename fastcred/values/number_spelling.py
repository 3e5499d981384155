"""The ways in which one number can be written."""

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

MISSING_WORDS = ("", "NA", "N/A", "#N/A", "<NA>", "NaN", "NULL", "None", "n.a.", "\\N", ".")
PADDING = " \t\r\n\0\x1a\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
UNCALCULATED = "#FORMULA NEVER CALCULATED!"  # stands in for such a cell of a workbook
DROP, KEEP = 0, 1

_MISSING = frozenset(word.casefold() for word in MISSING_WORDS)
_LONGEST = 400
_MINUS = "-−–‐‑"
_DASHES = frozenset({*_MINUS, "—", "--"})
_CODES = (
    "AED ARS AUD BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY KES KRW MAD MXN "
    "MYR NGN NOK NZD PEN PHP PKR PLN RMB RON RSD RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"
)
_CURRENCY = re.compile(
    r"(?:US|CA|AU|NZ|HK|NT|MX|[ACRS])?\$|[£¥\u20a0-\u20c0฿円元원]|"
    + _CODES.replace(" ", "|")
    + r"|(?:S?Fr|[kK]r|Rs|Rp|руб|грн|лв)\.?|zł|Kč|Ft|lei|TL|RM|^R(?![A-Za-z])"
)
_SAME_CURRENCY = {"EUR": "€", "GBP": "£", "USD": "$", "US$": "$", "Fr": "CHF", "SFr": "CHF", "Kr": "kr"}
_PARTS = re.compile(
    r"(?P<before>[^0-9]*?)"
    r"(?P<digits>(?:(?<![^\W\d])[.,])?[0-9](?:[0-9.,'’ \xa0\u2009\u202f]*[0-9])?(?:\.(?=$|[eE]))?)"
    r"(?P<exponent>[eE][-+]?[0-9]+)?(?P<after>[^0-9]*)"
)
_SIGNS = {("", ""): 1, ("+", ""): 1, ("", "+"): 1, ("-", ""): -1, ("", "-"): -1, ("(", ")"): -1}


def _digits_pattern(mark: str, other: str) -> re.Pattern[str]:
    thousands = rf"[1-9][0-9]{{0,2}}([{other}'’ \xa0\u2009\u202f])[0-9]{{3}}(?:\1[0-9]{{3}})*"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    return re.compile(rf"(?:[0-9]*|{thousands}{lakhs})(?:[{mark}][0-9]*)?")


_DIGITS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}


@dataclass(frozen=True)
class Spelling:
    """How to get the value out of a text, and of any text that differs from it only in its digits."""

    marks: str  # the decimal marks under which it is a number: none, one or both
    divisor: float = 1.0  # negative for a negative number; 100 for a percentage
    constant: float | None = None  # the value of a text without digits
    currency: str = ""
    separators: str = ""
    dash: bool = False
    span: tuple[int, int] = (0, 0)  # of the digits and exponent, in bytes

    @property
    def ambiguous(self) -> bool:
        return len(self.marks) == 2 and bool(self.separators)

    def stencil(self, text: bytes, mark: str) -> bytes:
        """For each byte: DROP it, KEEP it, or put this point in its place."""
        stencil = bytearray(len(text))
        if mark in self.marks:
            for at in range(*self.span):
                if text[at] == ord(mark):
                    stencil[at] = ord(".")
                elif text[at] in b"0123456789eE+-":
                    stencil[at] = KEEP
        return bytes(stencil)


_NO_NUMBER = Spelling("")


def is_missing(text: str) -> bool:
    return text.strip(PADDING).casefold() in _MISSING


@lru_cache(maxsize=4096)
def spelling_of(text: str) -> Spelling:
    if is_missing(text):
        return Spelling(".,", constant=float("nan"))
    if len(text) > _LONGEST:
        return _NO_NUMBER
    parts = _PARTS.fullmatch(text)
    if parts is None:
        return _without_digits(text.strip(PADDING))
    before, first_currency = _take_currency(parts["before"])
    after, second_currency = _take_currency(parts["after"])
    percent = (before + after).count("%")
    sign = _SIGNS.get((before.replace("%", ""), after.replace("%", "")))
    if sign is None or percent + bool(first_currency) + bool(second_currency) > 1:
        return _NO_NUMBER
    digits = parts["digits"]
    marks = "".join(mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits))
    separators = "".join(mark for mark in ".," if mark in digits)
    if parts["exponent"] and len(marks) == 2 and separators:
        marks = separators  # nobody groups the thousands of 1,234E+05
    start = len(parts["before"].encode())
    return Spelling(
        marks,
        divisor=sign * (100.0 if percent else 1.0),
        currency=first_currency or second_currency,
        separators=separators,
        span=(start, start + len((digits + (parts["exponent"] or "")).encode())),
    )


def value_of(text: str, mark: str) -> float | None:
    """The number that a text with digits stands for under this decimal mark, if any."""
    spelling = spelling_of(text)
    if mark not in spelling.marks or spelling.constant is not None:
        return None
    raw = text.encode()
    pairs = zip(raw, spelling.stencil(raw, mark), strict=True)
    return float(bytes(byte if rule == KEEP else rule for byte, rule in pairs if rule)) / spelling.divisor


def is_figure(text: str) -> bool:
    spelling = spelling_of(text)
    return bool(spelling.marks) and spelling.constant is None


def without_mark(number: float) -> str:
    """1.234 as 1234e-3, which means the same whatever decimal mark the rest of a column uses."""
    sign, digits, exponent = Decimal(repr(float(number))).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}" if isinstance(exponent, int) else str(number)


def _take_currency(affix: str) -> tuple[str, str]:
    """What stands beside the digits, without spaces and currency; and the currency."""
    affix = "".join("-" if letter in _MINUS else letter for letter in affix if letter not in PADDING)
    found = _CURRENCY.search(affix)
    if found is None:
        return affix, ""
    currency = found[0].rstrip(".")
    return affix[: found.start()] + affix[found.end() :], _SAME_CURRENCY.get(currency, currency)


def _without_digits(text: str) -> Spelling:
    if re.fullmatch(r"[-+]?inf(inity)?", text, re.IGNORECASE | re.ASCII):
        return Spelling(".,", constant=float(text))
    if text in _DASHES:
        return Spelling(".,", constant=float("nan"), dash=True)
    rest, currency = _take_currency(text)
    if currency and rest in _DASHES:  # how Excel's accounting format shows zero
        return Spelling(".,", constant=0.0, currency=currency)
    return _NO_NUMBER
