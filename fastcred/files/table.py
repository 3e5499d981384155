"""What every kind of file offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import pyarrow as pa

from fastcred.files.columns import Compaction
from fastcred.files.places import Place
from fastcred.support import capacity
from fastcred.support.errors import DataError

_ALWAYS_FITS = 1 << 28
#: Reading, grouping and pricing a file in one piece take about this many times its unpacked size.
_WORKING_SPACE = 4


class TableFile(ABC):
    """A table in a file, or a piece of one. It is small, and can be sent to another process."""

    #: Whether the file says what type each column has.
    typed = False
    #: Whether it comes from a country where 1.234 may be over a thousand.
    points_may_group = False
    #: Whether it is a workbook that numbers its days from 1904, and not from 1900.
    from_1904 = False

    def __init__(self, place: Place, names: list[str], unpacked_bytes: int) -> None:
        self.place, self.label = place, file_label(place)
        self.names = names
        self.unpacked_bytes = unpacked_bytes
        self.notes: list[str] = []

    @abstractmethod
    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        """Read these columns. The rows are the same whichever columns are asked for."""

    def read_compactly(self, text: Sequence[str], numbers: Sequence[str], compaction: Compaction) -> pa.Table:
        """As `read`, in less memory if that is worth while."""
        return self.read(text, numbers)

    def reading_ahead(self, names: Sequence[str], compaction: Compaction) -> AbstractContextManager[None]:
        """Meanwhile, other cores may read these columns for `read_compactly` of the same file to take over."""
        return nullcontext()

    def is_too_large(self) -> bool:
        """Whether it should be read in pieces."""
        return self.unpacked_bytes >= _ALWAYS_FITS and not capacity.has_room_for(_WORKING_SPACE * self.unpacked_bytes)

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


def file_label(place: Place) -> str:
    """A file's name in messages. Folders such as year=2019 stay, because their files share names."""
    *folders, name = place.parts
    while folders and "=" in folders[-1]:
        name = f"{folders.pop()}/{name}"
    return name
