import gzip
import io
import lzma
import os
import pickle
import sys
import traceback
import zipfile
from dataclasses import dataclass

import fsspec
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fastcred as fc
from fastcred.cli import main
from fastcred.panel.cluster import lazy, pieces
from tests.files import mock_s3
from tests.portfolios import by_contract, ragged, textbook_premiums

FRAME = ragged("normal", 300).eval("weight = 1 + contract % 7 / 10")
EXPECTED = textbook_premiums(FRAME)
CSV = FRAME.to_csv(index=False).encode()
SECRET = "dummy/secret+value"
MODEL = fc.BuhlmannStraub()


@dataclass
class Store:
    root: str
    options: dict

    def __truediv__(self, name):
        return f"{self.root}/{name}"

    def put(self, name, content):
        self.system().pipe_file(self / name, content)
        return self / name

    def get(self, name):
        return self.system().cat_file(self / name)

    def names(self):
        return sorted(path.partition("lake/")[2] for path in self.system().find(self.root))

    def system(self):
        return fsspec.filesystem(self.root.partition(":")[0], use_listings_cache=False, **self.options)

    def panel(self, name, **keywords):
        return fc.Panel(self / name, storage_options=self.options, **keywords)

    def run(self, *words):
        flags = [f"--storage-option={key}={value}" for key, value in self.options.items()]
        return CliRunner().invoke(main, [*words, *flags], catch_exceptions=False)


@pytest.fixture(scope="module")
def server():
    pytest.importorskip("s3fs")
    with mock_s3.serving() as server, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_")) or "proxy" in name.lower()]:
            patch.delenv(name)
        # Should the options get lost, a client still comes to this server, which then turns it away.
        patch.setenv("AWS_ENDPOINT_URL", server.url)
        patch.setenv("AWS_ACCESS_KEY_ID", "options-were-lost")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
            patch.setenv(name, os.devnull)
        yield server


@pytest.fixture
def s3(server):
    server.objects.clear()
    server.full = False
    return Store("s3://lake", {"key": mock_s3.KEY, "secret": SECRET, "endpoint_url": server.url})


@pytest.fixture
def memory():
    system = fsspec.filesystem("memory")
    system.makedirs("/lake", exist_ok=True)
    yield Store("memory://lake", {})
    system.rm("/lake", recursive=True)


@pytest.fixture(params=["memory", "s3"])
def store(request):
    return request.getfixturevalue(request.param)


def premiums(panel):
    return by_contract(MODEL.fit(panel).predict(panel))


def packed(name):
    buffer = io.BytesIO()
    if name.endswith(".zip"):
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr("claims.csv", CSV)
    elif name.endswith(".xlsx"):
        FRAME.to_excel(buffer, index=False)
    elif name.endswith(".parquet"):
        FRAME.to_parquet(buffer, row_group_size=200)
    else:
        return {"csv": bytes, "gz": gzip.compress, "xz": lzma.compress}[name.rpartition(".")[2]](CSV)
    return buffer.getvalue()


@pytest.mark.parametrize("name", ["a b.csv", "a.csv.gz", "a.xz", "a.zip", "a.parquet", "a.xlsx"])
def test_every_format_is_read_whole_and_in_pieces(store, name, monkeypatch):
    store.put(name, packed(name))
    np.testing.assert_allclose(premiums(store.panel(name)), EXPECTED, rtol=1e-9)
    monkeypatch.setattr(pieces, "WHOLE_FILE_BYTES", 0)
    monkeypatch.setattr(pieces, "PIECE_BYTES", 20_000)
    np.testing.assert_allclose(premiums(store.panel(name, lazy=True)), EXPECTED, rtol=1e-9)


def test_folders_and_globs(store):
    for year, rows in FRAME.groupby("period"):
        store.put(f"in/period={year}/part.parquet", rows.drop(columns="period").to_parquet())
    for stray in ("in/_SUCCESS", "in/.hidden/part.parquet", "in/.part.parquet", "inner/period=1/part.parquet"):
        store.put(stray, b"not a table")
    for name in ("in", "in/", "in/*/*.parquet"):
        np.testing.assert_allclose(premiums(store.panel(name)), EXPECTED, rtol=1e-9)
    store.put("in/_delta_log/00000000000000000000.json", b"{}")
    with pytest.raises(fc.DataError, match="lake/in is a Delta Lake table"):
        store.panel("in")
    with pytest.raises(fc.DataError, match="matches no"):
        store.panel("out/*.csv")
    with pytest.raises(fc.DataError, match=r"no file \w+://lake/absent.csv"):
        store.panel("absent.csv")


@pytest.mark.parametrize("in_pieces", [False, True])
def test_renewals_and_output(store, in_pieces, monkeypatch):
    monkeypatch.setattr(lazy, "PARTITION_ROWS", 700)
    store.put("claims.csv", CSV)
    renewals = store.put("book.csv", b"contract,weight\n7,2\n3,1\n")
    panel = store.panel("claims.csv", lazy=in_pieces)
    fit = MODEL.fit(panel)
    fit.write(panel, store / "out/all.parquet")
    fit.write(panel, store / "out/due.csv", renewals=renewals)
    written = pd.read_parquet(io.BytesIO(store.get("out/all.parquet")))
    np.testing.assert_allclose(by_contract(written), EXPECTED, rtol=1e-9)
    due = pd.read_csv(io.BytesIO(store.get("out/due.csv")))
    np.testing.assert_allclose(by_contract(due, "amount"), EXPECTED[[3, 7]] * [1, 2], rtol=1e-9)
    for name in ("claims.csv", "book.csv"):
        with pytest.raises(fc.DataError, match="is the input"):
            fit.write(panel, store / name, renewals=renewals)
    assert store.names() == ["book.csv", "claims.csv", "out/all.parquet", "out/due.csv"]


@pytest.mark.parametrize(("source", "message"), [("in", "inside the input folder"), ("in/*.csv", "matches the input")])
def test_output_keeps_away_from_the_input(store, source, message):
    store.put("in/claims.csv", CSV)
    result = store.run("price", store / source, "-o", store / "in/premiums.csv")
    assert result.exit_code == 1 and message in result.stderr


def test_policies_and_their_claims(store):
    policies = store.put("policies.csv", b"contract,start,end\n1,2020-01-01,2021-12-31\n2,2020-01-01,2021-12-31\n")
    claims = store.put("claims.csv", b"contract,date\n1,2020-03-01\n1,2021-05-01\n1,2021-06-01\n2,2021-12-31\n")
    panel = fc.Panel.from_policies(policies, claims, end_is="inclusive", storage_options=store.options)
    assert by_contract(MODEL.fit(panel).predict(panel), "mean").tolist() == [1.5, 0.5]


def test_the_options_of_write_serve_its_renewals(s3):
    panel, renewals = fc.Panel(FRAME), s3.put("book.csv", b"contract,weight\n7,2\n")
    MODEL.fit(panel).write(panel, s3 / "due.csv", renewals=renewals, storage_options=s3.options)
    assert pd.read_csv(io.BytesIO(s3.get("due.csv")))["amount"].tolist() == pytest.approx([2 * EXPECTED[7]])


def test_an_index_is_read_and_not_overwritten(s3):
    levels = {year: 1.1 ** (year - 2015) for year in range(2015, 2022)}
    index = s3.put("v=1/index.csv", pd.Series(levels, name="level").rename_axis("period").to_csv().encode())
    command = ["price", s3.put("claims.csv", CSV), "--model", "buhlmann-straub", "--index", index, "-o"]
    assert s3.run(*command, s3 / "premiums.csv").exit_code == 0
    expected = MODEL.fit(fc.Panel(FRAME), index=levels).predict(fc.Panel(FRAME))
    np.testing.assert_allclose(pd.read_csv(io.BytesIO(s3.get("premiums.csv")))["premium"], expected["premium"])
    refused = s3.run(*command, index)
    assert refused.exit_code == 1 and "is the input" in refused.stderr


def test_a_file_that_is_replaced_is_noticed(store):
    store.put("claims.csv", CSV)
    panel = store.panel("claims.csv", lazy=True)
    store.put("claims.csv", CSV.replace(b"2016", b"2014"))
    with pytest.raises(fc.DataError, match="has changed"):
        MODEL.fit(panel)


def test_the_commands_and_no_secret_in_what_they_leave(s3):
    s3.put("pairs.csv", b"80,10\n10,5\n")
    data, fit = s3 / "claims.parquet", s3 / "fit.json"
    results = [
        s3.run("simulate", "--contracts", "200", "-o", data),
        s3.run("fit", data, "--model", "buhlmann-straub", "-o", fit, "--report", s3 / "fit.html"),
        s3.run("price", data, "--fitted", fit, "-o", s3 / "premiums.csv"),
        s3.run("solve", s3 / "pairs.csv", "-o", s3 / "solved.csv"),
    ]
    assert [result.exit_code for result in results] == [0] * 4, [result.output for result in results]
    written = pd.read_csv(io.BytesIO(s3.get("premiums.csv")))
    np.testing.assert_allclose(by_contract(written), textbook_premiums(fc.simulate(contracts=200)), rtol=1e-9)
    assert s3.names() == ["claims.parquet", "fit.html", "fit.json", "pairs.csv", "premiums.csv", "solved.csv"]
    left = "".join(result.output for result in results) + (s3.get("fit.json") + s3.get("fit.html")).decode()
    assert "claims.parquet" in left and SECRET not in left and mock_s3.KEY not in left


def test_a_fit_is_saved_and_loaded(store):
    store.put("claims.csv", CSV)
    by_protocol = {"s3": store.options, "gs": {"token": "anon"}}
    fit = MODEL.fit(fc.Panel(store / "claims.csv", storage_options=by_protocol))
    fit.save(store / "fit.json", storage_options=store.options)
    loaded = fc.load(store / "fit.json", storage_options=by_protocol)
    np.testing.assert_allclose(by_contract(loaded.predict(fc.Panel(FRAME))), EXPECTED, rtol=1e-9)
    assert SECRET.encode() not in pickle.dumps(fit)
    with pytest.raises(fc.DataError, match=r"Cannot read the model file \w+://lake/absent.json"):
        fc.load(store / "absent.json", storage_options=store.options)


def test_a_refusal_is_told_without_the_key(s3):
    wrong = s3.options | {"key": "dummy-wrong-key"}
    panel = fc.Panel(FRAME)
    with pytest.raises(fc.DataError, match=r"s3://lake/a.json cannot be written \(Nobody has the key \*\*\*") as caught:
        MODEL.fit(panel).save(s3 / "a.json", storage_options=wrong)
    assert wrong["key"] not in "".join(traceback.format_exception(caught.value))
    with pytest.raises(fc.DataError, match=r"s3://lake/claims.csv cannot be read.*storage_options"):
        fc.Panel(s3 / "claims.csv", storage_options=wrong)
    with pytest.raises(fc.DataError, match=r"s3://lake/fit.json cannot be read"):
        fc.load(s3 / "fit.json", storage_options=wrong)
    result = s3.run("price", "absent.csv", "-o", "s3://pond/premiums.csv")
    assert result.exit_code == 1 and "s3://pond/premiums.csv cannot be written (No such bucket" in result.stderr


@pytest.mark.parametrize("url", ["memory://me:hunter2@lake/a.csv", "memory://lake/a.csv?signature=hunter2"])
def test_a_password_in_a_url_is_not_repeated(url):
    with pytest.raises(fc.DataError, match=r"^There is no file memory://lake/a.csv.$"):
        fc.Panel(url)


def test_a_malformed_option_is_not_repeated():
    result = CliRunner().invoke(main, ["price", "claims.csv", "--storage-option", "hunter2"])
    assert result.exit_code == 2 and "KEY=VALUE" in result.stderr and "hunter2" not in result.output


@pytest.mark.parametrize("in_pieces", [False, True])
def test_a_failed_upload_leaves_the_earlier_output(store, in_pieces, request, monkeypatch):
    def break_off(system, source, target):
        system.pipe_file(target, b"half")
        raise ConnectionError("The line went dead")

    store.put("premiums.parquet", b"earlier")
    panel = fc.Panel(FRAME, lazy=in_pieces)
    if store.options:
        request.getfixturevalue("server").full = True
    else:
        monkeypatch.setattr(type(store.system()), "put_file", break_off)
    with pytest.raises(fc.DataError, match=r"cannot be written \(The (quota|line)"):
        MODEL.fit(panel).write(panel, store / "premiums.parquet", storage_options=store.options)
    assert store.names() == ["premiums.parquet"] and store.get("premiums.parquet") == b"earlier"


def test_file_urls(tmp_path):
    (tmp_path / "my claims.csv").write_bytes(CSV)
    for url in ((tmp_path / "my claims.csv").as_uri(), f"file://{tmp_path}/my claims.csv", f"file://{tmp_path}/m*.csv"):
        np.testing.assert_allclose(premiums(fc.Panel(url)), EXPECTED, rtol=1e-9)
    panel = fc.Panel(tmp_path / "my claims.csv")
    MODEL.fit(panel).write(panel, (tmp_path / "the premiums.csv").as_uri())
    assert len(pd.read_csv(tmp_path / "the premiums.csv")) == len(EXPECTED)
    with pytest.raises(fc.DataError, match="is the input"):
        MODEL.fit(panel).write(panel, (tmp_path / "my claims.csv").as_uri())


def test_the_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gcsfs", None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, "gs", raising=False)
    for use in (fc.Panel, fc.load, MODEL.fit(fc.Panel(FRAME)).save):
        with pytest.raises(fc.DataError, match=r"^URLs that start with gs:// need .* pip install gcsfs$"):
            use("gs://lake/claims")
    with pytest.raises(fc.DataError, match="s4:// is no kind of URL"):
        fc.Panel("s4://lake/claims.csv")
