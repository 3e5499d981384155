"""`fastcred demo`."""

from pathlib import Path
from typing import Any

import click

import fastcred

_CONTRACTS, _FACTORS, _TREND = 20_000, ["usage", "zone", "age"], 0.04
_RANKS = {
    "cheapest": 0.0,
    "lower quartile": 0.25,
    "median": 0.5,
    "upper quartile": 0.75,
    "top 1%": 0.99,
    "dearest": 1.0,
}


@click.command()
@click.option("--files", metavar="FOLDER", help="Write the tutorial's policies, claims and renewals there instead.")
def demo(files: str | None) -> None:
    """Price a simulated motor portfolio, and show what it gains over the classical premium."""
    from fastcred.support.progress import activity

    if files is not None:
        _write_files(Path(files).expanduser())
        return
    click.echo(
        f"A simulated motor portfolio: {_CONTRACTS:,} contracts over 6 years, with three rating factors,\n"
        "risks that drift, 4% inflation and heavy-tailed claims.\n"
    )
    with activity("Backtesting"):
        frame = fastcred.simulate("motor", contracts=_CONTRACTS, periods=6)
        panel, model = fastcred.Panel(frame), fastcred.Evolutionary()
        gains = _gains(frame, fastcred.backtest(panel, model, periods=1, factors=_FACTORS, trend=_TREND).scores)
        premiums = model.fit(panel, factors=_FACTORS, trend=_TREND).predict(panel)
    click.echo(f"Backtest: the last year, forecast from those before. Errors beside Bühlmann-Straub's:\n{gains}")
    click.echo("Most of the error against claims is chance, which no premium can foresee.\n")
    click.echo(
        f"Next year's evolutionary premium, which is the tariff times the experience:\n{_spread(frame, premiums)}\n"
    )
    click.echo("For your own files, see docs/tutorial.md, or: fastcred price --help")


def _gains(frame: Any, scores: Any) -> str:
    from fastcred.support.tables import Table

    past, truth = fastcred.Panel(frame[frame["period"] < 6]), frame["true_premium"][frame["period"] == 6].to_numpy()

    def true_error(model: Any, **options: Any) -> float:
        return float(((model.fit(past, **options).predict(past)["premium"] - truth) ** 2).mean())

    classical = true_error(fastcred.BuhlmannStraub())

    def row(title: str, name: str, model: Any) -> tuple[str, ...]:
        gap, error = scores.loc[name, ["deviance_difference", "deviance_standard_error"]] / scores["deviance"].iloc[1]
        gain = true_error(model, factors=_FACTORS, index="estimate", trend=_TREND) / classical - 1
        return title, f"{gap:+.1%} ± {error:.1%}", f"{gain:+.0%}"

    rows = [
        row("Bühlmann-Straub with factors and trend", "buhlmann-straub on the tariff", fastcred.BuhlmannStraub()),
        row("Evolutionary with factors and trend", "evolutionary", fastcred.Evolutionary()),
    ]
    return Table(("", "Deviance from the claims", "Squared error from the true premium"), rows).as_text()


def _spread(frame: Any, premiums: Any) -> str:
    from fastcred.support.tables import Table

    rows, ranked = [], premiums.sort_values("premium")
    for title, rank in _RANKS.items():
        priced = ranked.iloc[round(rank * (len(ranked) - 1))]
        history = frame[frame["contract"] == priced["contract"]]
        factors = ", ".join(str(history[name].iloc[-1]) for name in _FACTORS)
        claims = " ".join(f"{amount:.0f}" for amount in history["claims"])
        figures = f"{priced['tariff']:,.0f}", f"{priced['experience']:.2f}", f"{priced['premium']:,.0f}"
        rows.append((title, factors, claims, *figures))
    return Table(("", "Usage, zone, age", "Claims by year", "Tariff", "Experience", "Premium"), rows, words=3).as_text()


def _write_files(folder: Path) -> None:
    import pyarrow as pa

    from fastcred.examples import motor_files
    from fastcred.files import write_table

    tables = {folder / f"{name}.csv": table for name, table in motor_files().items()}
    if taken := [str(path) for path in tables if path.exists()]:
        raise click.ClickException(f"{', '.join(taken)} would be replaced. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, table in tables.items():
        write_table(pa.Table.from_pandas(table, preserve_index=False), path)
        click.echo(f"{len(table):,} simulated rows written to {path}")
