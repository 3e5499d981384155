"""Read new data as the data of a saved fit was read, unless flags say otherwise."""

import shlex
from typing import Any

import click

from fastcred.cli.data_options import shown
from fastcred.cli.model_options import flag_of

_OF_PERIODS = ("period", "claims", "ratio", "counts")
_OF_TERMS = ("start", "end", "end_is", "as_of", "since")
_OF_CLAIMS = ("claim_size", "claim_date")
#: They mean something only beside the column of periods or of starts that they were given for.
_OF_DATES = ("period_unit", "year_start")
#: Flags that answer the same question.
_RIVALS = {"claims": "ratio", "ratio": "claims", "weight": "no_weight", "no_weight": "weight"}


def fill_in_columns(options: dict[str, Any], fitted: Any) -> None:
    """A saved name is used only where the data has that column, so a file with the usual names needs no flags."""
    if fitted._origin is None or options["data"] is None:
        return
    saved = fitted._origin.panel_keywords()
    saved["contract"] = list(saved["contract"])
    if saved.get("weight") is False:
        del saved["weight"]
        saved["no_weight"] = True
    saved = {name: value for name, value in saved.items() if not (options[name] or options.get(_RIVALS.get(name, "")))}
    for name in _unsuited(saved, options):
        saved.pop(name, None)
    options.update(saved)
    if flags := [_spelled(name, value) for name, value in saved.items() if value not in (name, [name])]:
        click.echo(f"Note: The data is read as that of {shown(options['fitted'])} was: {' '.join(flags)}", err=True)


def _unsuited(saved: dict[str, Any], options: dict[str, Any]) -> list[str]:
    from fastcred.values.column_names import find_column

    names = _names_in(options["data"], options, [*saved.get("contract", ())])

    def absent(flag: str) -> bool:
        columns = saved[flag] if flag == "contract" else [saved[flag]]
        return names is not None and not all(find_column(column, names) for column in columns)

    def has(column: str) -> bool:
        return names is not None and find_column(column, names) is not None

    unsuited: list[str] = []
    usual = {"contract": has("contract"), "period": has("period"), "weight": has("weight"), "counts": True}
    usual |= dict.fromkeys(("claims", "ratio"), has("claims") or has("ratio") or bool(options["single_claims"]))
    # A usual name is found without help, and a wide table has it in other forms.
    unsuited += [
        flag for flag in usual if flag in saved and absent(flag) and (usual[flag] or saved[flag] in (flag, [flag]))
    ]
    if options["start"] or options["end"]:
        unsuited += _OF_PERIODS
    elif any(options[name] for name in _OF_PERIODS) or ("start" in saved and absent("start") and has("period")):
        unsuited += [*_OF_TERMS, *((*_OF_DATES, "no_weight") if "start" in saved else ())]
    if "period" in unsuited and "period" in saved and not (options["start"] or options["end"]):
        unsuited += _OF_DATES
    if not options["single_claims"]:
        unsuited += _OF_CLAIMS
    return unsuited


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
