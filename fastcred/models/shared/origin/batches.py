"""Read a batch, which is new data for a fit to price, as the fit's own data were read."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fastcred.files import find_wide, open_table, place_of
from fastcred.models.shared.origin.record import Origin
from fastcred.panel import Panel
from fastcred.panel.intake.sources import PandasSource, is_dask, is_path, open_frame
from fastcred.support.errors import DataError, collected_warnings
from fastcred.values.column_names import plain_name
from fastcred.values.options import FITTED_STYLE, ReadOptions

_OF_PERIODS = ("period", "claims", "ratio", "counts", "blank_claims", "bad_weights")
_OF_TERMS = ("start", "end", "end_is", "as_of", "since", "weight_is")
_OF_CLAIMS = ("claim_size", "claim_date", "claim_id")
#: They mean something only beside the periods or the terms that they were given for.
_OF_DATES = ("period_unit", "year_start", "repeats")
#: Keywords that answer the same question.
_RIVALS = {"claims": "ratio", "ratio": "claims", "weight": "no_weight"}


def open_batch(origin: Origin | None, batch: Any) -> Panel:
    """From a frame or a path, or a pair of them with the single claims second. A panel stays as it is."""
    if isinstance(batch, Panel):
        return batch
    data, claims = batch if isinstance(batch, tuple) and len(batch) == 2 else (batch, None)
    if not (is_path(data) or is_dask(data)):
        data = open_frame(data).frame  # a stream or a lazy frame is read only once
    keywords = {} if origin is None else saved_keywords(origin, data, {"single_claims": claims is not None})
    if claims is None and origin is not None and not {"claims", "ratio"} & origin.reading.keys():
        raise DataError("The fit took its claims from a table of their own. Give a pair: (policies, claims).")
    with in_style_of(origin):
        if "start" in keywords:
            return Panel.from_policies(data, claims, **keywords)
        return Panel(data, single_claims=claims, **keywords)


@contextmanager
def in_style_of(origin: Origin | None) -> Iterator[None]:
    """Panels that are opened meanwhile read doubtful periods and dates as this fit's panel did."""
    token = FITTED_STYLE.set(origin.periods if origin else None)
    try:
        yield
    finally:
        FITTED_STYLE.reset(token)


def saved_keywords(origin: Origin, data: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of the fit's own panel that apply to `data`, but for those that the user has `given` anew."""
    saved = origin.panel_keywords()
    saved |= {name: list(saved[name]) for name in ("contract", "latest") if name in saved}
    names = _names_in(data, given, saved["contract"])
    left_out = {*_absent(saved, given, names), *(() if given["single_claims"] else _OF_CLAIMS)}
    if "start" not in saved:
        left_out.update((*_OF_PERIODS, *_OF_DATES) if given.get("start") or given.get("end") else ())
    elif any(given.get(name) for name in _OF_PERIODS if name not in saved) or "start" in left_out:
        left_out.update((*_OF_TERMS, *_OF_DATES, *(["weight"] if saved.get("weight") is False else [])))
    elif given["single_claims"]:
        left_out.update(("claims", "counts", "blank_claims"))
    if "period" in left_out and not given.get("period"):
        left_out.update(_OF_DATES)
    left_out.update(name for name in saved if given.get(name) or given.get(_RIVALS.get(name, "")))
    return {name: value for name, value in saved.items() if name not in left_out}


def _absent(saved: dict[str, Any], given: Mapping[str, Any], names: list[str] | None) -> list[str]:
    """Saved columns that the data lacks and can do without. The others stay, so that the error names them."""
    if names is None:
        return []

    def has(columns: str | list[str]) -> bool:
        return set(map(plain_name, [columns] if isinstance(columns, str) else columns)) <= set(
            map(plain_name, names or ())
        )

    if "period" not in saved or not has("period"):
        layout = find_wide(names, saved.get("claims") or saved.get("ratio"), saved.get("weight"))
        names = names if layout is None else layout.long_names(names)
    wide = find_wide(names) is not None
    values = wide or has("claims") or has("ratio") or bool(given["single_claims"])
    spared = {"contract": has("contract"), "period": wide or has("period"), "start": wide or has("period")}
    spared |= {"claims": values, "ratio": values, "weight": True, "counts": True}
    return [name for name in spared if saved.get(name) and spared[name] and not has(saved[name])]


def _names_in(data: Any, given: Mapping[str, Any], expected: list[str]) -> list[str] | None:
    """None if the header cannot be read, of which the panel will tell."""
    if not is_path(data):
        return (PandasSource(data._meta) if is_dask(data) else open_frame(data)).names
    reading = ReadOptions(**{name: given[name] for name in ("delimiter", "encoding", "sheet") if name in given})
    place = place_of(data)
    try:
        with collected_warnings():
            if place.is_file():
                return list(open_table(place, reading, expected).names)
            from fastcred.panel.cluster.pieces import open_pieces

            return list(open_pieces(place, reading, expected).names)
    except DataError:
        return None
