"""When and how a report was made. The folders of the author's machine are not the reviewer's business."""

import json
import os
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from datetime import UTC, date, datetime
from typing import Any

from fastcred import __version__
from fastcred.files import Place
from fastcred.models import registry
from fastcred.models.shared.fit import Fit
from fastcred.panel.engine.terms import Terms
from fastcred.support.errors import DataError
from fastcred.support.markup import Html, join, tag


def made_on() -> date:
    """Today, unless SOURCE_DATE_EPOCH asks for a page that can be made again byte for byte."""
    if not (seconds := os.environ.get("SOURCE_DATE_EPOCH")):
        return date.today()
    try:
        return datetime.fromtimestamp(int(seconds), UTC).date()
    except (ValueError, OverflowError, OSError):
        raise DataError(
            f"The environment variable SOURCE_DATE_EPOCH is {seconds!r}. Set it to the whole seconds since 1970, "
            "or unset it."
        ) from None


def byline(made: date, command: str | None, fit: Fit, terms: Terms | None) -> Html:
    start = f"Made on {made.isoformat()} with fastcred {__version__}"
    if command is not None:
        return join(f"{start}, by ", tag("code", command))
    calls = [*_fitting(fit), *([] if terms is None else [f"Terms({', '.join(_changed(Terms, vars(terms)))})"])]
    return join(
        f"{start}, from Python",
        *(join(joint, tag("code", call)) for joint, call in zip((": ", " and "), calls, strict=False)),
    )


def without_folders(text: str, places: Sequence[Place]) -> str:
    """A message, with these files and their folders called by their names alone."""
    names = {spelling: place.name for place in places for spelling in (str(place), place.path)}
    names |= {str(up): up.name for place in places for up in place.parents() if len(up.parts) > 2}
    for spelling in sorted(filter(text.__contains__, names), key=len, reverse=True):
        text = text.replace(spelling, names[spelling])
    return text


def _fitting(fit: Fit) -> list[str]:
    """The call that gives this fit, if that is known."""
    origin = fit._origin
    if origin is None or origin.model not in registry.names():
        return []
    model = registry.model_class(origin.model)
    settings = _changed(model, {name: json.loads(text) for name, text in origin.settings.items()})
    options: dict[str, Any] = {"by": list(origin.by)} | {name: json.loads(text) for name, text in origin.tariff.items()}
    for name in ("index", "development"):
        if options.get(name) and isinstance(options[name], list):
            options[name] = dict(options[name])
    given = [_keyword(name, value) for name, value in options.items() if value not in (None, [])]
    return [f"{model.__name__}({', '.join(settings)}).fit({', '.join(['panel', *given])})"]


def _changed(owner: Any, settings: Mapping[str, Any]) -> list[str]:
    defaults = {part.name: part.default for part in fields(owner)} if is_dataclass(owner) else {}
    return [
        _keyword(name, value)
        for name, value in settings.items()
        if (tuple(value) if isinstance(value, list) else value) != defaults.get(name, MISSING)
    ]


def _keyword(name: str, value: Any) -> str:
    spelled = repr(value)
    return f"{name}={spelled if len(spelled) <= 200 else textwrap.shorten(spelled, 200, placeholder=' …')}"
