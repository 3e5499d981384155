"""Bühlmann-Straub as an expert would write it by hand. Nothing here comes from the library.

Unlike fastcred, these check nothing: no blank, repeat or bad weight is looked for.
"""

import polars as pl


def polars_premiums(claims: pl.LazyFrame) -> pl.DataFrame:
    """Bühlmann-Straub from one streaming group-by, with the within variance from raw squares."""
    weight, total, mean = pl.col("weight"), pl.col("claims"), pl.col("mean")
    contracts = (
        claims.group_by("contract")
        .agg(pl.len().alias("periods"), weight.sum(), total.sum(), (total * total / weight).sum().alias("squares"))
        .with_columns(mean=total / weight)
        .collect(engine="streaming")
    )
    rows, volume, volume_squares, losses, squares, mean_squares = contracts.select(
        pl.col("periods").sum(),
        weight.sum(),
        weight.dot(weight).alias("volume_squares"),
        total.sum(),
        pl.col("squares").sum(),
        total.dot(mean).alias("mean_squares"),
    ).row(0)
    within = (squares - mean_squares) / (rows - len(contracts))
    between = (mean_squares - losses**2 / volume - (len(contracts) - 1) * within) / (volume - volume_squares / volume)
    factor = pl.col("credibility")
    collective = factor.dot(mean) / factor.sum()
    return contracts.with_columns(credibility=weight / (weight + within / between)).select(
        "contract", "periods", weight, mean, (collective + factor * (mean - collective)).alias("premium"), factor
    )


def actuarcredibility_premiums(frame):
    from actuarcredibility import BuhlmannStraubModel

    ratios = frame.assign(ratio=frame["claims"] / frame["weight"])
    return BuhlmannStraubModel().fit(ratios, "contract", "ratio", "weight").credibility_premium()


def dask_premiums(source, destination):
    """Bühlmann-Straub from file to file with dask's groupby."""
    import dask
    import dask.dataframe as dd

    frame = dd.read_parquet(source, columns=["contract", "claims", "weight"])
    frame = frame.assign(squares=frame["claims"] ** 2 / frame["weight"], periods=1)
    contracts = frame.groupby("contract").sum(split_out=max(frame.npartitions // 2, 2)).persist()
    weight, mean = contracts["weight"], contracts["claims"] / contracts["weight"]
    sums = contracts.assign(one=1, volume_squares=weight**2, mean_squares=contracts["claims"] * mean).sum().compute()
    within = (sums["squares"] - sums["mean_squares"]) / (sums["periods"] - sums["one"])
    between = sums["mean_squares"] - sums["claims"] ** 2 / sums["weight"] - (sums["one"] - 1) * within
    factor = weight / (weight + within / (between / (sums["weight"] - sums["volume_squares"] / sums["weight"])))
    weighted, factors = dask.compute((factor * mean).sum(), factor.sum())
    premium = factor * mean + (1 - factor) * (weighted / factors)
    priced = contracts[["periods", "weight"]].assign(mean=mean, premium=premium, credibility=factor)
    priced.reset_index().to_parquet(destination, write_index=False)
