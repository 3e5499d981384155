"""`fastcred simulate`."""

import click

from fastcred.cli.data_options import shown, storage_option

_PORTFOLIOS = ["compound", "lognormal", "motor", "normal", "poisson-gamma", "poisson-lognormal"]


@click.command(context_settings={"show_default": True})
@click.option("--portfolio", type=click.Choice(_PORTFOLIOS), default="compound")
@click.option("--contracts", type=click.IntRange(min=1), default=10_000)
@click.option("--periods", type=click.IntRange(min=1), default=5)
@click.option("--weighted", is_flag=True, help="Give the periods unequal weights.")
@click.option("--seed", type=click.IntRange(min=0), default=0)
@click.option("-o", "--output", metavar="FILE", required=True, help="A .csv, .parquet or .xlsx file.")
@storage_option
def simulate(portfolio: str, contracts: int, periods: int, weighted: bool, seed: int, output: str) -> None:
    """Write a simulated portfolio, with each contract's true premium."""
    from fastcred.files import check_output, write_table
    from fastcred.simulation import simulate_in_chunks
    from fastcred.support.progress import activity
    from fastcred.support.wording import count_of

    check_output(output, [])
    with activity("Simulating"):
        write_table(simulate_in_chunks(portfolio, contracts, periods, weighted, seed), output)
    click.echo(f"{count_of(contracts, 'contract')} of {count_of(periods, 'period')} written to {shown(output)}")
