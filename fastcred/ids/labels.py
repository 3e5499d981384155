"""From labels to codes, for sectors, groups and rating factors alike.

A label's code is its row in a table of distinct labels, sorted as text, so it does not depend on the order of the data.
`list_groups` makes such a table, and `find_labels` looks labels up in one.
"""

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import find_ids, number_ids, single_chunk, text_table
from fastcred.support import compute as pc
from fastcred.support.arrays import Array

#: Up to this many labels, Arrow's look-up is done before our kernels have started.
_FEW_LABELS = 1 << 12


def list_groups(labels: pa.Table) -> tuple[pa.Table, Array]:
    """The distinct rows of `labels` as sorted text, and each row's place among them."""
    numbering = number_ids(labels)
    distinct = text_table(labels.take(numbering.first_rows))
    order = _text_order(distinct)
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order))
    return distinct.take(order), numbering.spread(places)


def find_labels(known: pa.Table, groups: pa.Table) -> Array:
    """For each group, the row of `known` that has its labels, or −1. The groups may have further columns."""
    wanted = groups.select(known.column_names)
    if known.equals(wanted):
        return np.arange(known.num_rows, dtype=np.int32)
    if known.schema.types == wanted.schema.types == [pa.large_string()] and len(known) + len(wanted) <= _FEW_LABELS:
        return pc.index_in(wanted.column(0), single_chunk(known.column(0))).fill_null(-1).to_numpy()
    return find_ids(known, wanted)


def _text_order(labels: pa.Table) -> Array:
    first = single_chunk(labels.column(0))
    if labels.num_columns == 1 and len(first) and pc.max(pc.binary_length(first)).as_py() <= 8:
        # Short labels sort as the numbers that their bytes spell, ten times as fast.
        padded = pc.ascii_rpad(first, 8, "\0")
        return np.argsort(np.frombuffer(padded.buffers()[2], ">u8", len(padded)).astype(np.uint64))
    keys = labels.rename_columns([str(place) for place in range(labels.num_columns)])
    return pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]).to_numpy()
