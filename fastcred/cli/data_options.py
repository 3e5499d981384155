"""The options that say where a panel is, how to read it, and where to compute."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

import fastcred
from fastcred.cli.workers import deaf_to_ctrl_c, prepared_for_workers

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


def _use_storage_options(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> None:
    """They then hold for every URL of the command, so no command has to pass them on."""
    if not given:
        return
    from fastcred.files.places import storage_defaults

    options: dict[str, Any] = {}
    for setting in given:
        key, equals, text = setting.partition("=")
        *outer, name = key.split(".")
        inner: Any = options
        for part in outer:
            inner = inner.setdefault(part, {}) if isinstance(inner, dict) else None
        if not (equals and name and isinstance(inner, dict)):  # it is not quoted, as it may be a secret
            raise click.BadParameter(
                "Write each as KEY=VALUE, such as anon=true or client_kwargs.region_name=eu-west-1."
            )
        inner[name] = _storage_value(name, text)
    context.with_resource(storage_defaults(options))


def _storage_value(name: str, text: str) -> Any:
    """Digits stay text where they are a name or a password."""
    if text.isdecimal() and name.endswith(("port", "size", "timeout", "retries", "attempts", "concurrency")):
        return int(text)
    return {"true": True, "false": False}.get(text.lower(), text)


storage_option = click.option(
    "--storage-option",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_use_storage_options,
    expose_value=False,
    help="What fsspec needs to reach a URL such as s3://bucket/claims.csv. May be repeated.",
)


def shown(path: str) -> str:
    """A path for a message, without any password that its URL holds."""
    from fastcred.files import place_of

    return str(place_of(path))


data_options = stacked(
    click.argument("data", required=False),
    _choice("--example", "thyrion", "Use a built-in real portfolio in place of DATA."),
    list_option("--contract", help="The contract's id, in one column or several."),
    click.option("--period", metavar="COLUMN", help="The year, or another period."),
    click.option("--claims", metavar="COLUMN", help="The period's or the term's total claims: a count or an amount."),
    click.option("--ratio", metavar="COLUMN", help="Claims per unit of weight, in place of --claims."),
    click.option("--weight", metavar="COLUMN", help="The exposure. Premiums are per unit of it."),
    click.option("--no-weight", is_flag=True, help="Pass over a column named weight."),
    click.option("--counts", metavar="COLUMN", help="The number of claims, to use beside their amount."),
    click.option("--single-claims", metavar="FILE", help="A table with a row for each claim."),
    click.option(
        "--claim-size",
        metavar="COLUMN",
        help="The size of each single claim, or none to count them.  [default: size; with --start, claims are counted]",
    ),
    click.option("--claim-date", metavar="COLUMN", help="The day on which each single claim occurred."),
    click.option("--claim-id", metavar="COLUMN", help="Add up the single claims' rows with one id, as payments."),
    list_option("--latest", help="Keep only the last valuation or version of each period, term or claim."),
    click.option("--unused-claims", metavar="FILE", help="Write the single claims that found no exposure."),
    click.option("--start", metavar="COLUMN", help="The first day of cover, if DATA has a row for each policy term."),
    click.option("--end", metavar="COLUMN", help="The term's end date. A blank is still in force."),
    _choice("--end-is", "inclusive exclusive", "Whether the end date is covered.  [default: as the renewals show]"),
    _choice(
        "--weight-is", "rate total", "Whether a term's weight is per period, or for all its days.  [default: rate]"
    ),
    click.option("--as-of", metavar="DATE", help="End the terms' exposure and their claims on this day."),
    click.option("--since", metavar="DATE", help="Start the terms' exposure and their claims on this day."),
    _choice("--blank-claims", "missing zero", "What a blank claim is.  [default: missing]"),
    _choice("--repeats", "refuse sum sum-claims", "For rows of the same contract and period.  [default: refuse]"),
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
    click.option("--year-start", metavar="MM-DD", help="The month, or the month and day, on which years start."),
    storage_option,
    click.option("--workers", type=click.IntRange(min=1), help="Work on a local cluster of this many processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Work on the dask cluster at this address."),
)
_PERIOD_KEYWORDS = ("period", "ratio", "bad_weights")
_TERM_KEYWORDS = ("start", "end", "end_is", "as_of", "since", "weight_is")
_SHARED_KEYWORDS = (
    *("contract", "weight", "claim_size", "claim_date", "repeats", "period_unit", "year_start"),
    *("claims", "counts", "blank_claims", "claim_id", "latest"),
    *("delimiter", "encoding", "decimal", "dash", "date_order", "sheet"),
)


def input_paths(options: dict[str, Any]) -> list[str]:
    """Every file, folder or glob that the command reads."""
    given = [options.get(name) for name in ("data", "single_claims", "renewals", "fitted", "index", "development")]
    forms = (factor.partition(":")[2] for factor in options.get("factors") or ())
    given += [form for form in forms if "://" in form or os.path.isfile(form)]
    return [path for path in given if path and isinstance(path, str)]


@contextmanager
def open_panel(options: dict[str, Any]) -> Iterator["fastcred.Panel"]:
    """The panel that the options name, with the cluster that they ask for running."""
    from fastcred.support.progress import activity

    if (options["data"] is None) == (options["example"] is None):
        raise click.UsageError("Give either DATA (a file, a folder or a quoted glob) or --example thyrion.")
    if options["no_weight"] and options["weight"]:
        raise click.UsageError("Give either --weight or --no-weight.")
    keywords = _panel_keywords(options)
    if options["unused_claims"]:
        _check_unused_claims(options)
    if options["no_weight"]:
        keywords["weight"] = False
    with _cluster(options["workers"], options["scheduler"]) as clustered:
        with activity("Reading"):
            data = options["data"] or fastcred.thyrion()
            panel = _read_panel(data, options["single_claims"], lazy=True if clustered else None, **keywords)
        _give_account(panel, options["unused_claims"])
        yield panel


def _read_panel(data: Any, single_claims: str | None, **keywords: Any) -> "fastcred.Panel":
    from fastcred.files import place_of
    from fastcred.panel.intake.claims import NoSizes

    if keywords.get("claim_size", "").lower() == "none":
        keywords["claim_size"] = None
    if "start" in keywords or "end" in keywords:
        if single_claims and "claims" in keywords:
            raise click.UsageError("With --start and --end, give either --claims or --single-claims.")
        claims = place_of(single_claims) if single_claims else keywords.pop("claims", None)
        return fastcred.Panel.from_policies(data, claims, **keywords)
    try:
        return fastcred.Panel(data, single_claims=single_claims, **keywords)
    except NoSizes:
        if "claim_size" in keywords:
            raise
    return fastcred.Panel(data, single_claims=single_claims, claim_size=None, **keywords)


def _panel_keywords(options: dict[str, Any]) -> dict[str, Any]:
    terms = options["start"] or options["end"]
    own, other = (_TERM_KEYWORDS, _PERIOD_KEYWORDS) if terms else (_PERIOD_KEYWORDS, _TERM_KEYWORDS)
    for name in other:
        if options[name] is not None:
            rule = "does not go with" if terms else "is for a table of policy terms, and needs"
            raise click.UsageError(f"--{name.replace('_', '-')} {rule} --start and --end.")
    return {name: options[name] for name in (*own, *_SHARED_KEYWORDS) if options[name] is not None}


def _check_unused_claims(options: dict[str, Any]) -> None:
    from fastcred.files import check_output, place_of

    if not options["single_claims"]:
        raise click.UsageError("--unused-claims needs --single-claims.")
    outputs = [place_of(path).resolved() for name in ("output", "report") if (path := options.get(name))]
    if place_of(options["unused_claims"]).resolved() in outputs:
        raise click.UsageError("--unused-claims names the same file as another output. Give each its own.")
    check_output(options["unused_claims"], input_paths(options))


def _give_account(panel: "fastcred.Panel", unused_claims: str | None) -> None:
    """Show the notes that were no warnings, and write the claims that went unused."""
    import pyarrow as pa

    from fastcred.files import write_table
    from fastcred.panel import store_of
    from fastcred.panel.intake.findings import Remark

    if job := click.get_current_context().obj:
        job.figures["rows"] = store_of(panel).rows
    notes = [note for note in store_of(panel).notes if isinstance(note, Remark)]
    if unused_claims:
        notes += map(Remark, write_table(pa.Table.from_pandas(panel.unused_claims()), unused_claims))
    for note in notes:
        click.echo(f"Note: {note}", err=True)


@contextmanager
def _cluster(workers: int | None, scheduler: str | None) -> Iterator[bool]:
    if workers is None and scheduler is None:
        yield False
        return
    if workers is not None and scheduler is not None:
        raise click.UsageError("Give either --workers or --scheduler.")
    with ExitStack() as stack:
        if workers is not None:
            stack.enter_context(prepared_for_workers())
        stack.enter_context(_connect(workers, scheduler))
        yield True


def _connect(workers: int | None, scheduler: str | None) -> Any:
    from distributed import Client

    # A worker's failure comes back as an exception, so its log would only say the same with a traceback.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    if scheduler is not None:
        try:
            return Client(scheduler, timeout=10)
        except (OSError, ValueError) as error:
            raise click.ClickException(f"No dask scheduler answers at {scheduler} ({error}). Check it.") from None
    with deaf_to_ctrl_c():
        return Client(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # any free port, so that two runs do not clash
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
