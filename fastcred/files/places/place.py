"""What readers and writers may ask of a file or a folder, wherever it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO, ClassVar, Self, TypeVar

import pyarrow as pa

StorageOptions = Mapping[str, Any]
Result = TypeVar("Result")

_REQUESTS_AT_ONCE = 16


class Place(ABC):
    """It can be sent to another process. As text it is what messages call it, and holds no secret."""

    is_local: ClassVar[bool]
    #: In full, since a worker may have another working folder or home.
    path: str

    def __repr__(self) -> str:
        return f"<{self}>"

    @property
    def name(self) -> str:
        return self.parts[-1]

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @property
    @abstractmethod
    def parts(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def parent(self) -> Self: ...

    @abstractmethod
    def __truediv__(self, name: str) -> Self: ...

    @abstractmethod
    def resolved(self) -> Self:
        """Equal for all spellings of the same place."""

    @abstractmethod
    def stamp(self) -> tuple[int, str] | None:
        """A file's size, and something that changes when it is rewritten. None if this is no file."""

    @abstractmethod
    def is_folder(self) -> bool: ...

    @abstractmethod
    def names(self) -> list[str]:
        """What a folder holds, hidden names too."""

    @abstractmethod
    def files(self) -> list[Self]:
        """The files in a folder, to any depth, but for those with a name on the way that starts with a point."""

    @abstractmethod
    def matches(self) -> list[Self]:
        """The files and folders that this stands for as a glob."""

    @abstractmethod
    def open(self) -> BinaryIO:
        """For reading. It can seek."""

    @abstractmethod
    def open_for_arrow(self) -> pa.NativeFile: ...

    @abstractmethod
    def check_writable(self) -> None: ...

    @abstractmethod
    def replacing(self) -> AbstractContextManager[Path]:
        """Yield a temporary local path with the same suffix. It takes this place if the block succeeds."""

    @abstractmethod
    def replace_with(self, staged: "Place") -> None:
        """Move a finished file here from the `staging` folder. It gets the permissions of the file it replaces."""

    @abstractmethod
    def staging(self) -> AbstractContextManager[Self]:
        """A hidden folder beside this place, which is gone afterwards."""

    def size(self) -> int:
        if (stamp := self.stamp()) is None:
            raise FileNotFoundError(2, "No such file or directory", str(self))
        return stamp[0]

    def is_file(self) -> bool:
        return self.stamp() is not None

    def exists(self) -> bool:
        return self.is_file() or self.is_folder()

    def is_glob(self) -> bool:
        return any(mark in part for part in self.parts for mark in "*?[") and not self.exists()

    def is_same_file(self, other: "Place") -> bool:
        return self.resolved() == other.resolved()

    def parents(self) -> list[Self]:
        parent = self.parent
        return [] if parent == self else [parent, *parent.parents()]


def map_places(ask: Callable[[Place], Result], places: Sequence[Place]) -> list[Result]:
    """A store answers slowly, but many requests at once."""
    if len(places) < 2 or all(place.is_local for place in places):
        return list(map(ask, places))
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(ask, places))
