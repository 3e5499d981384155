"""The rows of the single claims that went unused, as the user's table has them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import text_table
from fastcred.panel.intake.claims import FATES
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import plain_column
from fastcred.panel.intake.sources import Source
from fastcred.support.arrays import Array


def list_unused(roles: Roles, sizes: Array | None, unused: Array, source: Source) -> pa.Table:
    """`unused` holds rows of `source` and their fates. Sizes come as numbers, so that they can be added up."""
    rows, fates = unused[:, np.argsort(unused[0])]
    names = [name for name in source.names if source.names.count(name) == 1]
    table = source.read([name for name in names if name != roles.values])
    columns = {
        name: sizes[rows] if sizes is not None and name == roles.values else plain_column(table[name]).take(rows)
        for name in names
    }
    reason = "reason"
    while reason in columns:
        reason += "_unused"
    return pa.table(columns | {reason: pa.array(FATES).take(fates)})


def join_unused(tables: Sequence[pa.Table]) -> Any:
    try:
        return pa.concat_tables(tables, promote_options="permissive").to_pandas()
    except pa.ArrowException:  # a column has other types in other files
        return pa.concat_tables(map(text_table, tables), promote_options="default").to_pandas()
