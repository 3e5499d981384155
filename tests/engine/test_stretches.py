"""Pieces in order of id are regrouped with no shuffle."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import fastcred as fc
from fastcred.core.outline import Needs
from fastcred.panel.cluster import exchange, lazy, pieces, stretches
from tests.portfolios import by_contract, ragged, shuffled, textbook_premiums

FRAME = ragged("normal", 1000).eval("weight = 1 + contract % 7 / 10").sort_values(["contract", "period"])
EXPECTED = textbook_premiums(FRAME)
MODEL = fc.BuhlmannStraub()


@pytest.fixture(autouse=True)
def shuffles(monkeypatch):
    monkeypatch.setattr(lazy, "PARTITION_ROWS", 700)
    monkeypatch.setattr(pieces, "WHOLE_FILE_BYTES", 0)
    monkeypatch.setattr(pieces, "PIECE_BYTES", 10_000)
    calls, shuffle = [], exchange.shuffle
    monkeypatch.setattr(exchange, "shuffle", lambda *given, **named: calls.append(1) or shuffle(*given, **named))
    return calls


def write_years(folder, frame=FRAME, **how):
    for year, rows in frame.groupby("period"):
        rows.to_parquet(folder / f"{year}.parquet", index=False, **{"row_group_size": 100} | how)
    return folder


def premiums(data):
    panel = fc.Panel(data)
    return by_contract(MODEL.fit(panel).predict(panel))


@pytest.mark.parametrize("how", [{}, {"write_statistics": False}, {"row_group_size": 10**6}, {"row_group_size": 37}])
@pytest.mark.parametrize("ids", ["contract", "contract ** 4 - 5000", "(contract - 500) * 18000000000000001"])
def test_years_in_order_of_id(tmp_path, shuffles, how, ids):
    frame = FRAME.assign(contract=FRAME.eval(ids, engine="python"))
    frame[:0].to_parquet(tmp_path / "empty.parquet", index=False)
    panel = fc.Panel(write_years(tmp_path, frame, **how))
    found = by_contract(MODEL.fit(panel).predict(panel))
    assert found.index.tolist() == frame["contract"].unique().tolist() and not shuffles
    np.testing.assert_allclose(found, EXPECTED, rtol=1e-9)
    sizes = [partition.block.rows for partition in dask.compute(*panel._store._keep(Needs()).partitions)]
    assert max(sizes) < 1.3 * lazy.PARTITION_ROWS


@pytest.mark.parametrize("name", ["claims.csv", "claims.parquet"])
def test_one_file_whose_pieces_cut_contracts(tmp_path, shuffles, name):
    path = tmp_path / name
    FRAME.to_csv(path, index=False) if name.endswith("csv") else FRAME.to_parquet(path, row_group_size=99)
    np.testing.assert_allclose(premiums(tmp_path), EXPECTED, rtol=1e-9)
    assert not shuffles


def test_row_groups_in_order_whose_rows_are_not(tmp_path, shuffles):
    frame = FRAME.assign(group=FRAME.groupby("period").cumcount() // 100)
    frame = shuffled(frame).sort_values("group", kind="stable").drop(columns="group")
    np.testing.assert_allclose(premiums(write_years(tmp_path, frame)), EXPECTED, rtol=1e-9)
    assert not shuffles


def test_one_year_out_of_order_brings_back_the_shuffle(tmp_path, shuffles):
    path = max(write_years(tmp_path).iterdir())
    shuffled(pd.read_parquet(path)).to_parquet(path, index=False, row_group_size=100)
    np.testing.assert_allclose(premiums(tmp_path), EXPECTED, rtol=1e-9)
    assert shuffles


def test_so_do_too_many_rows_at_once(tmp_path, shuffles, monkeypatch):
    monkeypatch.setattr(stretches, "_MOST_ROWS", 500)
    np.testing.assert_allclose(premiums(write_years(tmp_path)), EXPECTED, rtol=1e-9)
    assert shuffles


def test_rows_are_checked_across_files(tmp_path):
    FRAME[2000:2001].to_parquet(write_years(tmp_path) / "again.parquet", index=False)
    with pytest.raises(fc.DataError, match=r"row 1 of again\.parquet"):
        premiums(tmp_path)
    blank = FRAME[:300].astype({"contract": "Int64"})
    blank.iloc[150, blank.columns.get_loc("contract")] = None
    blank.to_parquet(tmp_path / "again.parquet", index=False, row_group_size=100)
    with pytest.raises(fc.DataError, match=r"'contract' is blank in 1 row, first at row 151 of again\.parquet"):
        fc.Panel(tmp_path)


def test_a_footer_is_not_taken_on_trust(tmp_path):
    frame = FRAME.assign(contract=FRAME["contract"] + 10**12)
    path = max(write_years(tmp_path, frame).iterdir())
    content, size = path.read_bytes(), pq.read_metadata(path).serialized_size + 8
    greatest = pd.read_parquet(path)["contract"].max()
    path.write_bytes(content[:-size] + content[-size:].replace(greatest.tobytes(), (greatest - 1).tobytes()))
    with pytest.raises(fc.DataError, match="statistics are wrong"):
        premiums(tmp_path)


def test_a_frame_that_gives_other_ids_each_time_is_refused():
    shifts = iter([0, 600])
    moving = dask.delayed(lambda: FRAME[:900].assign(contract=FRAME["contract"] + next(shifts)))()
    with pytest.raises(fc.DataError, match="when the panel first looked"):
        MODEL.fit(fc.Panel(dd.from_delayed([moving, dask.delayed(FRAME[900:])], meta=FRAME[:0])))


def test_lost_stretches_stop_the_run(tmp_path, monkeypatch):
    join = stretches.join_parcels
    monkeypatch.setattr(stretches, "join_parcels", lambda empty, *parts: join(empty, *parts[1:]))
    with pytest.raises(fc.DataError, match=f"has {len(FRAME):,} rows, but"):
        premiums(write_years(tmp_path))


def test_renewals_meet_their_histories(tmp_path):
    renewals = pd.DataFrame({"contract": FRAME["contract"].unique()[::-1], "weight": 1.0})
    panel = fc.Panel(write_years(tmp_path))
    np.testing.assert_allclose(by_contract(MODEL.fit(panel).predict(panel, renewals=renewals)), EXPECTED, rtol=1e-9)
