"""`fastcred price` and `fastcred fit`."""

from typing import Any

import click

import fastcred
from fastcred.cli.data_options import data_options, input_paths, open_panel
from fastcred.cli.model_options import SETTINGS, build_models, model_options
from fastcred.cli.reports import check_report, report_option, write_report

_SHOWN = 10


@click.command()
@data_options
@model_options
@click.option("--fitted", metavar="FILE", help="Price with this saved model, and fit none.")
@click.option("--renewals", metavar="FILE", help="The contracts to price, with next period's weight.")
@click.option("-o", "--output", metavar="FILE", help="Write the premiums to a .csv, .parquet or .xlsx file.")
@report_option
def price(**options: Any) -> None:
    """Fit a model to DATA and price each contract's next period.

    DATA is a CSV, Parquet or xlsx file, a folder, or a quoted glob, with a row for each contract and period.
    Columns named contract, period, claims, ratio and weight need no options.
    """
    from fastcred.panel.engine.output import check_destination
    from fastcred.support.progress import activity

    if options["output"]:
        check_destination(options["output"], input_paths(options))
    check_report(options)
    if options["fitted"]:
        fitted = _load(options)
    else:
        (model,) = build_models([options["model"] or "optimal"], options)
    with open_panel(options) as panel:
        if not options["fitted"]:
            with activity("Fitting"):
                fitted = model.fit(panel, by=options["by"])
        with activity("Pricing"):
            if options["output"]:
                fitted.write(panel, options["output"], renewals=options["renewals"])
                ending = f"Premiums written to {options['output']}"
            else:
                ending = _first_premiums(fitted.predict(panel, renewals=options["renewals"]))
        click.echo(f"{fitted.summary()}\n\n{ending}")
        write_report(fitted, panel, options)


@click.command()
@data_options
@model_options
@click.option("-o", "--output", metavar="FILE", help="Save the model as JSON, for price --fitted.")
@report_option
def fit(**options: Any) -> None:
    """Fit a model to DATA, print its summary, and save it."""
    from fastcred.files import check_output
    from fastcred.support.progress import activity

    if options["output"]:
        check_output(options["output"], input_paths(options), [".json"])
    check_report(options)
    (model,) = build_models([options["model"] or "optimal"], options)
    with open_panel(options) as panel:
        with activity("Fitting"):
            fitted = model.fit(panel, by=options["by"])
        if options["output"]:
            fitted.save(options["output"])
        click.echo(fitted.summary() + (f"\n\nModel saved to {options['output']}" if options["output"] else ""))
        write_report(fitted, panel, options)


def _load(options: dict[str, Any]) -> Any:
    for name in ("model", "by", *SETTINGS):
        if options[name] is not None and name != "at":
            raise click.UsageError(f"--{name} does not go with --fitted: the saved model has its settings.")
    fitted = fastcred.load(options["fitted"])
    if options["at"] is None:
        return fitted
    if not hasattr(fitted, "at"):
        raise click.UsageError(f"--at is for Hachemeister's model, and {options['fitted']} holds another.")
    return fitted.at(options["at"])


def _first_premiums(premiums: Any) -> str:
    from fastcred.panel.intake.sources import is_dask
    from fastcred.support.wording import figure

    first = premiums.head(_SHOWN, npartitions=-1) if is_dask(premiums) else premiums.head(_SHOWN)
    return f"{first.to_string(index=False, float_format=figure)}\nAdd -o premiums.csv to write them all."
