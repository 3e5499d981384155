"""Functions of the claim. Built-in ones are named by text, such as "cap:1000", and so can be saved."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.ids.identity import describe_id
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.saved import Saved

FunctionLike = str | Callable[[Any], Any]

#: Each built-in, and how its numbers are written.
_BUILT_IN: dict[str, tuple[Callable[..., Any], str]] = {
    "identity": (lambda x: x, ""),
    "log1p": (np.log1p, ""),
    "cap": (np.minimum, ":NUMBER"),
    "excess": (lambda x, retention: np.maximum(x - retention, 0.0), ":NUMBER"),
    "layer": (lambda x, limit, retention: np.clip(x - retention, 0.0, limit), ":LIMITxsRETENTION"),
    "large": (lambda x, threshold: np.where(x > threshold, x, 0.0), ":NUMBER"),
    "power": (np.power, ":NUMBER"),
    "indicator": (np.greater, ":NUMBER"),
}
#: Each built-in as rating tables have it: its formula, its words, and the names of its numbers.
_SPELLED = {
    "identity": ("{x}", "{x}", ()),
    "log1p": ("ln(1 + {x})", "the logarithm of 1 plus {x}", ()),
    "cap": ("min({x}, {cap})", "{x}, up to the cap", ("cap",)),
    "excess": ("max({x} - {retention}, 0)", "{x} in excess of the retention", ("retention",)),
    "layer": ("min(max({x} - {retention}, 0), {limit})", "the part of {x} in the layer", ("limit", "retention")),
    "large": ("if({x} > {threshold}, {x}, 0)", "{x} if it is above the threshold, and else 0", ("threshold",)),
    "power": ("{x} ^ {exponent}", "{x} to the power of the exponent", ("exponent",)),
    "indicator": ("({x} > {threshold})", "1 if {x} is above the threshold, and else 0", ("threshold",)),
}
_NUMBER_IF_UNSAID = {"indicator": "0"}


@dataclass(frozen=True)
class ClaimFunction(Saved):
    kind = "function"

    #: A built-in's text, or the user's own function.
    definition: str | Callable[[Any], Any]

    def __post_init__(self) -> None:
        if not callable(self.definition):
            _parse(self.definition)
        elif required_arguments(self.definition) > 1:
            raise DataError(f"The function {self} takes several arguments. Here it must take the claim alone.")

    @property
    def is_identity(self) -> bool:
        return self.definition == "identity"

    def __str__(self) -> str:
        return getattr(self.definition, "__name__", str(self.definition))

    def __call__(self, ratios: Floats) -> Floats:
        """The values, which may be infinite or NaN."""
        if self.is_identity:
            return frozen(ratios, float)
        if callable(self.definition):
            return call_on_columns(self.definition, ratios)
        name, numbers = _parse(self.definition)
        with np.errstate(all="ignore"):
            return frozen(_BUILT_IN[name][0](ratios, *numbers), float)

    def spelled_out(self) -> tuple[str, str, dict[str, float]]:
        """A built-in's formula and words, with places for its argument x and its numbers; and those numbers."""
        name, numbers = _parse(self.definition)
        formula, words, names = _SPELLED[name]
        return formula, words, dict(zip(names, numbers, strict=True))

    def of(self, block: Block) -> Floats:
        """The function of each row's ratio, refused unless it is finite."""
        if self.is_identity:
            return block.ratio
        values = self(block.ratio)
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).argmin())
            raise DataError(
                f"The function {self} is not finite at {block.ratio[row]:g}, a ratio of contract "
                f"{describe_id(block.ids, int(block.owner[row]))}. Choose a function defined for every ratio."
            )
        return values

    def applied_to(self, block: Block) -> Block:
        return block if self.is_identity else block.with_ratio(self.of(block))


def as_function(function: FunctionLike | None) -> ClaimFunction:
    if function is None:
        return _IDENTITY
    if isinstance(function, ClaimFunction):
        return function
    if isinstance(function, str):
        function = function.strip().lower()
    return ClaimFunction(function)


def required_arguments(function: Callable[..., Any]) -> int:
    if isinstance(function, np.ufunc):
        return function.nin
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # some compiled functions do not say
        return 1
    return sum(part.default is part.empty and part.kind <= part.POSITIONAL_OR_KEYWORD for part in parameters)


def call_on_columns(function: Callable[..., Any], *columns: Floats) -> Floats:
    """A user's function of each row, whether it takes arrays or one number at a time."""
    if not columns[0].size:
        return frozen(np.empty(columns[0].shape))
    with np.errstate(all="ignore"):
        values = _call_on_arrays(function, columns)
        if values is not None:
            _refuse_pooling(function, columns, values)
            return frozen(values)
        # Complex numbers let a pair be sorted as one value.
        keys = columns[0] if len(columns) == 1 else columns[0] + 1j * columns[1]
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        distinct = zip(*(column.ravel()[firsts].tolist() for column in columns), strict=True)
        return frozen(np.array([_call_on_numbers(function, row) for row in distinct], np.float64)[places])


def _call_on_arrays(function: Callable[..., Any], columns: tuple[Floats, ...]) -> Floats | None:
    try:
        values = np.asarray(function(*(column.copy() for column in columns)), np.float64)
    except (TypeError, ValueError, AttributeError):
        return None
    return values if values.shape == columns[0].shape else None


def _call_on_numbers(function: Callable[..., Any], row: tuple[float, ...]) -> float:
    try:
        return float(function(*row))
    except (ValueError, ArithmeticError):  # how the math module says "not finite"
        return math.nan


def _refuse_pooling(function: Callable[..., Any], columns: tuple[Floats, ...], values: Floats) -> None:
    """One such as x / x.mean() would make a premium depend on which contracts share its block."""
    for row in {int(columns[-1].argmin()), int(columns[-1].argmax())}:
        alone = _call_on_arrays(function, tuple(column.ravel()[row : row + 1] for column in columns))
        if alone is not None and not np.isclose(alone[0], values.flat[row], 1e-6, 1e-12, equal_nan=True):
            raise DataError(
                f"The function {getattr(function, '__name__', function)} gives {alone[0]:g} for the value "
                f"{columns[-1].flat[row]:g} alone and {values.flat[row]:g} for it among others. It must treat each "
                "value by itself: work out any mean or quantile beforehand."
            )


def _parse(text: Any) -> tuple[str, list[float]]:
    name, _, written = str(text).partition(":")
    written = written or _NUMBER_IF_UNSAID.get(name, "")
    try:
        numbers = [float(part) for part in written.split("xs")] if written else []
    except ValueError:
        numbers = [math.nan]
    if isinstance(text, str) and name in _BUILT_IN and all(map(math.isfinite, numbers)):
        form = _BUILT_IN[name][1]
        if len(numbers) == bool(form) + form.count("xs") and (name != "layer" or numbers[0] > 0):
            return name, numbers
    if name in ("count", "claims") or written == "auto":
        raise DataError(f"{str(text)!r} is for fitting a Semilinear model. Here give a function such as 'cap:1000'.")
    known = ", ".join(name + form for name, (_, form) in _BUILT_IN.items())
    raise DataError(f"{text!r} is not a function of the claim. Give one of {known}, or a Python function.")


_IDENTITY = ClaimFunction("identity")
