"""The options that say where a panel is, how to read it, and where to compute."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

import fastcred

Decorator = Callable[[Any], Any]


def stacked(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def split_commas(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> list[str] | None:
    """A list may come as a,b or by repeating its option."""
    return [name.strip() for names in given for name in names.split(",")] or None


def list_option(flag: str, *, help: str, metavar: str = "COLUMNS") -> Decorator:
    return click.option(flag, multiple=True, callback=split_commas, metavar=metavar, help=help)


def share(text: str) -> float:
    """A number, or a percentage such as 4%."""
    return float(text.strip()[:-1] + "e-2") if text.strip().endswith("%") else float(text)


def _choice(flag: str, choices: str, text: str) -> Decorator:
    return click.option(flag, type=click.Choice(choices.split()), help=text)


data_options = stacked(
    click.argument("data", required=False),
    _choice("--example", "thyrion", "Use a built-in real portfolio in place of DATA."),
    list_option("--contract", help="The contract's id, in one column or several."),
    click.option("--period", metavar="COLUMN", help="The year, or another period."),
    click.option("--claims", metavar="COLUMN", help="The period's total claims: a count or an amount."),
    click.option("--ratio", metavar="COLUMN", help="Claims per unit of weight, in place of --claims."),
    click.option("--weight", metavar="COLUMN", help="The exposure. Premiums are per unit of it."),
    click.option("--no-weight", is_flag=True, help="Pass over a column named weight."),
    click.option("--counts", metavar="COLUMN", help="The number of claims, to use beside their amount."),
    click.option("--single-claims", metavar="FILE", help="A table with a row for each claim."),
    click.option("--claim-size", metavar="COLUMN", help="The size of each single claim.  [default: size]"),
    _choice("--blank-claims", "missing zero", "What a blank claim is.  [default: missing]"),
    _choice("--repeats", "refuse sum", "For rows of the same contract and period.  [default: refuse]"),
    _choice(
        "--bad-weights",
        "refuse drop",
        "For negative or blank weights, and claims on none.  [default: refuse]",
    ),
    click.option("--delimiter", help="What separates a text file's fields."),
    click.option("--encoding", help="A text file's encoding, such as cp1252."),
    _choice("--decimal", ". ,", "The decimal mark."),
    _choice("--dash", "zero blank", "What a lone dash in a column of numbers is."),
    _choice("--date-order", "dmy mdy ymd", "The order of day, month and year in dates."),
    click.option("--sheet", help="The workbook's sheet to read."),
    _choice("--period-unit", "year quarter month", "Group dates into such periods, and sum their rows."),
    click.option("--workers", type=click.IntRange(min=1), help="Work on a local cluster of this many processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Work on the dask cluster at this address."),
)
_PANEL_KEYWORDS = (
    *("contract", "period", "claims", "ratio", "weight", "counts", "single_claims", "claim_size"),
    *("blank_claims", "repeats", "bad_weights"),
    *("delimiter", "encoding", "decimal", "dash", "date_order", "sheet", "period_unit"),
)


def input_paths(options: dict[str, Any]) -> list[str]:
    """Every file, folder or glob that the command reads."""
    return [path for name in ("data", "single_claims", "renewals", "fitted") if (path := options.get(name))]


@contextmanager
def open_panel(options: dict[str, Any]) -> Iterator["fastcred.Panel"]:
    """The panel that the options name, with the cluster that they ask for running."""
    from fastcred.support.progress import activity

    if (options["data"] is None) == (options["example"] is None):
        raise click.UsageError("Give either DATA (a file, a folder or a quoted glob) or --example thyrion.")
    if options["no_weight"] and options["weight"]:
        raise click.UsageError("Give either --weight or --no-weight.")
    keywords = {name: options[name] for name in _PANEL_KEYWORDS if options[name] is not None}
    if options["no_weight"]:
        keywords["weight"] = False
    with _cluster(options["workers"], options["scheduler"]) as clustered:
        with activity("Reading"):
            data = options["data"] or fastcred.thyrion()
            panel = fastcred.Panel(data, lazy=True if clustered else None, **keywords)
        yield panel


@contextmanager
def _cluster(workers: int | None, scheduler: str | None) -> Iterator[bool]:
    if workers is None and scheduler is None:
        yield False
        return
    if workers is not None and scheduler is not None:
        raise click.UsageError("Give either --workers or --scheduler.")
    from distributed import Client

    # A worker's failure comes back as an exception, so its log would only say the same with a traceback.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    if scheduler is None:
        with _deaf_to_ctrl_c():
            client = Client(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # any free port, so that two runs do not clash
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
    else:
        try:
            client = Client(scheduler, timeout=10)
        except (OSError, ValueError) as error:
            raise click.ClickException(f"No dask scheduler answers at {scheduler} ({error}). Check it.") from None
    with client:
        yield True


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Processes started here stay deaf to it, so that it reaches us alone and we stop them in good order."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
