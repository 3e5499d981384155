import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fastcred as fc
from fastcred.ids.labels import list_groups
from fastcred.panel.engine import memory
from tests.portfolios import by_contract, ragged, shuffled


@pytest.fixture
def frame():
    frame = ragged("lognormal", 1500)
    frame["region"] = np.array(["north", "south", "east"])[frame["contract"] % 3]
    return frame.assign(claims=frame["claims"] * (1 + frame["contract"] % 3))


def test_thin_and_unseen_sectors_fall_back_and_are_listed(frame):
    frame.loc[frame["contract"] < 3, "region"] = "isle"
    frame.loc[frame["contract"].between(3, 40), ["region", "claims"]] = ["calm", 0.0]
    panel = fc.Panel(frame)
    with pytest.warns(fc.FastcredWarning, match="2 sectors had too little data.*calm, isle"):
        fit = fc.BuhlmannStraub().fit(panel, by="region")
    whole = by_contract(fc.BuhlmannStraub().fit(panel).predict(panel))
    assert fit.thin_sectors == ["calm", "isle"]
    np.testing.assert_allclose(by_contract(fit.predict(panel)).loc[:40], whole.loc[:40])
    with pytest.warns(fc.FastcredWarning, match="not seen in fitting.*west"):
        np.testing.assert_allclose(by_contract(fit.predict(fc.Panel(frame.assign(region="west")))), whole)


@pytest.mark.parametrize("arrange", [shuffled, lambda rows: rows, lambda rows: rows.astype({"region": "category"})])
@pytest.mark.parametrize("former", ["abroad", "north"])
def test_a_contract_that_moved_belongs_to_its_latest_sector(frame, arrange, former):
    moved = frame.copy()
    early = (moved["contract"] < 30) & (moved["period"] < moved.groupby("contract")["period"].transform("max"))
    early &= moved["region"] == "south"
    moved.loc[early, "region"] = former
    with pytest.warns(fc.FastcredWarning) as told:
        panel = fc.Panel(arrange(moved))
        result = fc.BuhlmannStraub().fit(panel, by="region").predict(panel)
    assert f"{moved.loc[early, 'contract'].nunique()} contracts changed 'region'" in str(told[0].message)
    expected = fc.BuhlmannStraub().fit(fc.Panel(frame), by="region").predict(fc.Panel(frame))
    np.testing.assert_allclose(by_contract(result), by_contract(expected))


@pytest.mark.parametrize("longest", [1, 4, 12])
def test_groups_are_listed_in_the_order_of_their_bytes(longest):
    random = np.random.default_rng(longest)
    labels = ["".join(random.choice(list("019Aaé"), random.integers(longest + 1))) for _ in range(500)]
    groups, codes = list_groups(pa.table({"label": labels}))
    assert groups["label"].to_pylist() == sorted(set(labels), key=str.encode)
    assert groups["label"].take(codes).to_pylist() == labels


def test_a_move_among_periods_with_no_order_is_refused():
    rows = {"contract": [1, 1, 2, 2], "period": ["wet", "dry"] * 2, "claims": [0, 1, 5, 7], "region": list("aabc")}
    with pytest.raises(fc.DataError, match=r"changes group in 1 row, first at row 3.*no order"):
        fc.BuhlmannStraub().fit(fc.Panel(pd.DataFrame(rows)), by="region")


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
def test_many_sectors_share_each_pass(frame, monkeypatch):
    passes, summarise = [], memory.summarise
    monkeypatch.setattr(memory, "summarise", lambda step, contracts: passes.append(1) or summarise(step, contracts))
    fit = fc.OptimalSemilinear().fit(fc.Panel(frame.assign(part=frame["contract"] % 20)), by=["region", "part"])
    assert len(fit.sectors) == 60
    assert ("north", "0") in fit.sectors
    assert len(passes) == 5  # One counts the contracts of each sector, and the rest are those of one fit.


def test_renewals_and_new_business(frame):
    panel = fc.Panel(frame)
    fit = fc.OptimalSemilinear().fit(panel, by="region")
    known = by_contract(fit.predict(panel))
    renewals = pd.DataFrame({"contract": [9, 7000, 4], "weight": [2, 0.5, 0], "region": ["north", "east", "south"]})
    result = fit.predict(panel, renewals=renewals)
    expected = np.array([known[9], fit.sectors["east"].collective_mean, known[4]])
    assert result["contract"].tolist() == [9, 7000, 4]
    np.testing.assert_allclose(result["premium"], expected)
    np.testing.assert_allclose(result["amount"], expected * [2, 0.5, 0])
    unplaced = fit.predict(panel, renewals=renewals.drop(columns="region"))
    np.testing.assert_allclose(unplaced["premium"], [known[9], fit.whole.collective_mean, known[4]])
    moved = fit.predict(panel, renewals=renewals.assign(region="east"))["premium"][0]
    assert moved == pytest.approx(by_contract(fit.sectors["east"].predict(panel))[9])
