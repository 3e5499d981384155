"""The one way up the layers: results offer `plot`, `report`, `explain` and `save`, and do not know how."""

from pkgutil import resolve_name
from typing import Any

_SERVICES: dict[str, str] = {}


def provide(**services: str) -> None:
    """Say where each service lives, as "module:function". The package does so once, as it is imported."""
    _SERVICES.update(services)


def call(service: str, *arguments: Any) -> Any:
    return resolve_name(_SERVICES[service])(*arguments)
