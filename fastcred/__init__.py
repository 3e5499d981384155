"""Credibility premiums for insurance experience rating."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastcred.errors import DataError, FastcredWarning

__version__ = "0.1.0"

if TYPE_CHECKING:
    pass

# Names load on first use, so that the command's help does not wait for numba.
_HOMES: dict[str, str] = {}

__all__ = ["DataError", "FastcredWarning"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastcred' has no attribute {name!r}")
    return getattr(import_module(f"fastcred.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
