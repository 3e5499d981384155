"""Read new data as the data of a saved fit was read, unless flags say otherwise."""

import shlex
from typing import Any

import click

from fastcred.cli.data_options import shown
from fastcred.cli.model_options import flag_of

_OF_PERIODS = ("period", "claims", "ratio", "counts", "blank_claims", "bad_weights")
_OF_TERMS = ("start", "end", "end_is", "as_of", "since")
_OF_CLAIMS = ("claim_size", "claim_date")
#: They mean something only beside the periods or the terms that they were given for.
_OF_DATES = ("period_unit", "year_start", "repeats")
#: Flags that answer the same question.
_RIVALS = {"claims": "ratio", "ratio": "claims", "weight": "no_weight", "no_weight": "weight"}


def fill_in_columns(options: dict[str, Any], fitted: Any) -> None:
    """Give the options that the user left out the values that the fit's own panel had."""
    if fitted._origin is None or options["data"] is None:
        return
    saved = fitted._origin.panel_keywords()
    saved["contract"] = list(saved["contract"])
    if saved.get("weight") is False:
        saved["no_weight"] = not saved.pop("weight")
    names = _names_in(options["data"], options, saved["contract"])
    left_out = {*_absent(saved, options, names), *(() if options["single_claims"] else _OF_CLAIMS)}
    if "start" not in saved:
        left_out.update((*_OF_PERIODS, *_OF_DATES) if options["start"] or options["end"] else ())
    elif any(options[name] for name in _OF_PERIODS) or "start" in left_out:
        left_out.update((*_OF_TERMS, *_OF_DATES, "no_weight"))
    if "period" in left_out and not options["period"]:
        left_out.update(_OF_DATES)
    left_out.update(name for name in saved if options[name] or options.get(_RIVALS.get(name, "")))
    taken = {name: value for name, value in saved.items() if name not in left_out}
    options.update(taken)
    if flags := [_spelled(name, value) for name, value in taken.items() if value not in (name, [name])]:
        click.echo(f"Note: The data is read as that of {shown(options['fitted'])} was: {' '.join(flags)}", err=True)


def _absent(saved: dict[str, Any], options: dict[str, Any], names: list[str] | None) -> list[str]:
    """Saved columns that the data lacks and can do without. The others stay, so that the error names them."""
    from fastcred.files import find_wide
    from fastcred.values.column_names import plain_name

    if names is None:
        return []

    def has(columns: str | list[str]) -> bool:
        return set(map(plain_name, [columns] if isinstance(columns, str) else columns)) <= set(map(plain_name, names))

    wide = find_wide(names) is not None
    values = wide or has("claims") or has("ratio") or bool(options["single_claims"])
    spared = {"contract": has("contract"), "period": wide or has("period"), "start": wide or has("period")}
    spared |= {"claims": values, "ratio": values, "weight": True, "counts": True}
    return [flag for flag in spared if flag in saved and spared[flag] and not has(saved[flag])]


def _names_in(data: str, options: dict[str, Any], expected: list[str]) -> list[str] | None:
    """None if the header cannot be read, of which the panel will tell."""
    from fastcred.files import open_table, place_of
    from fastcred.support.errors import DataError, collected_warnings
    from fastcred.values.options import ReadOptions

    reading = ReadOptions(**{name: options[name] for name in ("delimiter", "encoding", "sheet")})
    place = place_of(data)
    try:
        with collected_warnings():
            if place.is_file():
                return list(open_table(place, reading, expected).names)
            from fastcred.panel.cluster.pieces import open_pieces

            return list(open_pieces(place, reading, expected).names)
    except DataError:
        return None


def _spelled(name: str, value: Any) -> str:
    text = ",".join(value) if isinstance(value, list) else str(value)
    return flag_of(name) if value is True else f"{flag_of(name)} {shlex.quote(text)}"
