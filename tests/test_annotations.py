"""A saved record comes back whichever way its annotations are spelled."""

import math
import sys
import types

import numpy as np
import pytest

import fastcred as fc
from fastcred.files import place_of
from fastcred.saving import files, records
from fastcred.support import saved

SOURCE = """
{future}
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, NamedTuple, NewType, Optional
import numpy as np
import numpy.typing as npt
from fastcred.support.saved import Saved

Rate = NewType("Rate", float)
class Band(NamedTuple):
    limit: float
    name: str
{aliases}

@dataclass
class Record(Saved):
    kind = "annotated record"
    helper: ClassVar["ImportedForTypeCheckers"] = None
    value: {annotation}
"""
ALIASES = """
type Curve = npt.NDArray[np.float64]
type Many[T] = tuple[T, ...]
type Maybe[T] = T | None
type Tree = float | tuple[Tree, ...]
"""
CURVE = np.array([1.5, math.inf])
SPELLINGS = [
    *((name, CURVE) for name in ("np.ndarray", "npt.NDArray", "npt.NDArray[np.float64]", "'NDArray[np.float64]'")),
    *((name, value) for name in ("None | np.ndarray", "Optional['np.ndarray']") for value in (CURVE, None)),
    *(("float | str | None", value) for value in (2.5, math.inf, "poisson", None)),
    *(("int | tuple[float, ...]", value) for value in (3, (0.5, 2.0))),
    ("npt.NDArray[np.bool_]", np.array([True, False])),
    ("Annotated[Rate, 'per year']", math.inf),
    ("Literal['low', 'high']", "low"),
    ("typing.Tuple[int, 'Band']", (1, (math.inf, "top"))),
    ("Mapping[str, list[float]]", {"a": [math.inf]}),
    ("Sequence[str]", ("a", "b")),
    ("np.float64", 2.5),
    ("typing.Any", "text"),
]
ALIASED = [("Curve | None", CURVE), ("Many[Maybe[Curve]]", (CURVE, None)), ("Tree", (1.0, (math.inf, (2.0,))))]
NEWER = pytest.mark.skipif(sys.version_info < (3, 12), reason="the type statement came with Python 3.12")


def round_trip(annotation, value, path, monkeypatch, future=""):
    module = types.ModuleType("outside_model")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    kinds = dict(saved.KINDS)
    monkeypatch.setattr(saved, "KINDS", kinds)
    monkeypatch.setattr(records, "KINDS", kinds)
    aliases = ALIASES if sys.version_info >= (3, 12) else ""
    exec(SOURCE.format(future=future, aliases=aliases, annotation=annotation), vars(module))
    files.save(module.Record(value), place_of(path))
    return files.read(place_of(path)).value


@pytest.mark.parametrize("future", ["", "from __future__ import annotations"], ids=["objects", "text"])
@pytest.mark.parametrize(("annotation", "value"), [*SPELLINGS, *(pytest.param(*case, marks=NEWER) for case in ALIASED)])
def test_a_field_comes_back_as_it_was(annotation, value, future, tmp_path, monkeypatch):
    found = round_trip(annotation, value, tmp_path / "model.json", monkeypatch, future)
    assert repr(found).replace("Band(limit=inf, name=", "(inf, ") == repr(value)


def test_a_list_of_unknown_type_is_not_guessed_at(tmp_path, monkeypatch):
    with pytest.raises(fc.DataError, match="annotation"):
        round_trip("'Unknown'", {"a": 1.0}, tmp_path / "model.json", monkeypatch)
