import pickle
import random
from decimal import Decimal
from functools import reduce

import numpy as np
import pyarrow as pa
import pytest

from fastcred import DataError
from fastcred.ids.integers import ids_are_integers
from fastcred.values.numbers import NumberEvidence, parse_numbers, survey_numbers
from fastcred.values.options import ReadOptions

NAN = float("nan")


def locate(row):
    return f"line {row + 2}"


def parse(values, evidence=None, **options):
    column = pa.array(values, pa.string()) if isinstance(values, list) else values
    return parse_numbers(column, "paid", locate, ReadOptions(**options), evidence)


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1.234", "5"], [1.234, 5]),
        (["1,234.50", "1,234", "12"], [1234.5, 1234, 12]),
        (["1.234,50", "1.234", "0,5"], [1234.5, 1234, 0.5]),
        (["1,234", "0,123"], [1.234, 0.123]),
        (["1,234", "1234,567"], [1.234, 1234.567]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1'234.50", "1’000"], [1234.5, 1000]),
        (["1 234,50", "1\xa0234", "1\u202f000,5"], [1234.5, 1234, 1000.5]),
        (["1,23,456.5"], [123456.5]),
        (["$1,200.00", "-$5.5", "$-6", "($7.00)", "$ (8.00)", "$ -"], [1200, -5.5, -6, -7, -8, 0]),
        (["12,50 €", "EUR 3", "-4€"], [12.5, 3, -4]),
        (["Fr. 12.50", "Fr.3", "CHF 4"], [12.5, 3, 4]),
        (["12.5%", "(50%)", "100 %"], [0.125, -0.5, 1]),
        (["5-", "−6", "+7", " 8 ", ".5", "9."], [-5, -6, 7, 8, 0.5, 9]),
        (["1,5E+03", "1,234E-01"], [1500, 0.1234]),
        (["１２３．５"], [123.5]),
        ([None, "", " ", "NA", "n/a", "#N/A", "nan", ".", "NULL", "1"], [NAN] * 9 + [1]),
        (["-inf", "Infinity", "1e999"], [-np.inf, np.inf, np.inf]),
    ],
)
def test_spellings(texts, values):
    np.testing.assert_array_equal(parse(texts), values)


@pytest.mark.parametrize(
    "text",
    [
        *("about 12", "12k", "12 CR", "1-2", "--5", "(-5)", "(5", "5%%", "$5%", "1,2,3", "12 34", "1.2.3", "0x1F"),
        *("1_000", "12,-", "10²", "1/2", "2019-01-01", "1e", "e5", "TRUE", "#DIV/0!", "<5", "€", "9" * 500 + "x"),
    ],
)
def test_junk_is_refused_with_its_line(text):
    with pytest.raises(DataError, match=r"'paid' has .* on line 3"):
        parse(["1", text, "2"])


def test_a_lone_comma_asks_for_the_mark():
    with pytest.raises(DataError, match=r"'1,234' on line 3.*--decimal.*decimal="):
        parse(["12", "1,234"])
    with pytest.raises(DataError, match="--decimal"):
        parse(["1.234 €"])
    assert parse(["12", "1,234"], decimal=",").tolist() == [12, 1.234]
    assert parse(["12", "1,234"], decimal=".").tolist() == [12, 1234]
    assert parse(["1.234"], decimal=",").tolist() == [1234]


def test_a_dash_asks_what_it_means():
    with pytest.raises(DataError, match="--dash zero"):
        parse(["1", "-"])
    assert parse(["1", "-"], dash="zero").tolist() == [1, 0]
    np.testing.assert_array_equal(parse(["1", "–"], dash="blank"), [1, NAN])


def test_contradictions_are_refused():
    with pytest.raises(DataError, match=r"'1.5' on line 2.*'2,5' on line 3"):
        parse(["1.5", "2,5"])
    with pytest.raises(DataError, match="mixes currencies"):
        parse(["$1", "€2"])
    with pytest.raises(DataError, match="line 2, which is not a number when the decimal mark is a comma"):
        parse(["1.5"], decimal=",")
    with pytest.raises(DataError, match="line 1002"):
        parse(["1.5"] * 1000 + ["1.234.567"])


def test_one_late_value_decides_for_every_piece():
    pieces = [pa.array(["1.234"] * 1000), pa.array(["7", "2,5"]), pa.array([], pa.string())]
    surveys = [pickle.loads(pickle.dumps(survey_numbers(piece, "paid", locate))) for piece in pieces]
    evidence = reduce(NumberEvidence.merge, surveys)
    assert evidence == reduce(NumberEvidence.merge, reversed(surveys))
    assert parse(pieces[0], evidence)[0] == parse(pa.chunked_array(pieces))[0] == 1234


@pytest.mark.parametrize("dtype", [np.float64, np.int64, np.int8, np.uint32])
def test_plain_columns_are_not_copied(dtype):
    values = np.arange(5, dtype=dtype)
    parsed = parse(pa.chunked_array([pa.array(values)[1:]]))
    assert parsed.dtype == dtype and np.shares_memory(parsed, values) and parsed.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("column", "values"),
    [
        (pa.array([Decimal("1234.56"), None, Decimal("-0.07")]), [1234.56, NAN, -0.07]),
        (pa.array([True, None, False]), [1, NAN, 0]),
        (pa.array([1, None, 2**60]), [1, NAN, 2.0**60]),
        (pa.array([0.5], pa.float32()), [0.5]),
        (pa.array(["2,5", None, "2,5"]).dictionary_encode(), [2.5, NAN, 2.5]),
        (pa.array(["x", "2,5", None, "1"])[1:], [2.5, NAN, 1]),
        (pa.array(["1.5"], pa.string_view()), [1.5]),
        (pa.array([3, 3]).dictionary_encode(), [3, 3]),
        (pa.chunked_array([[1], [], [2]], pa.int16()), [1, 2]),
        (pa.nulls(2), [NAN, NAN]),
        (pa.chunked_array([], pa.string()), []),
        (pa.chunked_array([], pa.float64()), []),
    ],
)
def test_typed_columns(column, values):
    np.testing.assert_array_equal(parse(column), values)


def test_dates_are_not_numbers():
    with pytest.raises(DataError, match="date32"):
        parse(pa.array([1], pa.date32()))


def test_any_written_column_gives_its_values_or_asks():
    rng, answered = random.Random(1), 0
    for _ in range(400):
        mark = rng.choice(".,")
        group = rng.choice(["", "," if mark == "." else ".", "'", " ", "\xa0"])
        currency, minus = rng.choice(["{}", "${}", "{} €", "kr. {}"]), rng.choice(["-{}", "({})", "{}-"])
        places = rng.choice([0, 1, 2, 3, 3, 6])
        values = [round(rng.choice([1, -1]) * 10 ** rng.uniform(-1, 8), places) for _ in range(rng.randint(1, 4))]
        digits = [f"{abs(v):,.{places}f}".translate({44: group, 46: mark}) for v in values]
        texts = [(minus if v < 0 else "{}").format(currency.format(d)) for v, d in zip(values, digits, strict=True)]
        assert parse(texts, decimal=mark).tolist() == values, texts
        if group == "." and places == 0:
            continue  # without its file, 1.234 alone is an ordinary decimal
        try:
            assert parse(texts).tolist() == values, texts
            answered += 1
        except DataError as error:
            assert "--decimal" in str(error) and (places == 3 or (places, group) == (0, ","))
    assert answered > 330


def test_random_text_keeps_its_digits_or_is_refused():
    rng, accepted = random.Random(2), 0
    for _ in range(3000):
        text = "".join(rng.choices("0011223459.,.,-()%$' x", k=rng.randint(1, 7)))
        try:
            (value,) = parse([text], decimal=".")
        except DataError:
            continue
        if any(letter.isdigit() for letter in text):
            accepted += 1
            size = float("".join(letter for letter in text if letter in "0123456789."))
            assert value == size / (100 if "%" in text else 1) * (-1 if {*text} & {*"-("} else 1), text
        else:
            assert np.isnan(value) or "$" in text
    assert accepted > 300


@pytest.mark.parametrize("odd", ["007", "+7", "-0", "7.0", " 7", "", "0x7", "1e3", "A7", "9223372036854775808"])
def test_ids_that_a_cast_would_change(odd):
    assert not ids_are_integers(pa.chunked_array([["1"] * 100, ["2", odd]]))


def test_ids_that_a_cast_keeps():
    assert ids_are_integers(pa.array(["0", "10", None]))
    assert ids_are_integers(pa.array(["-5", "9223372036854775807"]).dictionary_encode())
