"""Choose between memory and dask, and open the user's tables there."""

from collections.abc import Callable, Sequence
from typing import Any

from fastcred.files import Place, TableFile, WideLayout, place_of
from fastcred.panel.engine.building import Settings
from fastcred.panel.engine.memory import MemoryStore
from fastcred.panel.engine.store import Store
from fastcred.panel.intake.sources import WideSource, is_dask, is_path, open_source
from fastcred.support.errors import DataError
from fastcred.values.options import ReadOptions


def open_store(
    data: Any,
    single_claims: Any,
    *,
    expected: Sequence[str],
    options: ReadOptions,
    settle: Callable[[list[str]], Settings],
    find_layout: Callable[[list[str]], WideLayout | None],
    lazy: bool | None,
) -> Store:
    """`expected` helps to find a file's header. The two functions are given the names of the columns."""
    data, single_claims = (
        place_of(table, options.storage_options) if is_path(table) else table for table in (data, single_claims)
    )
    inputs = [table for table in (data, single_claims) if isinstance(table, Place)]
    if not _comes_in_pieces(data) and not (is_path(single_claims) and _comes_in_pieces(single_claims)):
        source = open_source(data, options, expected)
        if not (isinstance(source, TableFile) and source.is_too_large() if lazy is None else lazy):
            layout = find_layout(source.names)
            source = WideSource(source, layout) if layout else source
            return MemoryStore(source, settle(source.names), inputs, single_claims)
    elif lazy is False:
        raise DataError("A dask frame, a folder or a glob is always read lazily. Leave out lazy=False.")
    from fastcred.panel.cluster.lazy import LazyStore
    from fastcred.panel.cluster.pieces import open_pieces

    pieces = open_pieces(data, options, expected)
    pieces = pieces.lengthened(layout, find_layout) if (layout := find_layout(pieces.names)) else pieces
    return LazyStore(pieces, settle(pieces.names), [*pieces.files, *inputs], single_claims)


def _comes_in_pieces(data: Any) -> bool:
    return data.is_folder() or data.is_glob() if isinstance(data, Place) else is_dask(data)
