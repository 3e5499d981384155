"""Every model, under its name in the command. Each is imported only when it is used."""

from functools import cache
from pkgutil import resolve_name
from typing import Any

from fastcred.models.command_options import BUILT_IN, Options
from fastcred.support.errors import DataError

DEFAULT = "optimal"
ENTRY_POINTS = "fastcred.models"
_MODELS: dict[str, str | type] = {
    "optimal": "fastcred.models.optimal.model:OptimalSemilinear",
    "evolutionary": "fastcred.models.evolutionary.model:Evolutionary",
    "buhlmann-straub": "fastcred.models.buhlmann_straub:BuhlmannStraub",
    "semilinear": "fastcred.models.semilinear.model:Semilinear",
    "hierarchical": "fastcred.models.hierarchical.model:Hierarchical",
    "iterative": "fastcred.models.iterative.model:Iterative",
    "crossed": "fastcred.models.crossed.model:Crossed",
    "hachemeister": "fastcred.models.hachemeister.model:Hachemeister",
    "limited-fluctuation": "fastcred.models.limited_fluctuation:LimitedFluctuation",
}


def register(name: str, model: str | type) -> None:
    """Add a model's class, or its place as "module:Class". Installed packages use an entry point instead."""
    if _place(_MODELS.get(name, model)) != _place(model):
        raise DataError(f"The name {name!r} belongs to {_place(_MODELS[name])}. Register the model under another.")
    _MODELS[name] = model


def names() -> list[str]:
    return list(_all())


def model_class(name: str) -> Any:
    model = _all()[name]
    return resolve_name(model) if isinstance(model, str) else model


def name_of(model: type) -> str | None:
    return next((name for name, known in _all().items() if _place(known) == _place(model)), None)


def command_options(name: str) -> Options:
    """A built-in model is not imported for them, since that takes a second."""
    return BUILT_IN[name] if name in BUILT_IN else model_class(name).command_options


def _all() -> dict[str, str | type]:
    return _MODELS | {name: place for name, place in _installed().items() if name not in _MODELS}


@cache
def _installed() -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group=ENTRY_POINTS)}


def _place(model: str | type) -> str:
    return model if isinstance(model, str) else f"{model.__module__}:{model.__qualname__}"
