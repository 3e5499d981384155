"""Bühlmann-Straub from a folder of Parquet files to another, in DuckDB held to 4 GB. It checks no row."""

import sys
import tempfile
from pathlib import Path

import duckdb


def write_premiums(database, source, destination):
    database.read_parquet(str(source / "*.parquet")).create_view("history")
    database.execute(
        """create temp table contracts as
        select contract, count(*) as periods, sum(weight) as weight, sum(claims) / sum(weight) as mean,
            sum(claims * claims / weight) as squares
        from history group by contract"""
    )
    count, rows, volume, volume_squares, losses, squares, mean_squares = database.execute(
        """select count(*), sum(periods), sum(weight), sum(weight * weight), sum(weight * mean), sum(squares),
            sum(weight * mean * mean)
        from contracts"""
    ).fetchall()[0]
    within = (squares - mean_squares) / (rows - count)
    between = (mean_squares - losses**2 / volume - (count - 1) * within) / (volume - volume_squares / volume)
    rated = database.sql(f"select *, weight / (weight + {within / between:.17e}) as credibility from contracts")
    (collective,) = rated.aggregate("sum(credibility * mean) / sum(credibility)").fetchall()[0]
    premium = f"credibility * mean + (1 - credibility) * {collective:.17e} as premium"
    destination.mkdir()
    priced = rated.project(f"contract, periods, weight, mean, {premium}, credibility")
    priced.write_parquet(str(destination / "premiums.parquet"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        settings = {"memory_limit": "4GB", "threads": 2, "temp_directory": scratch, "preserve_insertion_order": False}
        with duckdb.connect(config=settings) as database:
            write_premiums(database, *map(Path, sys.argv[1:]))
