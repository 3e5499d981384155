"""Credibility premiums for insurance experience rating."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastcred.errors import DataError, FastcredWarning

__version__ = "0.1.0"

if TYPE_CHECKING:
    from fastcred.examples import thyrion
    from fastcred.fredholm import FinitePortfolio, JointDensity, JointTable, solve
    from fastcred.models.base import load
    from fastcred.models.buhlmann_straub import BuhlmannStraub
    from fastcred.models.optimal.model import OptimalSemilinear
    from fastcred.panel import Panel
    from fastcred.simulation import simulate

# Names load on first use, so that the command's help does not wait for numba.
_HOMES = {
    "BuhlmannStraub": "models.buhlmann_straub",
    "FinitePortfolio": "fredholm",
    "JointDensity": "fredholm",
    "JointTable": "fredholm",
    "OptimalSemilinear": "models.optimal.model",
    "Panel": "panel",
    "load": "models.base",
    "simulate": "simulation",
    "solve": "fredholm",
    "thyrion": "examples",
}

__all__ = [
    "BuhlmannStraub",
    "DataError",
    "FastcredWarning",
    "FinitePortfolio",
    "JointDensity",
    "JointTable",
    "OptimalSemilinear",
    "Panel",
    "load",
    "simulate",
    "solve",
    "thyrion",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastcred' has no attribute {name!r}")
    return getattr(import_module(f"fastcred.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
