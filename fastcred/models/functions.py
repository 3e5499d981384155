"""Functions of the claim. Built-in ones are named by text, such as "cap:1000", and so can be saved."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcred.arrays import Floats, frozen
from fastcred.block import Block
from fastcred.errors import DataError
from fastcred.ids import describe_id
from fastcred.models.storage import Saved

FunctionLike = str | Callable[[Any], Any]

_PLAIN: dict[str, Callable[[Floats], Any]] = {"identity": lambda x: x, "log1p": np.log1p}
_WITH_NUMBER: dict[str, Callable[[Floats, float], Any]] = {
    "cap": np.minimum,
    "excess": lambda x, retention: np.maximum(x - retention, 0.0),
    "large": lambda x, threshold: np.where(x > threshold, x, 0.0),
    "power": np.power,
    "indicator": np.greater,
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

    @property
    def is_identity(self) -> bool:
        return self.definition == "identity"

    def __str__(self) -> str:
        return getattr(self.definition, "__name__", str(self.definition))

    def __call__(self, ratios: Floats) -> Floats:
        """The values, which may be infinite or NaN."""
        with np.errstate(all="ignore"):
            if isinstance(self.definition, str):
                name, number = _parse(self.definition)
                return frozen(_PLAIN[name](ratios) if number is None else _WITH_NUMBER[name](ratios, number), float)
            try:
                values = np.asarray(self.definition(ratios.copy()), np.float64)
                if values.shape == ratios.shape:
                    return frozen(values)
            except (TypeError, ValueError):
                pass  # it takes one number at a time
            distinct, places = np.unique(ratios, return_inverse=True)
            return frozen(np.array([self._at(ratio) for ratio in distinct.tolist()], np.float64)[places])

    def _at(self, ratio: float) -> float:
        assert callable(self.definition)
        try:
            return float(self.definition(ratio))
        except (ValueError, ArithmeticError):  # how the math module says "not finite"
            return math.nan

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
    if isinstance(function, ClaimFunction):
        return function
    if isinstance(function, str):
        function = function.strip().lower()
    return ClaimFunction("identity" if function is None else function)


def _parse(text: Any) -> tuple[str, float | None]:
    name, _, number = str(text).partition(":")
    if name in _PLAIN and not number:
        return name, None
    try:
        value = float(number or _NUMBER_IF_UNSAID.get(name, ""))
    except ValueError:
        value = math.nan
    if name in _WITH_NUMBER and math.isfinite(value):
        return name, value
    known = ", ".join([*_PLAIN, *(f"{name}:NUMBER" for name in _WITH_NUMBER)])
    raise DataError(f"{text!r} is not a function of the claim. Give one of {known}, or a Python function.")
