"""The options that choose a model and its settings."""

from collections.abc import Sequence
from typing import Any

import click

import fastcred
from fastcred.cli.data_options import list_option, stacked

#: Each model's class, the settings that it takes, and the one that it cannot do without.
MODELS: dict[str, tuple[str, tuple[str, ...], str | None]] = {
    "optimal": ("OptimalSemilinear", ("target", "knots", "penalty", "smoothing"), None),
    "buhlmann-straub": ("BuhlmannStraub", ("method",), None),
    "semilinear": ("Semilinear", ("functions", "target"), "functions"),
    "hierarchical": ("Hierarchical", ("levels", "method", "function", "target", "formula"), "levels"),
    "iterative": ("Iterative", ("criteria", "method"), "criteria"),
    "crossed": ("Crossed", ("criteria",), "criteria"),
    "hachemeister": ("Hachemeister", ("method", "regressors", "form", "at"), None),
}
SETTINGS = tuple(dict.fromkeys(name for _, names, _ in MODELS.values() for name in names))


def _read_knots(context: click.Context, option: click.Parameter, text: str | None) -> int | list[float] | None:
    try:
        return None if text is None else int(text) if text.isdecimal() else [float(x) for x in text.split(",")]
    except ValueError:
        raise click.BadParameter("Give a number of knots, such as 12, or ratios, such as 0,100,1000.") from None


def _read_at(context: click.Context, option: click.Parameter, text: str | None) -> str | dict[str, float] | None:
    if text is None or "=" not in text:
        return text
    try:
        return {name.strip(): float(value) for name, value in (pair.split("=") for pair in text.split(","))}
    except ValueError:
        raise click.BadParameter("Give a period, such as 2027, or values, such as age=40,index=1.1.") from None


setting_options = stacked(
    click.option("--method", type=click.Choice(["buhlmann-gisler", "ohlsson", "iterative"]), help="The estimator."),
    click.option("--target", metavar="FUNCTION", help="What to forecast, such as excess:50000."),
    click.option("--knots", callback=_read_knots, help="optimal: a number of knots, or their ratios."),
    click.option("--penalty", type=float, help="optimal: the smoothing penalty.  [default: cross-validated]"),
    click.option("--smoothing/--no-smoothing", default=None, help="optimal: off solves the papers' plain system."),
    list_option("--functions", metavar="FUNCTIONS", help="semilinear: such as identity,cap:1000."),
    list_option("--levels", help="hierarchical: the levels above the contract, outermost first."),
    click.option("--function", metavar="FUNCTION", help="hierarchical: the function of the claim to rate on."),
    click.option("--formula", type=click.Choice(["projection", "printed"]), help="hierarchical: with --function."),
    list_option("--criteria", help="iterative, crossed: the classifications."),
    list_option("--regressors", help="hachemeister: in place of a trend in the period."),
    click.option("--form", type=click.Choice(["barycentre", "original"]), help="hachemeister: the model's form."),
    click.option("--at", callback=_read_at, help="hachemeister: the period to price, or NAME=VALUE,..."),
    list_option("--by", help="Fit each sector in this column separately."),
)
model_options = stacked(
    click.option("--model", type=click.Choice(list(MODELS)), help="[default: optimal]"), setting_options
)


def build_models(names: Sequence[str], options: dict[str, Any]) -> list[Any]:
    """The named models, each with those of the given settings that it takes. None may go unused."""
    given = {name: options[name] for name in SETTINGS if options[name] is not None}
    for setting in given:
        if not any(setting in MODELS[name][1] for name in names):
            takers = " or ".join(name for name, (_, taken, _) in MODELS.items() if setting in taken)
            raise click.UsageError(f"--{setting} does not apply to {' or '.join(names)}. It is for --model {takers}.")
    models = []
    for name in names:
        class_name, taken, required = MODELS[name]
        if required is not None and required not in given:
            raise click.UsageError(f"--model {name} needs --{required}.")
        models.append(getattr(fastcred, class_name)(**{key: given[key] for key in taken if key in given}))
    return models
