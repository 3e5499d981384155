"""Ids and labels that differ only as exports make them differ: in padding, or by a float's ".0"."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcred.ids.identity import as_text, describe_id, find_ids, has_untidy_text, number_ids
from fastcred.support.errors import DataError, warn
from fastcred.support.wording import count_of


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


def warn_of_near_matches(lapsing: pa.Table, new: pa.Table) -> None:
    """Renewals that match no contract, but would if their ids were written as the panel's are."""
    if not (lapsing.num_rows and new.num_rows):
        return
    if all(pa.types.is_integer(column.type) for column in (*lapsing.columns, *new.columns)):
        return
    known = _tidied(lapsing, drop_zeros=True)
    firsts = number_ids(known).first_rows
    places = find_ids(known.take(firsts), _tidied(new, drop_zeros=True))
    if len(near := np.flatnonzero(places >= 0)):
        warn(
            f"{count_of(len(near), 'renewal')} priced as new business may be in the panel under another spelling, "
            f"such as {describe_id(new, int(near[0]))} for {describe_id(lapsing, int(firsts[places[near[0]]]))}. "
            "Write ids the same way in both tables."
        )


def _tidied(ids: pa.Table, *, drop_zeros: bool = False) -> pa.Table:
    columns = []
    for column in ids.columns:
        text = pc.replace_substring_regex(pc.utf8_trim(as_text(column), " "), r"^(-?\d+)\.0+$", r"\1")
        columns.append(pc.replace_substring_regex(text, r"^0+(\d+)$", r"\1") if drop_zeros else text)
    return pa.table(columns, names=ids.column_names)
