"""`fastcred price`, `fastcred fit` and `fastcred explain`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

import fastcred
from fastcred.cli.data_options import data_options, input_paths, open_panel, share, shown, stacked
from fastcred.cli.job import as_job, record
from fastcred.cli.model_options import (
    FIT_KEYWORDS,
    ModelCommand,
    build_models,
    fit_options,
    flag_of,
    given_settings,
    read_fit_options,
    read_setting,
)
from fastcred.cli.reports import check_report, report_option, write_report
from fastcred.cli.saved_columns import fill_in_columns
from fastcred.models import registry

_SHOWN = 10
_model_option = click.option("--model", help=f"[default: {registry.DEFAULT}]")
_terms_options = stacked(
    click.option("--current", metavar="COLUMN", help="The renewals' column of today's rates, per unit of weight."),
    click.option("--max-rise", type=share, metavar="SHARE", help="The largest rise on today's rate, such as 25%."),
    click.option("--max-fall", type=share, metavar="SHARE", help="The largest fall from today's rate."),
    click.option("--floor", type=share, metavar="RATE", help="The lowest rate to charge."),
    click.option("--ceiling", type=share, metavar="RATE", help="The highest rate to charge."),
    click.option("--loading", type=share, metavar="SHARE", help="Add this share to every premium, before any limit."),
    click.option("--rebalance", is_flag=True, default=None, help="Collect the loaded total in spite of the limits."),
    click.option("--rebalance-renewals", is_flag=True, help="The same, and leave new business at its loaded premium."),
    click.option("--target-change", type=share, metavar="SHARE", help="Rebalance to this change in renewals' income."),
    click.option("--min-experience", type=share, metavar="FACTOR", help="The lowest experience factor, such as 0.5."),
    click.option("--max-experience", type=share, metavar="FACTOR", help="The highest experience factor, such as 2."),
    click.option("--expense", type=float, metavar="AMOUNT", help="Add this amount for each contract."),
    click.option("--minimum", type=float, metavar="AMOUNT", help="The least amount to charge a contract."),
)
_pricing_options = stacked(
    data_options,
    _model_option,
    fit_options,
    click.option("--fitted", metavar="FILE", help="Price with this saved model, and fit none."),
    click.option("--renewals", metavar="FILE", help="The contracts to price, with next period's weight; or in-force."),
    _terms_options,
)


@click.command(cls=ModelCommand)
@_pricing_options
@click.option("--interval", type=share, metavar="LEVEL", help="Add low and high for each risk premium, as at 90%.")
@click.option("-o", "--output", metavar="FILE", help="Write the premiums to a .csv, .parquet or .xlsx file.")
@report_option
@as_job("Premiums written")
def price(**options: Any) -> None:
    """Fit a model to DATA and price each contract's next period.

    DATA is a CSV, Parquet or xlsx file, a folder, or a quoted glob, with a row for each contract and period.
    Columns named contract, period, claims, ratio and weight need no options. Or DATA has a row for each policy term:
    name its dates with --start and --end, and give the claims with --single-claims.
    """
    from fastcred.panel.engine.output import check_destination
    from fastcred.support.progress import activity
    from fastcred.support.wording import figure

    if options["output"]:
        check_destination(options["output"], input_paths(options))
    check_report(options)
    with _fitted(options) as (fitted, panel, request):
        renewals, terms, request = request["renewals"], request["terms"], request | {"interval": options["interval"]}
        told = [f"{fitted.title}, as saved in {shown(options['fitted'])}" if options["fitted"] else fitted.summary()]
        with activity("Pricing"):
            if options["output"]:
                receipt = fitted._write(panel, options["output"], **request)
                record(contracts=receipt.contracts, total=receipt.total)
                told += [receipt.impact.summary()] if receipt.impact else []
                what = "amounts" if renewals or terms else "premiums"
                told.append(f"Priced {receipt.contracts:,} contracts, whose {what} add up to {figure(receipt.total)}")
            else:
                first = _first_premiums(fitted.predict(panel, **request))
                told += [*([fitted.impact(panel, renewals=renewals, terms=terms).summary()] if terms else []), first]
        click.echo("\n\n".join(told))
        write_report(fitted, panel, options, renewals=renewals, terms=terms)


@click.command(cls=ModelCommand)
@data_options
@_model_option
@fit_options
@click.option("-o", "--output", metavar="FILE", help="Save the model as JSON, for price --fitted.")
@click.option("--tables", metavar="FILE", help="Write the rating tables to an .xlsx workbook.")
@report_option
@as_job("Model saved")
def fit(**options: Any) -> None:
    """Fit a model to DATA, print its summary, and save it.

    DATA is as for price: a row for each contract and period, or with --start and --end for each policy term.
    """
    from fastcred.files import check_output
    from fastcred.support.progress import activity

    if options["output"]:
        check_output(options["output"], input_paths(options), [".json"])
    if options["tables"] is not None:
        check_output(options["tables"], input_paths(options), [".xlsx"])
    check_report(options)
    (model,) = build_models([options["model"]], options)
    with open_panel(options) as panel:
        with activity("Fitting"):
            fitted = model._fit(panel, read_fit_options(options, panel))
        if options["output"]:
            fitted.save(options["output"])
        record(contracts=fitted.portfolio.contracts)
        click.echo(fitted.summary() + "\n")
        if options["tables"] is not None:
            fitted.rating_tables(options["tables"])
        write_report(fitted, panel, options)


@click.command(cls=ModelCommand)
@_pricing_options
@click.argument("ids", metavar="ID...", nargs=-1)
@click.option("-o", "--output", metavar="FILE", help="Write the worksheet to a .csv, .parquet or .xlsx file.")
def explain(ids: tuple[str, ...], **options: Any) -> None:
    """Show the worksheet of the contract with this ID, from the base rate to the amount charged.

    DATA and the options are as for price. Give a value for each column of the id.
    """
    import pyarrow as pa

    from fastcred.files import check_output, write_table

    if options["example"] and options["data"]:
        ids, options["data"] = (options["data"], *ids), None
    if not ids:
        raise click.UsageError("Give the contract's id after DATA, as in: fastcred explain claims.csv M000002")
    if options["output"]:
        check_output(options["output"], input_paths(options))
    with _fitted(options) as (fitted, panel, request):
        found = fitted.explain(panel, ids, **request)
    if options["output"]:
        write_table(pa.Table.from_pandas(found.worksheet), options["output"])
    click.echo(found)


@contextmanager
def _fitted(options: dict[str, Any]) -> Iterator[tuple[Any, Any, dict[str, Any]]]:
    """The saved fit or a new one, the panel, and the keywords of the renewals and the terms."""
    from fastcred.models.shared.fit import check_request
    from fastcred.support.progress import activity

    given = {name: options[name] for name in fastcred.Terms.__dataclass_fields__ if options[name] is not None}
    given |= {"rebalance": "renewals"} if options["rebalance_renewals"] else {}
    request = {"renewals": options["renewals"], "terms": fastcred.Terms(**given) if given else None}
    check_request(interval=options.get("interval"), **request)
    if options["fitted"]:
        fitted = _load(options)
        fill_in_columns(options, fitted)
    else:
        (model,) = build_models([options["model"]], options)
    with open_panel(options) as panel:
        if not options["fitted"]:
            with activity("Fitting"):
                fitted = model._fit(panel, read_fit_options(options, panel))
        yield fitted, panel, request


def _load(options: dict[str, Any]) -> Any:
    given = given_settings(options)
    movable = {name: model for name, takers in given.items() for model in takers if takers[model].get("with_fitted")}
    for name in ("model", *FIT_KEYWORDS, *given):
        if options[name] is not None and name not in movable:
            raise click.UsageError(f"{flag_of(name)} does not go with --fitted: the saved model has its settings.")
    fitted: Any = fastcred.load(options["fitted"])
    for name, model in movable.items():
        fitted = fitted._with_option(name, read_setting(model, name, options))
        if fitted is None:
            owner = registry.model_class(model).__name__
            raise click.UsageError(
                f"{flag_of(name)} is for {owner}'s model, and {shown(options['fitted'])} holds another."
            )
    return fitted


def _first_premiums(premiums: Any) -> str:
    from fastcred.panel.intake.sources import is_dask
    from fastcred.support.wording import figure

    first = premiums.head(_SHOWN, npartitions=-1) if is_dask(premiums) else premiums.head(_SHOWN)
    return f"{first.to_string(index=False, float_format=figure)}\nAdd -o premiums.csv to write them all."
