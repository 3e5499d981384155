"""What every kind of file offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import pyarrow as pa


class TableFile(ABC):
    """A table in a file, or a piece of one. It is small, and can be sent to another process."""

    path: str
    names: list[str]
    unpacked_bytes: int
    notes: list[str]

    @abstractmethod
    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        """Read these columns. The rows are the same whichever columns are asked for."""

    @abstractmethod
    def locate(self, row: int) -> str:
        """Say where a row of `read` lies in the file. This may be slow."""

    @abstractmethod
    def split(self, target_bytes: int) -> list["TableFile"]:
        """Cut into pieces that can each be read alone."""
