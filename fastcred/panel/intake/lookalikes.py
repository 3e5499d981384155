"""Ids and labels that differ only as exports make them differ: in padding, or by a float's ".0"."""

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import as_text, describe_id, has_untidy_text, number_ids
from fastcred.support import compute as pc
from fastcred.support.errors import DataError


def refuse_lookalikes(distinct: pa.Table) -> None:
    """Two such spellings would split one contract's history, or one sector, without a word."""
    if not any(map(has_untidy_text, distinct.columns)):
        return
    numbering = number_ids(_tidied(distinct))
    twins = numbering.spread(numbering.first_rows)
    for row in np.flatnonzero(twins != np.arange(len(twins)))[:1].tolist():
        raise DataError(
            f"Column {', '.join(map(repr, distinct.column_names))} has both {describe_id(distinct, int(twins[row]))} "
            f"and {describe_id(distinct, row)}, which look like one thing written in two ways. Write it the same way "
            "in every row and file, or if they do differ, make that plain."
        )


def _tidied(ids: pa.Table) -> pa.Table:
    trimmed = (pc.utf8_trim(as_text(column), " ") for column in ids.columns)
    columns = [pc.replace_substring_regex(text, r"^(-?\d+)\.0+$", r"\1") for text in trimmed]
    return pa.table(columns, names=ids.column_names)
