"""Call a user's density in the fastest way that gives its own answers."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from fastcred.fredholm.inputs import call_singly
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError
from fastcred_kernels.fredholm.densities import compile_density


class Pdf:
    """Gives pdf(x[i], y[i, j]), or pdf(x[i], y[j]) for a flat y. This one calls it a pair at a time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def unchecked(self, x: Floats, y: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return call_singly(self.function, x[:, None], y)

    def __call__(self, x: Floats, y: Floats) -> Floats:
        values = self.unchecked(x, y)
        if not (values.min() >= 0 and values.max() < np.inf):
            # A difference of two terms can fall just below zero.
            bad = ~((values >= -1e-13 * np.abs(values).max(axis=1, keepdims=True)) & (values < np.inf))
            if bad.any():
                faults = bad & ~np.isfinite(values)
                i, j = np.argwhere(faults if faults.any() else bad)[0]
                raise bad_density(x[i], np.broadcast_to(y, values.shape)[i, j], values[i, j])
            values = values.clip(0)
        return values

    def diagonal(self, x: Floats) -> Floats:
        """pdf(x, x), unchecked."""
        return self.unchecked(x, x[:, None])[:, 0]

    def agrees(self, x: Floats, y: Floats) -> bool:
        """Whether plain calls give the same at these pairs, where they give anything."""
        try:
            plain = Pdf(self.function).unchecked(x, y[:, None])
        except (TypeError, IndexError, AttributeError):
            return True  # it takes nothing but arrays
        known = np.isfinite(plain)
        return np.allclose(self.unchecked(x, y[:, None])[known], plain[known], rtol=1e-9, atol=1e-300)


class _OnArrays(Pdf):
    def unchecked(self, x: Floats, y: Floats) -> Floats:
        first, second = np.broadcast_arrays(x[:, None], y)
        with np.errstate(all="ignore"):
            values = self.function(first.flatten(), second.flatten())
        return np.array(values, np.float64).reshape(first.shape)


class _Compiled(Pdf):
    def __init__(self, function: Callable[..., Any], fill: Callable[..., None]) -> None:
        super().__init__(function)
        self._fill = fill

    def unchecked(self, x: Floats, y: Floats) -> Floats:
        values = np.empty((len(x), y.shape[-1]))
        self._fill(np.array(x), np.array(y, ndmin=2, order="C"), values)
        return values


def ways_to_call(function: Callable[..., Any], trial: Floats) -> Iterator[Pdf]:
    """From the fastest to the surest. `trial` has a few claims in the support."""
    plain = getattr(function, "py_func", function)
    if inspect.isfunction(plain):
        # Numba freezes the globals that a function reads. So they are part of the key, and if a loop that
        # was kept still disagrees with the function, the next one is compiled afresh.
        kept = _kept_loop(plain.__code__, _constants(plain))
        fresh = not kept
        if fresh:
            kept.append(_compile(plain))
        if kept[0] is not None:
            yield _Compiled(plain, kept[0])
            if not fresh and (fill := _compile(plain)) is not None:
                kept[0] = fill
                yield _Compiled(plain, fill)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _OnArrays(function).unchecked(trial, trial)
    except Exception:  # any fault of the function's own comes again below
        pass
    else:
        yield _OnArrays(function)
    yield Pdf(function)


def call_on_pairs(function: Callable[..., Any], x: Floats, y: Floats) -> Floats:
    """Unchecked, and with no compiling."""
    try:
        return _OnArrays(function).unchecked(x, y)
    except (TypeError, ValueError):
        return Pdf(function).unchecked(x, y)


def bad_density(x: float, y: float, value: float) -> DataError:
    return DataError(
        f"pdf({x:.9g}, {y:.9g}) is {value:g}. A density must be finite and not negative inside its support. "
        "Correct it or narrow the support; if its terms overflow, add their logarithms instead."
    )


@lru_cache(maxsize=32)
def _kept_loop(code: Any, constants: tuple[Any, ...]) -> list[Any]:
    return []


def _constants(function: Any) -> tuple[Any, ...]:
    def key(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.dtype.str, value.shape, value.tobytes()
        if isinstance(value, tuple):
            return tuple(map(key, value))
        return value if isinstance(value, int | float | np.number) or inspect.isroutine(value) else id(value)

    found = inspect.getclosurevars(function)
    return key((*found.nonlocals.values(), *found.globals.values(), function.__defaults__))


def _compile(function: Callable[..., Any]) -> Callable[..., None] | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return compile_density(function)
    except Exception:  # numba has many ways to say that it cannot
        return None
