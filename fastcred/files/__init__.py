"""Files as actuaries have them: reading and writing."""

from fastcred.files.opening import open_table
from fastcred.files.places import PathLike, Place, StorageOptions, place_of
from fastcred.files.table import TableFile
from fastcred.files.wide import WideLayout, find_wide
from fastcred.files.writing import atomic_path, check_output, write_table

__all__ = [
    "PathLike",
    "Place",
    "StorageOptions",
    "TableFile",
    "WideLayout",
    "atomic_path",
    "check_output",
    "find_wide",
    "open_table",
    "place_of",
    "write_table",
]
