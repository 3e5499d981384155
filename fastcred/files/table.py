"""What every kind of file offers."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence

import pyarrow as pa

from fastcred.support.errors import DataError


class TableFile(ABC):
    """A table in a file, or a piece of one. It is small, and can be sent to another process."""

    def __init__(self, path: str, names: list[str], unpacked_bytes: int) -> None:
        self.path = os.path.abspath(path)  # a worker may have another working folder
        self.label = file_label(path)
        self.names = names
        self.unpacked_bytes = unpacked_bytes
        self.notes: list[str] = []

    @abstractmethod
    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        """Read these columns. The rows are the same whichever columns are asked for."""

    @abstractmethod
    def locate(self, row: int) -> str:
        """Say where a row of `read` lies in the file. This may be slow."""

    @abstractmethod
    def split(self, target_bytes: int) -> list["TableFile"]:
        """Cut into pieces that can each be read alone. Between them they hold every row and note once."""

    def _positions(self, wanted: Sequence[str]) -> dict[str, int]:
        positions = {name: at for at, name in enumerate(self.names)}
        for name in wanted:
            if name not in positions:
                raise DataError(f"{self.label} has no column {name!r}.")
            if len(positions) < len(self.names) and self.names.count(name) > 1:
                raise DataError(f"{self.label} has several columns called {name!r}. Rename all but one.")
        return {name: positions[name] for name in wanted}

    def _note(self, *notes: str) -> None:
        self.notes += [note for note in notes if note not in self.notes]


def file_label(path: str) -> str:
    """A file's name in messages. Folders such as year=2019 stay, because their files share names."""
    folder, name = os.path.split(path)
    while "=" in os.path.basename(folder):
        folder, parent = os.path.split(folder)
        name = f"{parent}/{name}"
    return name
