import dataclasses
import datetime as dt
import json
import pickle
import random
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fastcred import DataError
from fastcred.values.options import ReadOptions
from fastcred.values.period_evidence import PeriodEvidence
from fastcred.values.period_scale import PeriodScale
from fastcred.values.periods import parse_periods, survey_periods


def locate(row):
    return f"line {row + 2}"


def parse(values, evidence=None, **options):
    column = pa.array(values) if isinstance(values, list) else values
    keys, scale = parse_periods(column, "period", locate, ReadOptions(**options), evidence)
    assert keys.dtype == np.int64
    return keys.tolist(), scale


@pytest.mark.parametrize(
    ("values", "unit", "step", "first"),
    [
        (["9", "10", "11"], "number", 1, "9"),
        (["2019.0", " 2020", "2,021"], "number", 1, "2019"),
        ([2019.0, 2020.0], "number", 1, "2019"),
        (["-1", "0", "1"], "number", 1, "-1"),
        ([2019.75, 2020.0, 2020.25], "fraction", 25, "2019.75"),
        (["2019,5", "2020"], "fraction", 5, "2019.5"),
        (["2019Q3", "2019-q4", "Q1 2020", "2Q20", "Q3/2020", "2020 T4"], "quarter", 1, "2019Q3"),
        (["2019H2", "H1 2020"], "half", 1, "2019H2"),
        (["1998/99", "1999/00", "2000-01", "2001/2002", "FY02/03"], "season", 1, "1998/99"),
        (["2010/11", "2011/12"], "season", 1, "2010/11"),
        (["FY99", "FY00", "FY 2001"], "year", 1, "1999"),
        (["2011-11", "2011-12", "01/2012", "Feb-12", "März 2012", "2012M04", "2012年5月"], "month", 1, "2011-11"),
        (["2019.09", "2019.10", "2019.11"], "month", 1, "2019-09"),
        (["2020-W52", "2020-W53", "2021W01"], "week", 1, "2020-W52"),
        (["P9", "P10", "p11"], "numbered", 1, "P9"),
        (["AY9", "AY10"], "numbered", 1, "AY9"),
        (["2019-07-01", "2020/07/01", "1 Jul 2021", "July 1, 2022", "01JUL2023:00:00:00"], "month", 12, "2019-07"),
        (["31/12/2019", "31/01/2020", "29/02/2020"], "month", 1, "2019-12"),
        (["12/30/2018", "1/30/2019", "2/28/2019"], "month", 1, "2018-12"),
        (["12.01.2019", "13.01.2019"], "day", 1, "2019-01-12"),
        (["01/01/2019", "01/01/2020"], "month", 12, "2019-01"),
        (["01/07/2019", "01/07/2020"], "year", 1, "2019"),
        (["2019-01-01T00:00:00+01:00", "2019-07-01T00:00:00+02:00"], "month", 6, "2019-01"),
        (["2019-01-01 11:00 AM", "2019-01-01 12:00 PM", "2019-01-01 13:00"], "second", 3600, "2019-01-01T11:00:00"),
        ([dt.date(1969, 12, 31), dt.date(1970, 3, 31)], "month", 3, "1969-12"),
        ([dt.datetime(2019, 1, 5), dt.datetime(2019, 1, 12)], "day", 7, "2019-01-05"),
        (pa.array(pd.date_range("2019-01-01", periods=5, freq="QS", tz="Europe/Zurich")), "month", 3, "2019-01"),
        (pa.array(pd.period_range("2019Q4", periods=3, freq="Q")), "quarter", 1, "2019Q4"),
        (pa.array(["2019Q4", "junk", "2020Q1"]).dictionary_encode().take([0, 2]), "quarter", 1, "2019Q4"),
        (pa.chunked_array([[1, 2], [3]], pa.uint8()), "number", 1, "1"),
    ],
)
def test_even_periods_get_even_keys(values, unit, step, first):
    keys, scale = parse(values)
    assert (scale.unit, scale.ordered, scale.label(keys[0])) == (unit, True, first)
    assert set(np.diff(keys)) == {step}
    assert PeriodScale(**json.loads(json.dumps(dataclasses.asdict(scale)))) == scale
    assert [scale.key(scale.label(key)) for key in keys] == keys
    if isinstance(values, list):
        assert [scale.key(value) for value in values] == keys


def test_integers_are_not_copied():
    years = np.array([2019, 2020])
    assert np.shares_memory(parse_periods(pa.array(years), "period", locate, ReadOptions())[0], years)


def test_free_labels_have_stable_keys_and_no_order():
    keys, scale = parse(["wet", "dry", "wet"])
    assert not scale.ordered and keys[0] == keys[2] != keys[1]
    assert parse(["dry", "cold"])[0][0] == keys[1] == scale.key("dry")
    assert PeriodScale(**json.loads(json.dumps(dataclasses.asdict(scale)))).label(keys[0]) == "wet"
    assert not parse(["t-1", "t-2"])[1].ordered


def test_an_unsettled_date_order_asks():
    dates = ["01/01/2019", "01/02/2019", "02/01/2019"]
    with pytest.raises(DataError, match=r"'01/02/2019' on line 3.*--date-order dmy.*date_order=\"mdy\""):
        parse(dates)
    assert np.argsort(parse(dates, date_order="dmy")[0]).tolist() == [0, 2, 1]
    assert np.argsort(parse(dates, date_order="mdy")[0]).tolist() == [0, 1, 2]
    assert parse(dates, period_unit="year")[0] == [2019] * 3
    with pytest.raises(DataError, match="year first"):
        parse(["19/01/31", "20/01/30"], period_unit="year")
    with pytest.raises(DataError, match=r"'31/01/2019' on line 2.*--date-order dmy"):
        parse(["31/01/2019"], date_order="mdy")


@pytest.mark.parametrize(
    "value", ["2019-05-17", "17.05.2019", "2019Q2", "May 2019", 201905, 20190517, "20190517", 43602, "2019-W20"]
)
def test_grouping(value):
    assert parse([value], period_unit="year")[0] == [2019]
    keys, scale = parse([value], period_unit="quarter")
    assert scale.label(keys[0]) == "2019Q2"


@pytest.mark.parametrize("value", [2019, 3, 21686, "2019Q1", "P1", "wet", 2019.5])
def test_what_cannot_be_grouped_is_refused(value):
    with pytest.raises(DataError, match=r"line 2.*--period-unit"):
        parse([value], period_unit="month")


@pytest.mark.parametrize(
    "values",
    [
        *(["2019", odd] for odd in (None, " ", "NA", "2O20", "2020Q1", "2020-01-01", "#REF!")),
        *([2019.0, odd] for odd in (None, float("nan"), float("inf"))),
        ["2019-01-01", "2019-02-30"],
        ["13/01/2019", "01/13/2019"],
        ["P1", "Total"],
        ["Jan 2019", "unknown"],
    ],
)
def test_a_bad_period_is_refused_with_its_line(values):
    with pytest.raises(DataError, match="line 3"):
        parse(values)


def test_a_named_period_of_the_wrong_kind_is_refused():
    with pytest.raises(DataError, match="such as 2019Q1"):
        PeriodScale("quarter").key("2019")
    with pytest.raises(DataError, match="two ways"):
        PeriodScale("day").key("01/02/2019")


def test_many_timestamps():
    times = pd.date_range("2019-12-01", periods=3000, freq="h")
    assert parse(pa.array(times.astype(str)), period_unit="year")[0] == times.year.tolist()


FORMATS = {
    "%Y-%m-%d": None,
    "%d %b %Y": None,
    "%d-%b-%y": None,
    "%B %d, %Y": None,
    "%d/%m/%Y": "dmy",
    "%d.%m.%y": "dmy",
    "%m/%d/%Y %H:%M": "mdy",
    "%y/%m/%d": "ymd",
}


def test_any_dates_come_in_order_or_ask_however_they_are_split():
    rng, answered = random.Random(3), 0
    for _ in range(400):
        layout, order = rng.choice(list(FORMATS.items()))
        days = rng.choice([[1], [3, 7], range(1, 29)])
        dates = [dt.date(rng.randint(1995, 2030), rng.randint(1, 12), rng.choice(days)) for _ in range(4)]
        column = pa.array([date.strftime(layout) for date in dates])
        try:
            keys, scale = parse(column)
            answered += 1
            order = None
        except DataError as error:
            assert order and "--date-order" in str(error)
            keys, scale = parse(column, date_order=order)
        assert all(date.isoformat().startswith(scale.label(key)) for date, key in zip(dates, keys, strict=True))
        pieces = [column[:1], column[1:1], column[1:3], column[3:]]
        surveys = [pickle.loads(pickle.dumps(survey_periods(piece, "period", locate))) for piece in pieces]
        evidence = reduce(PeriodEvidence.merge, rng.sample(surveys, 4))
        parsed = [parse(piece, evidence, date_order=order) for piece in pieces]
        assert [key for part, _ in parsed for key in part] == keys and {s for _, s in parsed} == {scale}
    assert answered > 200


def test_pieces_of_different_types_share_a_scale():
    for pieces in ([[2019], [2019.5]], [["2019"], ["FY2020"]], [[dt.date(2019, 1, 1)], ["2019-01-02"]]):
        evidence = reduce(PeriodEvidence.merge, [survey_periods(pa.array(p), "period", locate) for p in pieces])
        (first, scale), (second, other) = (parse(piece, evidence) for piece in pieces)
        assert scale == other and 0 < second[0] - first[0] <= 5


def test_random_text_gives_a_key_that_names_it_or_is_refused():
    rng, accepted = random.Random(4), 0
    words = ["2019", "19", "0", "1", "12", "31", "0000", "9" * 19, "Q", "W", "e", "Jan", "FY", *"/-.,: #é"]
    for _ in range(2000):
        text = "".join(rng.choices(words, k=rng.randint(1, 5)))
        try:
            (key,), scale = parse([text])
        except DataError:
            continue
        accepted += 1
        assert scale.key(text) == scale.key(scale.label(key)) == key, text
    assert accepted > 1000
