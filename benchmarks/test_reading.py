"""Reading and writing files, against bare pyarrow and polars."""

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq
import pytest

from fastcred.files import open_table, write_table
from fastcred.ids.integers import ids_are_integers
from fastcred.values.numbers import parse_numbers
from fastcred.values.options import ReadOptions
from fastcred.values.periods import parse_periods

COLUMNS = ["policy", "year", "paid", "exposure"]
OPTIONS = ReadOptions()


@pytest.fixture(scope="module")
def claims(quick):
    rng, contracts = np.random.default_rng(0), 2_000 if quick else 1_000_000
    return pa.table(
        {
            "policy": np.arange(contracts).repeat(5),
            "year": np.tile(np.arange(2019, 2024), contracts),
            "region": pa.array(["north", "south", "east", "west", "centre"]).take(np.arange(5 * contracts) % 5),
            "paid": rng.lognormal(6, 1.5, 5 * contracts).round(2),
            "exposure": rng.uniform(0.1, 1, 5 * contracts).round(4),
        }
    )


@pytest.fixture(scope="module")
def folder(claims, tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    for name in ("plain.csv", "plain.csv.gz"):
        write_table(claims, folder / name)
    csv.write_csv(claims, folder / "quoted.csv")
    pq.write_table(claims, folder / "plain.parquet")
    text = (folder / "plain.csv").read_bytes()
    (folder / "commas.csv").write_bytes(text.replace(b",", b";").replace(b".", b","))
    return folder


def read_with_fastcred(path):
    """From the file to the arrays that a panel is made of."""
    file = open_table(path, OPTIONS, COLUMNS)
    table = file.read(COLUMNS[:2], COLUMNS[2:])
    policy = table["policy"]
    if policy.type == pa.string() and ids_are_integers(policy):
        policy = policy.cast(pa.int64())
    year, _ = parse_periods(table["year"], "year", file.locate, OPTIONS)
    return [policy, year, *(parse_numbers(table[name], name, file.locate, OPTIONS) for name in COLUMNS[2:])]


def read_with_pyarrow(path):
    """The same arrays, with the layout known beforehand and nothing checked."""
    if path.suffix == ".parquet":
        table = pq.ParquetFile(path).read(COLUMNS)
    else:
        delimiter, mark = ";," if path.stem == "commas" else ",."
        table = csv.read_csv(
            path,
            parse_options=csv.ParseOptions(delimiter=delimiter),
            convert_options=csv.ConvertOptions(include_columns=COLUMNS, decimal_point=mark),
        )
    return [table["policy"], *(table[name].to_numpy() for name in COLUMNS[1:])]


@pytest.mark.parametrize("who", ["fastcred", "pyarrow"])
@pytest.mark.parametrize("name", ["plain.csv", "quoted.csv", "commas.csv", "plain.csv.gz", "plain.parquet"])
def test_read(benchmark, claims, folder, name, who):
    read = read_with_fastcred if who == "fastcred" else read_with_pyarrow
    for column, values in zip(COLUMNS, read(folder / name), strict=True):
        np.testing.assert_array_equal(np.asarray(values), claims[column].to_numpy())
    benchmark.group = f"read {name}"
    benchmark.extra_info["who"] = who
    benchmark.pedantic(read, (folder / name,), rounds=3)


@pytest.fixture(scope="module")
def premiums(quick):
    rng, contracts = np.random.default_rng(1), 10_000 if quick else 10_000_000
    columns = {"policy": np.arange(contracts), "periods": rng.integers(1, 6, contracts)}
    return pa.table(columns | {name: rng.lognormal(size=contracts) for name in ("weight", "mean", "premium")})


@pytest.mark.parametrize("who", ["fastcred", "polars"])
@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_write(benchmark, premiums, tmp_path, kind, who):
    path = tmp_path / f"premiums.{kind}"
    table = premiums if kind == "parquet" else premiums[: len(premiums) // 5]
    if who == "fastcred":
        write, arguments = write_table, (table, path)
    else:
        write, arguments = getattr(pytest.importorskip("polars").from_arrow(table), f"write_{kind}"), (path,)
    write(*arguments)
    assert (pq.read_table if kind == "parquet" else csv.read_csv)(path).equals(table)
    benchmark.group = f"write premiums as {kind}"
    benchmark.extra_info["who"] = who
    benchmark.pedantic(write, arguments, rounds=3)
    path.unlink()
