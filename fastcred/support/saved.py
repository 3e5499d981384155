"""The records that a saved file names, so that reading it knows which class to build."""

from typing import ClassVar

#: The kinds of record that a file may name. Nothing else is ever built from a file.
KINDS: dict[str, type] = {}


class Saved:
    """A dataclass that is saved under its `kind`, so that a field may hold any of several such records."""

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "kind" in vars(cls):
            owner = KINDS.get(cls.kind, cls)
            if owner.__qualname__ != cls.__qualname__:
                raise TypeError(f"The saved kind {cls.kind!r} belongs to {owner.__qualname__}. Choose another.")
            KINDS[cls.kind] = cls
