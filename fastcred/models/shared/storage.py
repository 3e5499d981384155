"""Fits as versioned JSON. Records are written field by field and read back by their type annotations."""

import hashlib
import json
import math
import typing
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from fastcred.files import Place, atomic_path
from fastcred.models import registry
from fastcred.support.annotations import Annotation, field_type, resolve
from fastcred.support.arrays import frozen
from fastcred.support.errors import DataError

FORMAT = "fastcred model"
#: Format 2 only adds kinds, and fields whose defaults say what format 1 meant.
VERSION = 2
_LARGEST_FILE = 1 << 30
_TABLES = (".csv", ".tsv", ".gz", ".parquet", ".pq", ".xlsx")
#: The kinds of record that a file may name. Nothing else is ever built from a file.
_KINDS: dict[str, type] = {}


class Saved:
    """A dataclass that is saved under its `kind`, so that a field may hold any of several such records."""

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "kind" in vars(cls):
            owner = _KINDS.get(cls.kind, cls)
            if owner.__qualname__ != cls.__qualname__:
                raise TypeError(f"The saved kind {cls.kind!r} belongs to {owner.__qualname__}. Choose another.")
            _KINDS[cls.kind] = cls


def save(fit: Saved, path: Place) -> None:
    if path.name.lower().endswith(_TABLES):
        raise DataError(f"{path} is the name of a table, and may be the claims. Save the model as a .json file.")
    content = _encode(fit)
    document = {"format": FORMAT, "version": VERSION, "checksum": _checksum(content), "fit": content}
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")


def read(path: Place) -> Saved:
    document = _read_document(path)
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise DataError(
            f"{path} is in model format {version}, and this fastcred reads up to format {VERSION}. Upgrade fastcred."
        )
    try:
        if version not in range(1, VERSION + 1) or document["checksum"] != _checksum(document["fit"]):
            raise ValueError("its contents do not match its checksum")
        return _decode(document["fit"], resolve(Saved, __name__, {}))
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise DataError(_damaged(path, str(error))) from None


def _read_document(path: Place) -> dict[str, Any]:
    try:
        with path.open() as file:
            # Tools that reformat JSON may move the format's name, but only in a file small enough to parse.
            head, size = file.read(4096), path.size()
            if size > _LARGEST_FILE or (FORMAT.encode() not in head and size > 1 << 22):
                raise ValueError("it does not start as one")
            document = json.loads(head + file.read())
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError("it does not name the format")
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"Cannot read the model file {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise DataError(_damaged(path, str(error))) from None
    return document


def _damaged(path: Place, cause: str) -> str:
    return f"{path} is damaged, or is not a fastcred model file ({cause}). Restore it, or fit and save again."


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else _encode(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # JSON has no infinity
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [_encode(item) for item in value]
    if isinstance(value, Mapping):
        return [[_encode(key), _encode(item)] for key, item in value.items()]  # pairs keep their order
    if isinstance(value, pa.Table):
        return list(map(list, value.to_pydict().items()))
    if is_dataclass(value) and not isinstance(value, type):
        kind = {"kind": value.kind} if isinstance(value, Saved) else {}
        return kind | {part.name: _encode(getattr(value, part.name)) for part in fields(value) if part.init}
    raise DataError(
        f"The fit uses {getattr(value, '__name__', value)!r}, a Python function, and a model file holds no code. "
        "Fit with a built-in function such as 'cap:1000', or keep the fit with pickle."
    )


def _may_hold(kind: Annotation, value: Any) -> bool:
    """Whether a value of this type could have been written so."""
    origin = kind.origin
    if not isinstance(origin, type):
        return False
    if isinstance(value, dict):
        if issubclass(origin, Saved):
            return "kind" in value
        return is_dataclass(origin) and value.keys() <= {part.name for part in fields(origin)}
    if isinstance(value, list):
        return issubclass(origin, np.ndarray | pa.Table | Sequence | Mapping) and origin is not str
    return origin is (float if value in ("inf", "-inf", "nan") else type(value))


def _decode(value: Any, kind: Annotation) -> Any:
    if kind.origin is typing.Union:
        members = kind.members()
        kind = next((member for member in members if _may_hold(member, value)), members[0])
    origin = kind.origin
    if origin in (Any, object, type(None)) or not isinstance(origin, type):  # the value must speak for itself
        if isinstance(value, list):
            raise ValueError("a field that holds several values has an annotation that does not say in what")
        if not isinstance(value, dict):
            return value
        origin = Saved
    if origin in (bool, int, float, str):
        return origin(value)
    if issubclass(origin, np.generic):
        return float(value) if issubclass(origin, np.floating) else value
    if issubclass(origin, np.ndarray):
        array = np.array(value)
        return frozen(array, {"i": np.int64, "b": np.bool_}.get(array.dtype.kind, np.float64)).reshape(array.shape)
    if issubclass(origin, pa.Table):
        return pa.table({name: pa.array(labels, pa.large_string()) for name, labels in value})
    if not is_dataclass(origin) and issubclass(origin, Mapping | Sequence):
        return _decode_items(value, kind)
    if issubclass(origin, Saved):
        value = dict(value)
        origin = _find_kind(value.pop("kind"))
    return origin(**{name: _decode(item, field_type(origin, name)) for name, item in value.items()})


def _decode_items(value: list[Any], kind: Annotation) -> Any:
    origin = kind.origin
    if issubclass(origin, Mapping):
        keys, items = kind.part(0), kind.part(1)
        return {_decode(key, keys): _decode(item, items) for key, item in value}
    if names := getattr(origin, "_fields", None):
        return origin(*(_decode(item, field_type(origin, name)) for name, item in zip(names, value, strict=True)))
    if origin is tuple and kind.arguments and kind.arguments[-1] is not ...:
        return tuple(
            _decode(item, kind.part(place)) for place, item in zip(range(len(kind.arguments)), value, strict=True)
        )
    each = kind.part(0)
    return (list if origin is list else tuple)(_decode(item, each) for item in value)


def _find_kind(name: str) -> type:
    for model in registry.names():
        if name not in _KINDS:
            registry.model_class(model)  # a model's module defines its kinds
    if name not in _KINDS:
        raise ValueError(
            f"it holds a model of the kind {name!r}, which may need a newer fastcred, or the package that adds it"
        )
    return _KINDS[name]
