import gc
import os
import threading

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster

import fastcred as fc
from fastcred.core.outline import Needs
from fastcred.panel.cluster import exchange, frame_shuffle, lazy, pieces, readings, survey
from fastcred.support import capacity
from tests.portfolios import by_contract, ragged, shuffled

pytestmark = pytest.mark.filterwarnings("error::fastcred.FastcredWarning")
FRAME = ragged(contracts=4000).assign(region=lambda f: "R" + (f["contract"] % 4).astype(str))
MODELS = [fc.BuhlmannStraub(method="iterative"), fc.OptimalSemilinear()]


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        yield client


@pytest.fixture(params=["threads", "cluster"])
def scheduler(request):
    return request.getfixturevalue("client") if request.param == "cluster" else None


@pytest.fixture(autouse=True)
def small_partitions(monkeypatch):
    monkeypatch.setattr(lazy, "PARTITION_ROWS", 6000)


@pytest.fixture
def shuffles(monkeypatch):
    calls, shuffle = [], exchange.shuffle
    monkeypatch.setattr(exchange, "shuffle", lambda *given, **named: calls.append(1) or shuffle(*given, **named))
    return calls


def price(data, model=MODELS[1], by=None, **options):
    panel = fc.Panel(data, **options)
    return by_contract(model.fit(panel, by=by).predict(panel))


def partitions(*frames):
    return dd.from_delayed([dask.delayed(frame) for frame in frames], meta=frames[0][:0], verify_meta=False)


def write_years(folder, frame=FRAME):
    for year, rows in frame.groupby("period"):
        rows.astype({"contract": "int32" if year % 2 else "int64"}).to_parquet(folder / f"{year}.parquet")
    return folder


@pytest.fixture(params=["a task for each parcel", "dask's shuffle"])
def either_delivery(request, monkeypatch):
    if request.param == "dask's shuffle":
        monkeypatch.setattr(exchange, "_MOST_PARCELS", 0)


@pytest.mark.parametrize("form", ["integers", "text", "categories"])
def test_premiums_equal_those_in_memory(scheduler, form, either_delivery):
    frame = shuffled(FRAME if form == "integers" else FRAME.assign(contract="P" + FRAME["contract"].astype(str)))
    parts = [frame[:0], frame[:10], frame[10:9000], frame[:0], frame[9000:]]
    if form == "categories":  # each partition has codes of its own
        parts = [part.astype({"contract": "category", "region": "category"}) for part in parts]
    for model, by in [(MODELS[0], None), (MODELS[1], "region")]:
        expected, found = price(frame, model, by), price(partitions(*parts), model, by)
        assert found.index.tolist() == expected.index.tolist()
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_file_per_year_is_shuffled_once_whatever_the_width_of_its_ids(scheduler, tmp_path, shuffles):
    (write_years(tmp_path, shuffled(FRAME)) / "_SUCCESS").touch()
    np.testing.assert_allclose(price(tmp_path), price(FRAME), rtol=1e-9)
    assert len(shuffles) == 1


def test_years_in_no_order_are_surveyed_by_their_footers_and_still_checked(tmp_path, monkeypatch):
    def write(frame):
        for year, rows in frame.groupby("period"):
            rows.to_parquet(tmp_path / f"{year}.parquet", row_group_size=500, index=False)

    write(shuffled(FRAME))
    with monkeypatch.context() as patch:
        patch.setattr(survey, "read_columns", lambda *_: pytest.fail("the survey read rows"))
        np.testing.assert_allclose(price(tmp_path), price(FRAME), rtol=1e-9)
    write(shuffled(FRAME).astype({"contract": "Int64"}).replace({"contract": {7: None}}))
    with pytest.raises(fc.DataError, match=r"'contract' is blank in 1 row, first at row \d+ of 20\d\d.parquet"):
        fc.Panel(tmp_path)


def test_workers_with_too_little_memory_for_all_parcels_use_dasks_shuffle(client, monkeypatch):
    calls, deliver = [], frame_shuffle.deliver
    monkeypatch.setattr(frame_shuffle, "deliver", lambda *given, **named: calls.append(1) or deliver(*given, **named))
    for bytes_per_row, expected in ((200, []), (10**9, [1])):
        monkeypatch.setattr(readings, "_BYTES_PER_ROW", bytes_per_row)
        np.testing.assert_allclose(
            price(partitions(shuffled(FRAME)[::2], shuffled(FRAME)[1::2])), price(FRAME), rtol=1e-9
        )
        assert calls == expected


def test_partitions_come_out_even(scheduler):
    kept = fc.Panel(partitions(shuffled(FRAME)[:9000], shuffled(FRAME)[9000:]))._store._keep(Needs()).partitions
    sizes = [partition.block.rows for partition in dask.compute(*kept)]
    assert sizes == pytest.approx([len(FRAME) / 3] * 3, rel=0.1)


def test_a_shuffle_gives_its_memory_back(either_delivery):
    price(partitions(shuffled(FRAME)[::2], shuffled(FRAME)[1::2]))
    gc.collect()
    before = pa.total_allocated_bytes()
    price(partitions(shuffled(FRAME)[::2], shuffled(FRAME)[1::2]))
    gc.collect()
    assert pa.total_allocated_bytes() - before < 8 * len(FRAME)


def test_counts_in_one_partition_and_amounts_in_another(either_delivery):
    whole = shuffled(FRAME.assign(claims=FRAME["claims"].round()))
    first, second = whole[:5000].astype({"claims": "int16"}), whole[5000:].eval("claims = claims + 0.5")
    np.testing.assert_allclose(price(partitions(first, second)), price(pd.concat([first, second])), rtol=1e-9)


def test_globs_hive_folders_and_text_files(tmp_path):
    expected = price(FRAME)
    FRAME.to_parquet(tmp_path / "hive", partition_cols=["period"])
    np.testing.assert_allclose(price(tmp_path / "hive"), expected, rtol=1e-9)
    for year, rows in FRAME.groupby("period"):
        rows = rows.rename(columns=str.upper).iloc[:, ::-1] if year == 2017 else rows
        rows.to_csv(tmp_path / f"{year}.csv", index=False, sep=";", decimal=",")
    pd.testing.assert_series_equal(price(str(tmp_path / "20*.csv")), expected, rtol=1e-9)
    FRAME[:5].drop(columns="weight").to_csv(tmp_path / "2000.csv", index=False)
    with pytest.raises(fc.DataError, match=r"2000.csv differs.*'weight'"):
        fc.Panel(tmp_path / "20*.csv")
    with pytest.raises(fc.DataError, match="matches no"):
        fc.Panel(tmp_path / "19*.csv")


@pytest.mark.parametrize("layout", ["ranges", "interleaved"])
def test_whole_contracts_skip_the_shuffle_and_one_stray_row_does_not(layout, shuffles, monkeypatch):
    monkeypatch.setattr(survey, "_HASHES_PER_TASK", 5000)
    monkeypatch.setattr(survey, "_SAMPLE", 4)
    keys = FRAME["contract"] // 1500 if layout == "ranges" else FRAME["contract"] % 3
    first, second, third = (rows for _, rows in FRAME.groupby(keys))
    np.testing.assert_allclose(price(partitions(first, second, third)), price(FRAME), rtol=1e-9)
    assert not shuffles
    strayed = partitions(first[:-1], shuffled(pd.concat([first[-1:], second])), third)
    np.testing.assert_allclose(price(strayed), price(FRAME), rtol=1e-9)
    assert len(shuffles) == 1


def test_predict_is_lazy_and_only_needed_columns_are_read(tmp_path):
    fit = MODELS[0].fit(fc.Panel(FRAME))
    unreadable = dd.from_pandas(FRAME, npartitions=3)
    unreadable["other"] = unreadable["claims"].map(lambda _: 1 / 0, meta=("other", float))
    panel = fc.Panel(unreadable)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("predict computed")):
        result = fit.predict(panel)
    assert isinstance(result, dd.DataFrame)
    assert result.compute().dtypes.equals(result.dtypes)


def test_a_file_too_large_for_memory_goes_by_way_of_disk(tmp_path, monkeypatch):
    shuffled(FRAME).to_parquet(tmp_path / "claims.parquet", row_group_size=2000)
    monkeypatch.setattr("fastcred.files.table._ALWAYS_FITS", 0)
    monkeypatch.setattr(capacity, "_within_container", lambda free: 100_000)
    monkeypatch.setattr(pieces, "WHOLE_FILE_BYTES", 0)
    monkeypatch.setattr(pieces, "PIECE_BYTES", 100_000)
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        panel = fc.Panel(tmp_path / "claims.parquet")
        result = MODELS[1].fit(panel).predict(panel)
    assert list(tmp_path.glob("fastcred-*/*"))
    del panel
    np.testing.assert_allclose(by_contract(result), price(FRAME), rtol=1e-9)


def test_errors_and_notes_from_workers_are_as_clear_as_local_ones(scheduler, tmp_path):
    frame = FRAME.copy()
    frame.loc[frame.index[frame["period"] == 2017][[6, 900]], "weight"] = -1.0
    for year, rows in frame.groupby("period"):
        rows.to_csv(tmp_path / f"{year}.csv", index=False)
    with pytest.raises(fc.DataError, match=r"'weight' is negative in 2 rows, one at line (8|902) of .*2017.csv"):
        MODELS[0].fit(fc.Panel(tmp_path))
    with pytest.raises(fc.DataError, match="'weight' is negative"):
        MODELS[0].fit(fc.Panel(FRAME)).predict(fc.Panel(tmp_path)).compute()
    with pytest.warns(fc.FastcredWarning, match="2 rows with negative 'weight' left out"):
        MODELS[0].fit(fc.Panel(tmp_path, bad_weights="drop"))
    (tmp_path / "2030.csv").write_text("contract,period,claims,weight,region\n1,2030,0,1,\n")
    with pytest.raises(fc.DataError, match=r"'region' is blank in 1 row, first at line 2 of .*2030.csv"):
        MODELS[0].fit(fc.Panel(tmp_path), by="region")


def test_a_worker_killed_in_mid_run_changes_nothing(client, tmp_path):
    marker = str(tmp_path / "_killed")

    def identity_that_kills_once(ratios):
        if len(ratios) > 1000 and not os.path.exists(marker):
            open(marker, "w").close()
            os._exit(1)
        return ratios

    found = price(write_years(tmp_path), fc.OptimalSemilinear(target=identity_that_kills_once))
    assert os.path.exists(marker)
    np.testing.assert_allclose(found, price(FRAME), rtol=1e-9)
    client.wait_for_workers(2)


def test_renewals_meet_their_histories(scheduler, tmp_path):
    renewals = pd.DataFrame({"contract": np.arange(4100, 3000, -3), "weight": 2.0, "region": "R1"})
    fit = MODELS[1].fit(fc.Panel(FRAME), by="region")
    expected = by_contract(fit.predict(fc.Panel(FRAME), renewals=renewals), "amount")
    for data in (write_years(tmp_path), partitions(FRAME)):
        found = fit.predict(fc.Panel(data), renewals=renewals.astype({"contract": "int16"}))
        np.testing.assert_allclose(by_contract(found, "amount"), expected, rtol=1e-9)


def test_models_run_inside_the_users_own_tasks(client, tmp_path):
    def job(model, data):
        before = threading.active_count()
        panel = fc.Panel(data)
        fit = model.fit(panel)
        return fit, threading.active_count() - before

    large = fc.simulate(contracts=60_000)
    fit, new_threads = client.submit(job, MODELS[1], client.scatter(large)).result()
    assert new_threads == 0
    assert fit.gain == pytest.approx(MODELS[1].fit(fc.Panel(large)).gain, rel=1e-9)
    fit, _ = client.submit(job, MODELS[0], write_years(tmp_path)).result(timeout=60)
    assert fit.between_variance == pytest.approx(MODELS[0].fit(fc.Panel(FRAME)).between_variance, rel=1e-9)


def test_output_is_replaced_whole_and_other_files_are_safe(scheduler, tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    source, target = write_years(tmp_path / "in"), tmp_path / "premiums.parquet"
    fit = MODELS[0].fit(fc.Panel(FRAME))
    expected = by_contract(fit.predict(fc.Panel(FRAME)))
    fit.write(fc.Panel(source), target)
    assert len(list(target.glob("*.parquet"))) == 3
    monkeypatch.setattr(lazy, "PARTITION_ROWS", 10**6)
    for data in (source, FRAME):  # fewer parts than the run before
        fit.write(fc.Panel(data), target)
        np.testing.assert_allclose(by_contract(pd.read_parquet(target)), expected, rtol=1e-9)
    with pytest.raises(fc.DataError, match="repeat"):
        fit.write(fc.Panel(partitions(FRAME, FRAME[:1])), target)
    assert len(pd.read_parquet(target)) == len(expected)
    fit.write(fc.Panel(source), tmp_path / "premiums.csv")
    np.testing.assert_allclose(by_contract(pd.read_csv(tmp_path / "premiums.csv")), expected, rtol=1e-9)
    (target / "mine.txt").touch()
    for data, place, message in [
        (source, target, "did not write, such as 'mine.txt'"),
        (source, source, "(is|overlaps|inside) the input"),
        (source, source / "out.parquet", "(is|overlaps|inside) the input"),
        (source / "*.parquet", source / "2015.parquet", "(is|overlaps|inside) the input"),
        (dd.read_parquet(source / "2015.parquet"), source / "2015.parquet", "it may be the input"),
    ]:
        with pytest.raises(fc.DataError, match=message):
            fit.write(fc.Panel(data), place)
    assert sorted(os.listdir(tmp_path)) == ["in", "premiums.csv", "premiums.parquet"]
    assert (target / "mine.txt").exists()
    assert len(pd.read_parquet(source / "2015.parquet")) == (FRAME["period"] == 2015).sum()


def test_policies_and_claims_on_a_cluster(client):
    starts = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(300), "D")
    policies = pd.DataFrame({"contract": np.arange(300), "start": starts, "end": pd.Timestamp("2021-12-31")})
    claims = pd.DataFrame(
        {"contract": np.arange(900) ** 2 % 301, "date": np.repeat(starts + pd.Timedelta(days=400), 3)}
    )
    tables = [dd.from_pandas(policies, 3), dd.from_pandas(claims, 2)]
    with pytest.warns(fc.FastcredWarning) as told:
        here, there = (fc.Panel.from_policies(*pair, as_of="2021-10-31") for pair in ((policies, claims), tables))
    assert sum("90 single claims went unused" in str(each.message) for each in told) == 2
    assert there.notes == here.notes and len(there.unused_claims()) == len(here.unused_claims()) > 0
    ours, theirs = (by_contract(fc.BuhlmannStraub().fit(panel).predict(panel)) for panel in (here, there))
    np.testing.assert_allclose(theirs, ours)
