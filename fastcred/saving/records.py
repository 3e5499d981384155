"""Turn records into plain JSON values and back. The schema gives their fields, and their annotations the types."""

import math
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.models import registry, solved  # noqa: F401  (no model in the registry defines its kind)
from fastcred.models.shared.fit import Fit
from fastcred.saving.migrations import migrate
from fastcred.saving.schema import FitOnTariff, saved_fields
from fastcred.support.annotations import Annotation, field_type
from fastcred.support.arrays import frozen
from fastcred.support.errors import DataError
from fastcred.support.saved import KINDS, Saved


def encode(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else encode(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # JSON has no infinity
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if isinstance(value, Mapping):
        return [[encode(key), encode(item)] for key, item in value.items()]  # pairs keep their order
    if isinstance(value, pa.Table):
        return list(map(list, value.to_pydict().items()))
    if is_dataclass(value) and not isinstance(value, type):
        record = FitOnTariff.of(value) if isinstance(value, Fit) and value._tariff else value
        kind = {"kind": record.kind} if isinstance(record, Saved) else {}
        return kind | {name: encode(getattr(record, field)) for name, field in saved_fields(type(record)).items()}
    raise DataError(
        f"The fit uses {getattr(value, '__name__', value)!r}, a Python function, and a model file holds no code. "
        "Fit with a built-in function such as 'cap:1000', or keep the fit with pickle."
    )


@dataclass(frozen=True)
class Reader:
    #: The format that the file is in.
    version: int

    def decode(self, value: Any, kind: Annotation) -> Any:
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
            return self._decode_items(value, kind)
        if issubclass(origin, Saved):
            value = dict(value)
            origin = _find_kind(value.pop("kind"))
        return self._decode_record(value, origin)

    def _decode_record(self, value: dict[str, Any], record: type) -> Any:
        known, value = saved_fields(record), migrate(record, value, self.version)
        if unknown := sorted(value.keys() - known.keys()):
            raise ValueError(f"{record.__name__} has no field {unknown[0]!r}, which may need a newer fastcred")
        found = record(
            **{known[name]: self.decode(item, field_type(record, known[name])) for name, item in value.items()}
        )
        return found.fit() if isinstance(found, FitOnTariff) else found

    def _decode_items(self, value: list[Any], kind: Annotation) -> Any:
        origin = kind.origin
        if issubclass(origin, Mapping):
            keys, items = kind.part(0), kind.part(1)
            return {self.decode(key, keys): self.decode(item, items) for key, item in value}
        if names := getattr(origin, "_fields", None):
            return origin(
                *(self.decode(item, field_type(origin, name)) for name, item in zip(names, value, strict=True))
            )
        if origin is tuple and kind.arguments and kind.arguments[-1] is not ...:
            return tuple(
                self.decode(item, kind.part(place))
                for place, item in zip(range(len(kind.arguments)), value, strict=True)
            )
        each = kind.part(0)
        return (list if origin is list else tuple)(self.decode(item, each) for item in value)


def _may_hold(kind: Annotation, value: Any) -> bool:
    """Whether a value of this type could have been written so."""
    origin = kind.origin
    if not isinstance(origin, type):
        return False
    if isinstance(value, dict):
        if issubclass(origin, Saved):
            return "kind" in value
        return is_dataclass(origin) and value.keys() <= saved_fields(origin).keys()
    if isinstance(value, list):
        return issubclass(origin, np.ndarray | pa.Table | Sequence | Mapping) and origin is not str
    return origin is (float if value in ("inf", "-inf", "nan") else type(value))


def _find_kind(name: str) -> type:
    for model in registry.names():
        if name not in KINDS:
            registry.model_class(model)  # a model's module defines its kinds
    if name not in KINDS:
        raise ValueError(
            f"it holds a model of the kind {name!r}, which may need a newer fastcred, or the package that adds it"
        )
    return KINDS[name]
