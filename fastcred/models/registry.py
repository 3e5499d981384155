"""Every model, under its name in the command. Each is imported only when it is used."""

import ast
import re
import sys
from functools import cache
from importlib.util import find_spec
from pkgutil import resolve_name
from typing import Any

from fastcred.support.errors import DataError

DEFAULT = "optimal"
ENTRY_POINTS = "fastcred.models"
#: An assignment in a class, with the lines that continue it.
_OPTIONS = r"    command_options\b[^=\n]*= *(.*\n(?:(?:     .*)?\n)*(?:    [})].*)?)"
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


def command_options(name: str) -> dict[str, dict[str, Any]]:
    """The model's `command_options`. They are read from its source if they can be, since an import takes a second."""
    module, _, title = _place(_all()[name]).partition(":")
    if module not in sys.modules and (written := _written_options(module, title)) is not None:
        return written
    return model_class(name).command_options


def _written_options(module: str, title: str) -> dict[str, dict[str, Any]] | None:
    spec: Any = find_spec(module)
    try:
        # Only the lines of that one statement are parsed, as whole modules would hold up every command.
        found = re.search(
            rf"^class {title}\b.*\n(?:(?: .*)?\n)*?{_OPTIONS}", spec.loader.get_source(module), re.MULTILINE
        )
        return ast.literal_eval(found[1]) if found else None
    except (AttributeError, ImportError, SyntaxError, TypeError, ValueError):  # computed or compiled
        return None


def _all() -> dict[str, str | type]:
    return _MODELS | {name: place for name, place in _installed().items() if name not in _MODELS}


@cache
def _installed() -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group=ENTRY_POINTS)}


def _place(model: str | type) -> str:
    return model if isinstance(model, str) else f"{model.__module__}:{model.__qualname__}"
