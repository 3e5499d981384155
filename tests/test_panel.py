import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastcred as fc
from benchmarks.measure import peak_bytes
from benchmarks.measure import price as price_with
from fastcred.core.outline import Needs
from fastcred.ids import identity
from tests.portfolios import by_contract, draw, long_frame, ragged, shuffled, textbook_premiums

FRAME = ragged(contracts=2000)
EXPECTED = textbook_premiums(FRAME)
ID_FORMS = {
    "int32": lambda n: n.astype("int32"),
    "uint16": lambda n: n.astype("uint16"),
    "far apart": lambda n: (n - 1000) * 9 * 10**15,
    "past int64": lambda n: n.astype("uint64") + np.uint64(2**63 - 1000),
    "descending": lambda n: -n,
    "floats": lambda n: n / 2,
    "nullable": lambda n: n.astype("Int64"),
    "text": lambda n: "Pólicy-" + n.astype(str),
    "long text": lambda n: "x" * 37 + n.astype(str),
    "objects": lambda n: n.map(lambda i: i if i % 2 else f"0{i}").astype(object),
    "categories": lambda n: ("P" + n.astype(str)).astype("category"),
    "bytes": lambda n: n.map(lambda i: int(i).to_bytes(4, "big")),
}
ORDERS = {
    "grouped": lambda frame: frame,
    "latest first": lambda frame: frame.sort_values(["contract", "period"], ascending=[True, False]),
    "by period": lambda frame: frame.sort_values("period", kind="stable"),
    "shuffled": shuffled,
}


def price(data, **columns):
    panel = fc.Panel(data, **columns)
    return fc.BuhlmannStraub().fit(panel).predict(panel)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("form", ID_FORMS)
def test_any_id_in_any_order(form, order):
    frame = ORDERS[order](FRAME)
    frame = frame.assign(policy=ID_FORMS[form](frame["contract"]))
    result, firsts = price(frame, contract="policy"), frame.drop_duplicates("contract")
    assert list(map(str, result["policy"])) == list(map(str, firsts["policy"]))
    assert result["policy"].dtype == frame["policy"].dtype
    np.testing.assert_allclose(result["premium"], EXPECTED[firsts["contract"]], rtol=1e-11)


@pytest.mark.parametrize("form", ["int32", "far apart", "text"])
@pytest.mark.parametrize("order", ["grouped", "shuffled"])
def test_a_panel_of_many_blocks_on_any_number_of_threads(form, order, monkeypatch):
    frame = ORDERS[order](ragged(contracts=70_000))
    named = frame.assign(
        contract=frame["contract"] * 10**9 if form == "far apart" else ID_FORMS[form](frame["contract"])
    )
    expected = textbook_premiums(frame)[frame["contract"].unique()]
    for threads in ("1", "3"):
        monkeypatch.setenv("FASTCRED_THREADS", threads)
        np.testing.assert_allclose(price(named)["premium"], expected, rtol=1e-10)


@pytest.mark.parametrize("key", [lambda checks: 7, lambda checks: checks % 1000])
def test_ids_that_share_a_hash_stay_apart(monkeypatch, key):
    hash_text = identity.kernels.hash_text

    def weak_hash(bounds, data, keys, checks):
        hash_text(bounds, data, keys, checks)
        keys[:] = key(checks)

    monkeypatch.setattr(identity.kernels, "hash_text", weak_hash)
    result = price(FRAME.astype({"contract": str}))
    np.testing.assert_allclose(result["premium"], EXPECTED)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("threads", ["1", "4"])
def test_keys_are_numbered_as_pandas_numbers_them(seed, threads, monkeypatch):
    monkeypatch.setenv("FASTCRED_THREADS", threads)
    random = np.random.default_rng(seed)
    distinct = random.integers(0, [500_000, 2**62][seed % 2], [1, 50, 90_000][seed % 3])
    keys = random.choice(distinct, 200_000) if seed % 4 < 3 else random.permutation(np.unique(distinct))
    keys = np.repeat(keys, random.integers(1, [2, 3, 7][seed // 8], len(keys)))
    numbering = identity.number_ids(pa.table({"id": keys}))
    np.testing.assert_array_equal(numbering.codes, pd.factorize(keys)[0])
    np.testing.assert_array_equal(numbering.first_rows, np.flatnonzero(~pd.Series(keys).duplicated()))


def test_an_id_of_several_columns():
    frame = shuffled(FRAME).assign(
        line=lambda f: "L" + (f["contract"] % 7).astype(str), number=lambda f: f["contract"] // 7
    )
    result = price(frame, contract=["line", "number"])
    assert list(result) == ["line", "number", "periods", "weight", "mean", "premium", "credibility"]
    np.testing.assert_allclose(result["premium"], EXPECTED[frame["contract"].unique()])


@pytest.mark.parametrize("id_type", [pl.Int64, pl.String, pl.Categorical])
def test_the_frame_that_came_in_is_the_kind_that_goes_out(id_type):
    polars = pl.from_pandas(FRAME).with_columns(pl.col("contract").cast(pl.String).cast(id_type))
    arrow = pa.concat_tables([polars[:777].to_arrow(), polars[777:].to_arrow()])
    for data, kind in [(polars, pl.DataFrame), (polars.lazy(), pl.DataFrame), (arrow, pa.Table)]:
        result = price(data)
        assert isinstance(result, kind)
        np.testing.assert_allclose(result["premium"].to_numpy(), EXPECTED)
    assert price(polars).schema["contract"] == id_type


def test_an_index_a_ratio_and_wide_arrays():
    np.testing.assert_allclose(price(FRAME.set_index(["contract", "period"]))["premium"], EXPECTED)
    frame = FRAME.assign(ratio=FRAME["claims"] / FRAME["weight"]).drop(columns="claims")
    np.testing.assert_allclose(price(frame)["premium"], EXPECTED)
    wide = frame.pivot(index="contract", columns="period")
    panel = fc.Panel.from_wide(wide["ratio"], wide["weight"])
    pd.testing.assert_series_equal(
        by_contract(fc.BuhlmannStraub().fit(panel).predict(panel)), EXPECTED, check_names=False
    )
    assert panel.notes == []


@pytest.mark.parametrize("name", ["claims.csv", "claims.csv.gz", "claims.parquet"])
def test_files(name, tmp_path):
    path = tmp_path / name
    FRAME.to_parquet(path) if name.endswith("parquet") else FRAME.to_csv(path, index=False)
    pd.testing.assert_frame_equal(price(path), price(FRAME))


def test_a_file_that_changes_under_the_panel_is_refused(tmp_path):
    FRAME.assign(region="a").to_csv(tmp_path / "claims.csv", index=False)
    panel = fc.Panel(tmp_path / "claims.csv")
    shuffled(FRAME).assign(region="bb").to_csv(tmp_path / "claims.csv", index=False)
    with pytest.raises(fc.DataError, match="has changed"):
        fc.BuhlmannStraub().fit(panel, by="region")


def test_grouped_rows_are_not_copied_and_extra_memory_stays_below_the_input(monkeypatch):
    monkeypatch.setenv("FASTCRED_THREADS", "2")
    frame = long_frame(*draw("weighted compound", 600_000, 0)[:2])
    fc.OptimalSemilinear().fit(fc.Panel(frame[:5000])).predict(fc.Panel(frame[:5000]))
    peak = peak_bytes(lambda: price_with(fc.OptimalSemilinear(), frame))
    block = fc.Panel(frame)._store.partition(Needs()).block
    assert np.shares_memory(block.values, frame["claims"].to_numpy())
    assert 5 * 8 * 600_000 < peak < frame.memory_usage().sum()


def test_edits_to_the_input_or_the_result_do_not_reach_the_panel():
    frame = FRAME.copy()
    panel = fc.Panel(frame)
    fit = fc.OptimalSemilinear().fit(panel)
    first = fit.predict(panel)
    expected = first.copy()
    first.iloc[:, :] = 0
    if int(pd.__version__.split(".")[0]) >= 3:  # earlier versions edit in place
        frame.loc[:, "claims"] = 1.0
    pd.testing.assert_frame_equal(fit.predict(panel), expected)


def test_an_empty_batch_is_priced_but_not_fitted():
    fit = fc.OptimalSemilinear().fit(fc.Panel(FRAME))
    assert fit.predict(fc.Panel(FRAME[:0])).shape == (0, 6)
    with pytest.raises(fc.DataError, match="no rows"):
        fc.BuhlmannStraub().fit(fc.Panel(FRAME[:0]))


def test_hashes_are_fixed_and_the_same_for_17_and_its_text():
    numbers = [17, 0, -4, 2**63 - 1]
    hashes = identity.hash_ids(pa.table({"id": numbers}))
    assert hashes.tolist() == identity.hash_ids(pa.table({"id": list(map(str, numbers))})).tolist()
    assert set(identity.hash_ids(pa.table({"id": ["017", " 17 ", "17.00"]})).tolist()) == {hashes[0]}
    assert len(set(identity.hash_ids(pa.table({"id": ["17", "170", "17.", "17.01", "P17", "-17", "-"]})).tolist())) == 7
    assert hashes[0] == splitmix(17 + 0x632BE59BD9B4E019)


def splitmix(value):
    for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)]:
        value = (value ^ value >> shift) * factor % 2**64
    return value ^ value >> 31
