"""From policy terms and dated claims to a row for each contract and year, against the same job in polars and DuckDB."""

import numpy as np
import pyarrow as pa
import pytest

import fastcred as fc
from benchmarks.measure import OURS, record

#: The rivals are told that an end date is covered and that no terms overlap, and they check nothing.
SQL = """
with pieces as (
    select contract, start, "end", unnest(range(year(start), year("end") + 1)) as period from policies
), exposure as (
    select contract, period, sum(
        (least("end", make_date(period, 12, 31)) - greatest(start, make_date(period, 1, 1)) + 1)
        / (make_date(period + 1, 1, 1) - make_date(period, 1, 1))
    ) as weight from pieces group by all
), paid as (
    select contract, year(date) as period, sum(size) as claims, count(*) as count from claims
    where exists (from policies where policies.contract = claims.contract and date between start and "end")
    group by all
)
select contract, period, weight, coalesce(claims, 0) as claims, coalesce(count, 0) as count
from exposure left join paid using (contract, period)
"""


@pytest.fixture(scope="module", params=["grouped by contract", "shuffled"])
def tables(request, quick):
    rng, contracts = np.random.default_rng(0), 2_000 if quick else 2_000_000
    start = (17_897 + rng.integers(365, size=(contracts, 1)) + 365 * np.arange(5)).ravel().astype("datetime64[D]")
    policies = pa.table({"contract": np.arange(contracts).repeat(5), "start": start, "end": start + 364})
    terms = rng.integers(len(start), size=contracts // 2)
    date = start[terms] + rng.integers(370, size=len(terms))  # a few fall after the cover
    claims = pa.table({"contract": terms // 5, "date": date, "size": rng.lognormal(7, 1, len(terms))})
    shuffled = request.param == "shuffled"
    return request.param, policies.take(rng.permutation(len(start))) if shuffled else policies, claims


def with_fastcred(policies, claims):
    return fc.Panel.from_policies(policies, claims, claim_size="size", as_of="2025-12-31")


def with_polars(policies, claims):
    pl = pytest.importorskip("polars")
    policies, claims = pl.from_arrow(policies).lazy(), pl.from_arrow(claims).lazy()
    start, end, period = pl.col("start"), pl.col("end"), pl.col("period")
    first, last = pl.date(period, 1, 1), pl.date(period, 12, 31)
    days = (pl.min_horizontal(end, last) - pl.max_horizontal(start, first)).dt.total_days() + 1
    exposure = (
        policies.with_columns(period=pl.int_ranges(start.dt.year(), end.dt.year() + 1, dtype=pl.Int32))
        .explode("period")
        .with_columns(weight=days / last.dt.ordinal_day())
        .group_by("contract", "period")
        .agg(pl.col("weight").sum())
    )
    paid = (
        claims.join(policies, on="contract")
        .filter(pl.col("date").is_between(start, end))
        .group_by("contract", period=pl.col("date").dt.year())
        .agg(claims=pl.col("size").sum(), count=pl.len())
    )
    return exposure.join(paid, on=["contract", "period"], how="left").fill_null(0).collect(engine="streaming")


def with_duckdb(policies, claims):
    with pytest.importorskip("duckdb").connect() as database:
        database.register("policies", policies)
        database.register("claims", claims)
        return pa.table(database.sql(SQL))


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@pytest.mark.parametrize(("who", "build"), {OURS: with_fastcred, "polars": with_polars, "DuckDB": with_duckdb}.items())
def test_panel_from_policies(benchmark, tables, who, build):
    layout, policies, claims = tables
    job = f"Panel from {policies.num_rows:,} terms and {claims.num_rows:,} claims, {layout}"
    built = record(benchmark, job, who, lambda: build(policies, claims), rounds=2)
    if who != OURS:
        panels = fc.Panel(pa.table(built).sort_by("contract")), with_fastcred(policies.sort_by("contract"), claims)
        theirs, ours = (fc.BuhlmannStraub().fit(panel).predict(panel) for panel in panels)
        for column in ("periods", "weight", "mean", "premium"):
            np.testing.assert_allclose(ours[column], theirs[column], rtol=1e-9)
