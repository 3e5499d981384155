"""Files as actuaries have them: reading and writing."""

from fastcred.files.atomic import atomic_path
from fastcred.files.opening import open_table
from fastcred.files.table import TableFile
from fastcred.files.wide import WideLayout, find_wide
from fastcred.files.writing import PathLike, check_output, write_table

__all__ = [
    "PathLike",
    "TableFile",
    "WideLayout",
    "atomic_path",
    "check_output",
    "find_wide",
    "open_table",
    "write_table",
]
