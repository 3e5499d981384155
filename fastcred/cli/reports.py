"""The `--report` option, which several commands have."""

import os
import shlex
from typing import Any

import click

from fastcred.cli.data_options import input_paths, stacked
from fastcred.cli.steps import TYPED

report_option = stacked(
    click.option("--report", metavar="FILE", help="Write an .html page for a reviewer, with a backtest."),
    click.option("--against", metavar="COLUMN", help="The rates that were charged, for the backtest to compare with."),
)


def check_report(options: dict[str, Any]) -> None:
    """Refuse, before any work, a report that could not be written."""
    from fastcred.files import check_output

    if options["against"] and not options["report"] and "periods" not in options:
        raise click.UsageError("--against is for the backtest in a report. Add --report, or use fastcred backtest.")
    if options["report"] is not None:
        check_output(options["report"], input_paths(options), [".html"])
        need_matplotlib()


def need_matplotlib() -> None:
    from fastcred.display.canvas import MissingMatplotlib, require_matplotlib

    try:
        require_matplotlib()
    except MissingMatplotlib as error:
        raise click.ClickException(str(error)) from None


def write_report(
    fitted: Any, panel: Any, options: dict[str, Any], backtest: Any = None, renewals: Any = None, terms: Any = None
) -> None:
    from fastcred.support.progress import activity

    if options["report"] is not None:
        from fastcred.display.report import writing
        from fastcred.panel import store_of

        path, command = store_of(panel).place_of(options["report"]), _command_line(click.get_current_context())
        with activity("Writing the report"):
            writing.write_report(fitted, panel, path, backtest, renewals, terms, command, options["against"])


def _command_line(context: click.Context) -> str:
    """The command as it was typed, but for its folders, its addresses and what may be secret."""
    given, _, order = context.command.make_parser(context).parse_args(list(context.meta[TYPED]))
    words = ["fastcred", str(context.command.name)]
    for parameter in sorted(dict.fromkeys(order), key=lambda each: isinstance(each, click.Option)):
        value = given.get(parameter.name or "")
        if not isinstance(parameter, click.Option):
            words += [_file_name(value)] if isinstance(value, str) else []
        elif parameter.is_flag:
            words.append((parameter.secondary_opts if value is False else parameter.opts)[0])
        else:
            for each in value if isinstance(value, list | tuple) else [value]:
                words += [parameter.opts[0], _for_others(parameter, str(each))]
    return shlex.join(words)


def _for_others(option: click.Option, value: str) -> str:
    if option.name == "storage_option":
        return value.partition("=")[0] + "=..."
    if option.name == "scheduler":
        return "..."
    # A column's name or a date may hold a slash too.
    is_file = (
        option.metavar == "FILE" or "://" in value or os.path.isabs(value) or os.path.isfile(os.path.expanduser(value))
    )
    return _file_name(value) if is_file and option.metavar not in ("COLUMN", "COLUMNS") else value


def _file_name(path: str) -> str:
    from fastcred.files import place_of

    return place_of(path).name
