"""The `--report` option, which several commands have."""

from typing import Any

import click

from fastcred.cli.data_options import input_paths, shown

report_option = click.option("--report", metavar="FILE", help="Write an .html page for a reviewer, with a backtest.")


def check_report(options: dict[str, Any]) -> None:
    """Refuse, before any work, a report that could not be written."""
    from fastcred.display.canvas import MissingMatplotlib, require_matplotlib
    from fastcred.files import check_output

    if options["report"] is not None:
        check_output(options["report"], input_paths(options), [".html"])
        try:
            require_matplotlib()
        except MissingMatplotlib as error:
            raise click.ClickException(str(error)) from None


def write_report(fitted: Any, panel: Any, options: dict[str, Any], backtest: Any = None) -> None:
    from fastcred.support.progress import activity

    if options["report"] is not None:
        with activity("Writing the report"):
            fitted.report(panel, options["report"], backtest=backtest)
        click.echo(f"Report written to {shown(options['report'])}")
