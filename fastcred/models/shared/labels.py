"""What the models that classify contracts do with labels."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from fastcred.panel.intake.sources import to_pandas
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import Note
from fastcred.support.wording import figure


def no_variance(what: str, estimate: float, outcome: str) -> str:
    """The note for a variance between classes, or the contracts in them, that is taken as zero."""
    cause = f"is negative ({figure(estimate)})" if estimate < 0 else "is zero"
    return Note(
        "no-variance",
        f"The estimate of the variance between {what} {cause}: they differ no more than chance explains. {outcome}",
    )


def rows_at(table: pa.Table, rows: Array) -> pa.Table:
    """As `table.take(rows)` for rising rows, with no copy if they are all there."""
    return table if len(rows) == table.num_rows else table.take(rows)


def labelled_frame(labels: pa.Table, columns: Mapping[str, Floats]) -> Any:
    """A pandas frame of the user's own. A column of labels named like a figure gets "_label" added."""
    names = [f"{name}_label" if name in columns else name for name in labels.column_names]
    return to_pandas(labels.rename_columns(names), {name: values.copy() for name, values in columns.items()})
