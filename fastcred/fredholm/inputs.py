"""Turn what users pass into numbers, or say why not."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError

#: A function of a claim, its values on a table's points, or None for the claim itself.
Target = Callable[..., Any] | Any


def as_floats(values: Any, name: str) -> Floats:
    """Masked and missing entries become NaN."""
    try:
        if hasattr(values, "iloc"):
            return values.to_numpy(np.float64, na_value=np.nan)
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be an array of real numbers, with rows of equal length ({error}).") from None


def as_count(value: Any, name: str) -> int:
    whole = isinstance(value, Real) and not isinstance(value, bool) and 1 <= float(value) < 2**62 and value % 1 == 0
    if not whole:
        raise DataError(f"{name} is {value!r}. Give a whole number from 1 up.")
    return int(value)


def as_histories(histories: Any) -> Floats:
    """One history, or one a row. Short rows of a list are padded with NaN."""
    if isinstance(histories, list | tuple) and histories and all(hasattr(row, "__len__") for row in histories):
        lengths = np.fromiter(map(len, histories), int)
        if lengths.min() < lengths.max():
            padded = np.full((len(lengths), lengths.max()), np.nan)
            padded[np.arange(lengths.max()) < lengths[:, None]] = as_floats(np.concatenate(histories), "history")
            return padded
    claims = np.atleast_1d(as_floats(histories, "history"))
    if claims.ndim > 2:
        raise DataError(f"history has {claims.ndim} dimensions. Give one history, or a row for each contract.")
    return claims


def check_entries(entries: Array, name: str, first_row: int = 0) -> None:
    """Refuse the first entry that cannot be a probability."""
    bad = ~((entries >= 0) & (entries < np.inf))
    if bad.any():
        place = [int(index) for index in np.unravel_index(bad.argmax(), bad.shape)]
        raise bad_entry(name, [place[0] + first_row, *place[1:]], entries[tuple(place)])


def bad_entry(name: str, place: list[int], entry: float) -> DataError:
    fault = "negative" if entry < 0 else "not finite"
    return DataError(f"{name}{place} is {entry:g}, which is {fault}. Correct it, or put 0 for what cannot happen.")


def call_singly(function: Callable[..., Any], *arguments: Floats) -> Floats:
    """For a function that takes no arrays. NaN where its arithmetic fails, as NumPy would give."""

    def call(*numbers: float) -> float:
        try:
            return np.asarray(function(*map(np.float64, numbers)), np.float64).item()
        except (ArithmeticError, ValueError):
            return np.nan

    return np.vectorize(call, otypes=[np.float64])(*arguments)


def apply_target(target: Target, claims: Floats) -> Floats:
    """f₀ at these claims, unchecked."""
    if target is None:
        return claims
    if not callable(target):
        given = as_floats(target, "target")
        if given.shape != claims.shape:
            raise DataError(f"target has the shape {given.shape}. Give a function, or {len(claims):,} numbers.")
        return given
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(target(claims.copy()), np.float64)
        except (TypeError, ValueError):
            return call_singly(target, claims)
        return values if values.shape == claims.shape else call_singly(target, claims)


def checked_target(target: Target, claims: Floats, possible: Any = True) -> Floats:
    """f₀ at these claims, and 0 at those that cannot happen."""
    values = np.where(possible, apply_target(target, claims), 0.0)
    if not np.isfinite(values).all():
        at = np.isfinite(values).argmin()
        raise DataError(f"target is {values[at]} at the claim {claims[at]:g}. It must be finite for every claim.")
    return values
