"""Set the other cores to work while the command is still importing the library."""

from contextlib import suppress
from typing import Any

import click

from fastcred.cli.workers import start_importing
from fastcred.support.errors import DataError


def make_head_start(options: dict[str, Any]) -> None:
    if options["workers"]:
        start_importing()
    else:
        _read_ahead(options)


def _read_ahead(options: dict[str, Any]) -> None:
    """Start reading DATA if it is a local Parquet file. Whatever is wrong with it is told when it is really opened."""
    data, read_otherwise = options["data"], ("scheduler", "start", "period_unit", "year_start")
    if any(options[name] for name in read_otherwise) or not str(data).endswith((".parquet", ".pq")):
        return
    from fastcred.files import open_table, place_of
    from fastcred.files.columns import Compaction
    from fastcred.values.column_names import find_column
    from fastcred.values.options import ReadOptions

    with suppress(DataError, OSError):
        if "://" in data or not place_of(data).is_file() or (table := open_table(data, ReadOptions())).is_too_large():
            return

        def found(*names: str) -> list[str]:
            return [column for name in names if (column := find_column(name, table.names))]

        ids = found(*options["contract"] or ["contract"])
        narrow = found(options["period"] or "period", options["claims"] or options["ratio"] or "claims")
        weight = [] if options["no_weight"] else found(options["weight"] or "weight")
        compaction = Compaction(tuple(narrow), ids[0] if len(ids) == 1 else None)
        click.get_current_context().with_resource(table.reading_ahead([*ids, *narrow, *weight], compaction))
