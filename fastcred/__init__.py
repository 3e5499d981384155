"""Credibility premiums for insurance experience rating."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastcred.support.errors import DataError, FastcredWarning

__version__ = "0.1.0"

if TYPE_CHECKING:
    from fastcred.evaluation.backtest import backtest
    from fastcred.examples import thyrion
    from fastcred.fredholm import FinitePortfolio, JointDensity, JointTable, solve
    from fastcred.models.buhlmann_straub import BuhlmannStraub
    from fastcred.models.crossed.model import Crossed
    from fastcred.models.hachemeister.model import Hachemeister
    from fastcred.models.hierarchical.model import Hierarchical
    from fastcred.models.iterative.model import Iterative
    from fastcred.models.optimal.model import OptimalSemilinear
    from fastcred.models.semilinear.model import Semilinear
    from fastcred.models.shared.fit import load
    from fastcred.panel import Panel
    from fastcred.simulation import simulate

# Names load on first use, so that the command's help does not wait for numba.
_HOMES = {
    "BuhlmannStraub": "models.buhlmann_straub",
    "Crossed": "models.crossed.model",
    "FinitePortfolio": "fredholm",
    "Hachemeister": "models.hachemeister.model",
    "Hierarchical": "models.hierarchical.model",
    "Iterative": "models.iterative.model",
    "JointDensity": "fredholm",
    "JointTable": "fredholm",
    "OptimalSemilinear": "models.optimal.model",
    "Panel": "panel",
    "Semilinear": "models.semilinear.model",
    "backtest": "evaluation.backtest",
    "load": "models.shared.fit",
    "simulate": "simulation",
    "solve": "fredholm",
    "thyrion": "examples",
}

__all__ = [
    "BuhlmannStraub",
    "Crossed",
    "DataError",
    "FastcredWarning",
    "FinitePortfolio",
    "Hachemeister",
    "Hierarchical",
    "Iterative",
    "JointDensity",
    "JointTable",
    "OptimalSemilinear",
    "Panel",
    "Semilinear",
    "backtest",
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
