"""Read new data as the data of a saved fit was read, unless flags say otherwise."""

import shlex
from typing import Any

import click

from fastcred.cli.data_options import shown
from fastcred.cli.model_options import flag_of


def fill_in_columns(options: dict[str, Any], fitted: Any) -> None:
    """Give the options that the user left out the values that the fit's own panel had."""
    from fastcred.models.shared.origin.batches import in_style_of, saved_keywords

    if fitted._origin is None or options["data"] is None:
        return
    click.get_current_context().with_resource(in_style_of(fitted._origin))
    taken = saved_keywords(fitted._origin, options["data"], options)
    if taken.get("claim_size", "") is None:
        taken["claim_size"] = "none"
    if taken.get("weight") is False:
        taken["no_weight"] = not taken.pop("weight")
    options.update(taken)
    if flags := [_spelled(name, value) for name, value in taken.items() if value not in (name, [name])]:
        click.echo(f"Note: The data is read as that of {shown(options['fitted'])} was: {' '.join(flags)}", err=True)


def _spelled(name: str, value: Any) -> str:
    text = ",".join(value) if isinstance(value, list) else str(value)
    return flag_of(name) if value is True else f"{flag_of(name)} {shlex.quote(text)}"
