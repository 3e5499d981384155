import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from tests.portfolios import by_contract, ragged, shuffled, textbook_premiums

FRAME = ragged(contracts=3000)


def edited(frame, rows, **values):
    frame = frame.copy()
    for name, value in values.items():
        frame[name] = frame[name].astype(float).mask(frame.index.isin(rows), value)
    return frame


def price(frame, note, **options):
    with pytest.warns(fc.FastcredWarning, match=note):
        panel = fc.Panel(frame, **options)
    assert len(panel.notes) == 1
    return by_contract(fc.BuhlmannStraub().fit(panel).predict(panel))


@pytest.mark.parametrize("arrange", [lambda frame: frame, shuffled])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"contract": np.nan}, "'contract' is blank in 2 rows, first at row 41"),
        ({"period": np.nan}, "'period'.*row 41"),
        ({"claims": np.inf}, "'claims' is infinite in 2 rows, first at row 41 "),
        ({"claims": 1e200}, "'claims' is too large.* 2 rows, first at row 41 "),
        ({"weight": np.inf}, "'weight' is infinite in 2 rows, first at row 41 "),
        ({"weight": np.nan}, "'weight' is blank.* 2 rows, first at row 41 .*bad_weights='drop'"),
        ({"weight": -1}, "'weight' is negative in 2 rows, first at row 41 .*--bad-weights drop"),
        ({"weight": 0, "claims": 5}, "'weight' is zero while 'claims' is not in 2 rows, first at row 41 "),
    ],
)
def test_bad_rows_are_refused_with_their_count_and_first_place(arrange, values, message):
    with pytest.raises(fc.DataError, match=message):
        fc.Panel(edited(arrange(FRAME), [41, 900], **values))


@pytest.mark.parametrize("spacing", [1, 64, 10**12])
def test_repeats_are_found_wherever_they_lie(spacing):
    frame = shuffled(FRAME.assign(period=FRAME["period"] * spacing))
    fc.Panel(frame)
    with pytest.raises(fc.DataError, match=f"'period' repeat.* 2 rows, first at row {len(frame)} .*repeats='sum'"):
        fc.Panel(pd.concat([frame, frame.iloc[[700, 5]]], ignore_index=True))


def test_blank_ids_of_every_type_are_refused():
    for column in (["a", None], ["a", ""], pd.Categorical(["a", None]), pd.array([1, None], "Int64")):
        with pytest.raises(fc.DataError, match="'contract' is blank in 1 row, first at row 1"):
            fc.Panel(pd.DataFrame({"contract": column, "period": [1, 2], "claims": [0, 1]}))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"claims": "clams"}, "'clams'.*'claims'"),
        ({"claims": "claims", "ratio": "claims"}, "Both claims and ratio"),
        ({"claims": "weight"}, "two parts"),
        ({"repeats": "first"}, "refuse, sum"),
    ],
)
def test_bad_arguments_are_refused(columns, message):
    with pytest.raises(fc.DataError, match=message):
        fc.Panel(FRAME, **columns)


def test_a_blank_claim_is_a_missing_period_unless_asked_otherwise():
    frame = edited(FRAME, [1, 50, 99], claims=np.nan)
    np.testing.assert_allclose(price(frame, "3 rows with blank 'claims'.*missing"), textbook_premiums(frame.dropna()))
    np.testing.assert_allclose(
        price(frame, "3 rows.*zero claims", blank_claims="zero"), textbook_premiums(frame.fillna(0))
    )


@pytest.mark.parametrize(
    ("values", "options", "note"),
    [
        ({"weight": 0, "claims": 0}, {}, "no observation"),
        ({"weight": -2}, {"bad_weights": "drop"}, "negative 'weight' left out"),
        ({"weight": 0, "claims": 9}, {"bad_weights": "drop"}, "claims on zero 'weight' left out"),
    ],
)
def test_rows_that_are_left_out_count_for_nothing(values, options, note):
    charged = price(shuffled(edited(FRAME, [1, 50], **values)), f"2 rows .*{note}", **options)
    np.testing.assert_allclose(charged, textbook_premiums(FRAME.drop([1, 50])))


@pytest.mark.parametrize("as_ratio", [False, True])
def test_mid_term_changes_add_up(as_ratio):
    share = np.where(FRAME.index % 2, 0.25, 1.5)  # the second makes a refund, of negative weight
    parts = [FRAME.assign(claims=FRAME["claims"] * s, weight=FRAME["weight"] * s) for s in (share, 1 - share)]
    frame = shuffled(pd.concat(parts))
    if as_ratio:
        frame = frame.assign(ratio=frame["claims"] / frame["weight"]).drop(columns="claims")
    np.testing.assert_allclose(
        price(frame, f"{len(FRAME):,} rows with a repeated", repeats="sum"), textbook_premiums(FRAME)
    )


@pytest.mark.parametrize("kind", ["float64", "float32"])
@pytest.mark.parametrize("claims", [[0, 0, 0, 0], [0.1, 0.6, -0.7, 0], [0, 0, np.nan, 0]])
def test_a_cancelled_period_leaves_no_speck_of_weight(kind, claims):
    frame = pd.DataFrame({"claims": claims, "weight": [0.1, 0.6, -0.7, 1]}, dtype=kind)
    frame = frame.assign(contract=1, period=[1, 1, 1, 2])
    with pytest.warns(fc.FastcredWarning) as told:
        panel = fc.Panel(frame, repeats="sum")
    assert any("1 row with zero 'weight' and no claims" in str(each.message) for each in told)
    assert fc.BuhlmannStraub().fit(fc.Panel(FRAME)).predict(panel)["periods"].tolist() == [1]


def test_recoveries_are_kept():
    frame = edited(FRAME, [3, 4], claims=-500)
    panel = fc.Panel(frame)
    np.testing.assert_allclose(by_contract(fc.BuhlmannStraub().fit(panel).predict(panel)), textbook_premiums(frame))


@pytest.mark.parametrize("weighted", [False, True])
def test_one_contract_of_100_000_periods(weighted):
    random = np.random.default_rng(0)
    giant = pd.DataFrame(
        {"contract": -1, "period": random.permutation(100_000) * 64, "claims": random.exponential(9, 100_000)}
    )
    frame = pd.concat([ragged("lognormal", 2000), giant]).assign(weight=lambda f: 1 + weighted * random.random(len(f)))
    panel = fc.Panel(frame)
    result = fc.OptimalSemilinear().fit(panel).predict(panel).iloc[-1]
    assert result["periods"] == 100_000
    assert result["premium"] == pytest.approx(result["mean"], rel=0.05)


def test_a_history_past_the_limit_is_refused():
    with pytest.raises(fc.DataError, match="at most 1,000,000 periods, and 3 rows"):
        fc.Panel.from_wide(np.zeros((1, 1_000_003)))


def test_real_files_with_such_rows(real_data):
    columns = {"contract": ["Line", "GroupCode"], "period": "AccidentYear", "claims": "CumulativeIncurred"}
    with pytest.raises(fc.DataError, match=r"'NetEP' is negative in 72 rows, first at line \d+"):
        fc.Panel(real_data("schedule_p.csv"), **columns, weight="NetEP")
    with pytest.warns(fc.FastcredWarning) as told:
        panel = fc.Panel(real_data("schedule_p.csv"), **columns, weight="NetEP", bad_weights="drop")
    assert any("72 rows with negative 'NetEP' left out" in str(each.message) for each in told)
    assert fc.OptimalSemilinear().fit(panel).portfolio.observations == 7790 - 1593 - 72
    with pytest.warns(fc.FastcredWarning, match="2 rows with zero 'PR'"):
        fc.Panel(real_data("workers_comp.csv"), contract="CL", period="YR", claims="LOSS", weight="PR")
