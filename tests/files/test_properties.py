"""Known values, written as people write them, come back or are refused. The formatters owe nothing to the library."""

import csv
import datetime as dt
import io
from dataclasses import dataclass
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastcred import DataError
from fastcred.files import open_table
from fastcred.values.numbers import parse_numbers
from fastcred.values.options import ReadOptions
from fastcred.values.periods import parse_periods

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

MONTHS = {
    "English": "January February March April May June July August September October November December",
    "short": "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "SAS": "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC",
    "German": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "French": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "Spanish": "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
}
month_names = st.sampled_from([names.split() for names in MONTHS.values()])


@dataclass(frozen=True)
class NumberStyle:
    mark: str
    separator: str
    places: int
    trim_zeros: bool
    unit: str
    negative: str

    def value(self, integer):
        return float(Decimal(integer).scaleb(-self.places)) / (100 if "%" in self.unit else 1)

    def digits(self, integer):
        whole, _, fraction = f"{Decimal(abs(integer)).scaleb(-self.places):,f}".partition(".")
        fraction = fraction.rstrip("0") if self.trim_zeros else fraction
        return whole.replace(",", self.separator) + (self.mark + fraction if fraction else "")

    def write(self, integer):
        text = self.unit.format(self.digits(integer))
        return self.negative.format(text) if integer < 0 else text

    def shows_mark(self, integers):
        """Whether some value rules out the other decimal mark."""
        return any(has_separator(digits) and not reads_both_ways(digits) for digits in map(self.digits, integers))

    def is_ambiguous(self, integers):
        return not self.shows_mark(integers) and any(map(reads_both_ways, map(self.digits, integers)))

    def is_bare_point(self, integers):
        """The manual takes an ambiguous 1.234 with no currency for a decimal, unless the file suggests otherwise."""
        return self.unit.strip(" %") == "{}" and not any("," in self.digits(integer) for integer in integers)


def has_separator(digits):
    return "." in digits or "," in digits


def reads_both_ways(digits):
    """Such as 1.234 and 12,345."""
    head, _, tail = digits.replace(",", ".").partition(".")
    return head.isdigit() and tail.isdigit() and len(head) <= 3 and len(tail) == 3 and head[0] != "0"


@st.composite
def number_styles(draw):
    mark, other = draw(st.permutations(".,"))
    return NumberStyle(
        mark,
        draw(st.sampled_from([other, "", other, " ", "\xa0", "\u202f", "'", "’"])),
        draw(st.integers(0, 4)),
        draw(st.booleans()),
        draw(st.sampled_from(["{}", "{}", " {} ", "${}", "{} €", "CHF {}", "Fr. {}", "{} kr.", "R$ {}", "{}%"])),
        draw(st.sampled_from(["-{}", "−{}", "({})", "{}-"])),
    )


# The middle range is where a lone separator can be read in two ways.
sizes = st.integers(-999, 999) | st.integers(1000, 999_999) | st.integers(-(10**12), 10**12)
amounts = st.lists(sizes, min_size=1, max_size=5)


def numbers_of(column, **options):
    return parse_numbers(column, "paid", str, ReadOptions(**options)).tolist()


def periods_of(texts, **options):
    keys, scale = parse_periods(pa.array(texts), "period", str, ReadOptions(**options))
    return keys.tolist(), scale


def steps(keys):
    return [key - keys[0] for key in keys]


@seeded
@given(number_styles(), amounts)
def test_numbers_come_back_unless_nothing_shows_the_decimal_mark(style, integers):
    column, expected = pa.array(map(style.write, integers)), list(map(style.value, integers))
    assert numbers_of(column, decimal=style.mark) == expected
    if not style.is_ambiguous(integers):
        assert numbers_of(column) == expected
    elif style.is_bare_point(integers):
        assert numbers_of(column) == numbers_of(column, decimal=".")
    else:
        with pytest.raises(DataError, match="decimals or thousands"):
            numbers_of(column)


@seeded
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    st.sampled_from(["{:.17e}", "{:.3E}", "{:+.2e}", "{:.0e}"]),
    st.sampled_from(".,"),
)
def test_scientific_notation_is_never_ambiguous(values, form, mark):
    texts = [form.format(value) for value in values]
    assert numbers_of(pa.array([text.replace(".", mark) for text in texts])) == list(map(float, texts))


PERIOD_FORMS = {
    ("year", 1): ["FY{y}", "AY {y}", "FY{yy:02}", "UY'{yy:02}"],
    ("season", 1): ["{y}/{next}", "{y}-{next}", "{y}/{next_yy:02}", "FY{yy:02}/{next_yy:02}"],
    ("half", 2): ["{y}H{p}", "H{p} {y}", "{y}-S{p}", "{p}H{yy:02}"],
    ("quarter", 4): ["{y}Q{p}", "{y}-q{p}", "Q{p} {y}", "Q{p}/{yy:02}", "{p}Q{yy:02}", "T{p} {y}", "{p}. Quartal {y}"],
    ("month", 12): ["{y}-{p:02}", "{p}/{y}", "{p:02}.{y}", "{y}M{p:02}", "{name} {y}", "{name}-{yy:02}", "{y}年{p}月"],
}


@seeded
@given(st.sampled_from(list(PERIOD_FORMS)), month_names, st.data())
def test_periods_keep_their_unit_and_their_distances(kind, names, data):
    unit, per_year = kind
    form = data.draw(st.sampled_from(PERIOD_FORMS[kind]))
    counts = data.draw(st.lists(st.integers(1960 * per_year, 2040 * per_year), min_size=2, max_size=6, unique=True))
    texts = [
        form.format(y=year, yy=year % 100, next=year + 1, next_yy=(year + 1) % 100, p=part + 1, name=names[part])
        for year, part in (divmod(count, per_year) for count in counts)
    ]
    keys, scale = periods_of(texts)
    if unit == "month" and scale.unit == "season":  # 2010-11 and 2011-12 are also policy years
        assert texts == [f"{count // 12}-{(count // 12 + 1) % 100:02}" for count in counts]
    else:
        assert (scale.unit, steps(keys)) == (unit, steps(counts))


dates = st.lists(st.dates(dt.date(1960, 1, 1), dt.date(2040, 12, 31)), min_size=1, max_size=4)
times = st.sampled_from(["", " 00:00", " 00:00:00", " 12:00:00 AM"])


def assert_same_dates(texts, days, **options):
    """Arrow's dates need no reading, so their keys are the reference."""
    (keys, scale), (expected, expected_scale) = periods_of(texts, **options), periods_of(days)
    assert (keys, scale.unit) == (expected, expected_scale.unit)


@seeded
@given(
    dates,
    st.sampled_from(["{y}-{m:02}-{d:02}", "{y}/{m}/{d}", "{d} {name} {y}", "{name} {d}, {y}", "{d:02}{name}{y}"]),
    month_names,
    times,
)
def test_dates_that_show_their_order_come_back(days, form, names, time):
    texts = [form.format(y=day.year, m=day.month, d=day.day, name=names[day.month - 1]) + time for day in days]
    assert_same_dates(texts, days)


@seeded
@given(dates, st.sampled_from(["dmy", "mdy"]), st.sampled_from("/.-"), st.sampled_from([1, 2]), times)
def test_day_and_month_are_never_swapped(days, order, separator, width, time):
    fields = [{"d": day.day, "m": day.month, "y": day.year} for day in days]
    texts = [separator.join(str(field[letter]).zfill(width) for letter in order) + time for field in fields]
    assert_same_dates(texts, days, date_order=order)
    if any(day.day > 12 for day in days) or all(day.day == day.month for day in days):
        assert_same_dates(texts, days)
    elif len({(day.month, day.day) for day in days}) == 1:  # only the year differs, so the order does not matter
        keys, scale = periods_of(texts)
        assert (scale.unit, steps(keys)) == ("year", steps([day.year for day in days]))
    else:
        with pytest.raises(DataError, match="no other date settles it"):
            periods_of(texts)


NAMES = ["policy", "year", "paid"]
POLICIES = ["A1", "007", "Müller", "Smith, J.", "a;b", "x|y", 'the "Star"', "two words", "two\nlines", "O'Neil"]


@seeded
@given(
    style=number_styles(),
    integers=amounts,
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    newline=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Motor claims\n\n", "sep={}\n"]),
    final_newline=st.booleans(),
    names_known=st.booleans(),
    data=st.data(),
)
def test_a_table_comes_back_in_any_dialect(
    tmp_path_factory, style, integers, delimiter, quoting, newline, encoding, title, final_newline, names_known, data
):
    rows = [
        [data.draw(st.sampled_from(POLICIES)), str(2015 + row), style.write(integer)]
        for row, integer in enumerate(integers)
    ]
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, quoting=quoting, lineterminator=newline).writerows([NAMES, *rows])
    text = title.format(delimiter).replace("\n", newline) + buffer.getvalue()
    if encoding == "cp1252":
        text = text.replace("−", "-").replace("\u202f", "\xa0")
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes((text if final_newline else text.removesuffix(newline)).encode(encoding))

    def read(**options):
        table_file = open_table(path, ReadOptions(**options), NAMES if names_known else ())
        table = table_file.read(NAMES[:2], ["paid"])
        return table["policy"].to_pylist(), table["year"].to_pylist(), numbers_of(table["paid"], **options)

    expected = [row[0] for row in rows], [row[1] for row in rows], list(map(style.value, integers))
    assert read(decimal=style.mark) == expected
    if not style.is_ambiguous(integers):
        assert read() == expected
    elif delimiter == "," and style.is_bare_point(integers):
        assert read() == read(decimal=".")
    else:
        with pytest.raises(DataError, match="decimals or thousands"):
            read()
