"""Tell whether ids written as text can be held as integers."""

import pyarrow as pa
import pyarrow.compute as pc


def ids_are_integers(text_column: pa.Array | pa.ChunkedArray) -> bool:
    """Whether each id is an int64 written the one usual way, so not 007, +7 or -0."""
    try:
        back = text_column.cast(pa.int64()).cast(text_column.type)
    except pa.ArrowInvalid:
        return False
    return bool(pc.all(pc.equal(back, text_column), min_count=0).as_py())
