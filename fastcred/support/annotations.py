"""What a type annotation means, however Python or a library spells it."""

import inspect
import sys
import types
import typing
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastcred.support.arrays import Array, Floats

#: What an annotation in quotes may name although its module imports it for type checkers alone.
_USUAL_NAMES = vars(typing) | {"np": np, "numpy": np, "pa": pa, "NDArray": NDArray, "Array": Array, "Floats": Floats}


class Annotation(NamedTuple):
    """An annotation, whatever its spelling: a class or `Union`, and its arguments as they were written."""

    origin: Any
    arguments: tuple[Any, ...]
    #: Where the names in those arguments are defined, and what an alias's type variables stand for.
    module: str
    variables: dict[Any, "Annotation"]

    def part(self, place: int) -> "Annotation":
        return resolve(self.arguments[place] if self.arguments else Any, self.module, self.variables)

    def members(self) -> list["Annotation"]:
        if self.origin is not typing.Union:
            return [self]
        return [member for place in range(len(self.arguments)) for member in self.part(place).members()]


def resolve(annotation: Any, module: str, variables: dict[Any, Annotation]) -> Annotation:
    """See through quotes, aliases and wrappers. Arguments wait until a value needs them, as aliases may recur."""
    if isinstance(annotation, str | typing.ForwardRef):  # from a class's source, never from a file
        text = annotation if isinstance(annotation, str) else annotation.__forward_arg__
        try:
            annotation = eval(text, _USUAL_NAMES | getattr(sys.modules.get(module), "__dict__", {}))
        except NameError:
            annotation = Any
        return resolve(annotation, module, variables)
    if isinstance(annotation, typing.TypeVar):
        return variables.get(annotation) or resolve(annotation.__bound__ or Any, module, {})
    if isinstance(annotation, typing.NewType):
        return resolve(annotation.__supertype__, module, variables)
    origin, arguments = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if hasattr(origin, "__value__"):  # made by a `type` statement
        meanings = (resolve(argument, module, variables) for argument in arguments)
        return resolve(origin.__value__, origin.__module__, dict(zip(origin.__type_params__, meanings, strict=False)))
    if origin in (typing.Annotated, typing.Final):
        return resolve(arguments[0] if arguments else Any, module, variables)
    if origin is typing.Literal:
        origin, arguments = typing.Union, tuple(map(type, arguments))
    return Annotation(typing.Union if origin is types.UnionType else origin or type(None), arguments, module, variables)


@cache
def field_type(record: type, name: str) -> Annotation:
    for owner in record.__mro__:
        if name in (annotations := inspect.get_annotations(owner)):
            return resolve(annotations[name], owner.__module__, {})
    raise ValueError(f"{record.__name__} has no field {name!r}")
