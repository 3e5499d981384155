"""`fastcred backtest`."""

from typing import Any

import click

from fastcred.cli.data_options import data_options, open_panel
from fastcred.cli.job import as_job
from fastcred.cli.model_options import ModelCommand, build_models, fit_options, read_fit_options
from fastcred.cli.reports import check_report, report_option, write_report


@click.command(cls=ModelCommand)
@data_options
@click.option("--model", multiple=True, help="A model to test. May be repeated.")
@fit_options
@click.option("--periods", type=click.IntRange(min=1), help="How many of the last to forecast.  [default: up to 3]")
@report_option
@as_job("")
def backtest(**options: Any) -> None:
    """Forecast each of the last periods of DATA from those before it, and compare the models.

    DATA is as for price: a row for each contract and period, or with --start and --end for each policy term.

    The portfolio mean, buhlmann-straub, optimal and evolutionary are always tested. With --by, each model is also
    tested with a fit for each sector. The report describes the first --model, or else optimal, fitted to all periods.
    """
    from fastcred.evaluation.backtest import run_backtest
    from fastcred.support.progress import activity

    check_report(options)
    models = build_models(options["model"], options)
    with open_panel(options) as panel:
        fitting = read_fit_options(options, panel)
        with activity("Backtesting"):
            result = run_backtest(panel, models, options["periods"], fitting, in_full=True, against=options["against"])
        click.echo(result.summary())
        if options["report"]:
            with activity("Fitting"):
                fitted = models[0]._fit(panel, fitting)
            click.echo()
            write_report(fitted, panel, options, result)
