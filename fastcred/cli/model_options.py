"""The options that choose a model and its settings. Each model declares its own."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from fastcred.cli.data_options import list_option, share, split_commas, stacked
from fastcred.cli.steps import StepsCommand
from fastcred.models import registry

if TYPE_CHECKING:
    from fastcred.tariff.options import FitOptions

_TYPES: dict[str, Any] = {"number": float, "integer": int, "share": share}


def _read_by_period(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """PERIOD=NUMBER,... as a mapping. Other text names a file."""
    if text is None or "=" not in text or "://" in text or os.path.exists(text):
        return text
    try:
        return {period.strip(): share(level) for period, level in (pair.split("=") for pair in text.split(","))}
    except ValueError:
        example = "level, as in 2023=100,2024=104" if option.name == "index" else "share, as in 2025=70%,2024=90%"
        raise click.BadParameter(f"Give each period and its {example}.") from None


def _read_growth(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    try:
        return text and share(text)
    except ValueError:
        if option.name == "trend" and "/" not in str(text):
            raise click.BadParameter("Give the growth a period, as 4%, or a year, as 4%/year.") from None
        return _read_by_period(context, option, text)


def _read_index(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    return False if str(text).lower() in ("none", "no", "false") and text else _read_growth(context, option, text)


#: What every model is fitted with.
fit_options = stacked(
    list_option("--by", help="Fit each sector in this column separately."),
    list_option(
        "--factors", help="Rating factors, each with any form: usage,age:25/35/65,value:rising,excess:table.csv"
    ),
    click.option(
        "--index",
        callback=_read_index,
        help="The level of each period: estimate, none, a growth rate such as 4%, PERIOD=LEVEL,... or a file.",
    ),
    click.option(
        "--trend",
        callback=_read_growth,
        metavar="RATE",
        help="The growth from the last period to that priced: 4% a period, or 4%/year.",
    ),
    click.option("--claim-cap", type=float, metavar="AMOUNT", help="Cap each single claim, and spread the excess."),
    click.option(
        "--development",
        callback=_read_by_period,
        metavar="SHARES",
        help="The share of each period's claims that is known: 2025=70%,2024=90% or a file.",
    ),
    list_option("--exclude", metavar="PERIODS", help="Periods that count in no estimate and in nobody's experience."),
)
FIT_KEYWORDS = ("by", "factors", "index", "trend", "claim_cap", "development", "exclude")


class ModelCommand(StepsCommand):
    """A command whose --model is followed by the settings of every registered model."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.own_params = self.params

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        place = next(place for place, option in enumerate(self.own_params) if option.name == "model")
        self.own_params[place].type = click.Choice(registry.names())
        taken = {option.name for option in self.own_params}
        self.settings = _declared_settings()
        for name in taken & self.settings.keys():
            raise click.ClickException(
                f"--model {next(iter(self.settings[name]))} declares {flag_of(name)}, which the command has already. "
                "Rename that setting."
            )
        settings = [_option(name, takers) for name, takers in self.settings.items()]
        self.params = [*self.own_params[: place + 1], *settings, *self.own_params[place + 1 :]]
        return super().parse_args(ctx, args)


def flag_of(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def _declared_settings() -> dict[str, dict[str, dict[str, Any]]]:
    """By setting, and then by the model that takes it: how it is declared."""
    settings: dict[str, dict[str, dict[str, Any]]] = {}
    for model in registry.names():
        for name, declared in registry.command_options(model).items():
            settings.setdefault(name, {})[model] = declared
    return settings


def _option(name: str, takers: dict[str, dict[str, Any]]) -> click.Option:
    declared, flag = next(iter(takers.values())), flag_of(name)
    kind, metavar = declared.get("type", "text"), declared.get("metavar")
    text = f"{', '.join(takers)}: {declared.get('help', '')}"
    if kind == "switch":
        return click.Option([f"{flag}/--no-{flag[2:]}"], default=None, help=text)
    if kind == "list":
        return click.Option([flag], multiple=True, callback=split_commas, metavar=metavar or "COLUMNS", help=text)
    choices = dict.fromkeys(choice for each in takers.values() for choice in each.get("choices", ()))
    return click.Option([flag], type=click.Choice(choices) if choices else _TYPES.get(kind), metavar=metavar, help=text)


def given_settings(options: dict[str, Any]) -> dict[str, dict[str, dict[str, Any]]]:
    """As `_declared_settings`, for those that the user gave."""
    command: Any = click.get_current_context().command
    return {name: takers for name, takers in command.settings.items() if options[name] is not None}


def read_setting(model: str, name: str, options: dict[str, Any]) -> Any:
    try:
        return registry.model_class(model)._read_option(name, options[name])
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint=repr(flag_of(name))) from None


def read_fit_options(options: dict[str, Any], panel: Any) -> "FitOptions":
    from fastcred.panel import store_of
    from fastcred.tariff.options import FitOptions
    from fastcred.values.column_names import column_names, find_column

    names, factors = store_of(panel).names, dict[str, Any]()
    for text in column_names("--factors", options["factors"] or (), may_be_empty=True):
        # A column's own name may have a colon, and so may a path.
        cuts = [place for place, sign in enumerate(f"{text}:") if sign == ":"]
        cut = next((place for place in reversed(cuts) if find_column(text[:place], names)), cuts[0])
        try:
            factors[text[:cut]] = [float(edge) for edge in text[cut + 1 :].split("/")]
        except ValueError:
            factors[text[:cut]] = text[cut + 1 :] or None
    return FitOptions.of(**{name: options[name] for name in FIT_KEYWORDS} | {"factors": factors})


def build_models(names: Sequence[str], options: dict[str, Any]) -> list[Any]:
    """The named models, each with those of the given settings that it takes. None may go unused."""
    names, given = list(dict.fromkeys(filter(None, names))) or [registry.DEFAULT], given_settings(options)
    for setting, takers in given.items():
        if not takers.keys() & names:
            raise click.UsageError(
                f"{flag_of(setting)} does not apply to {' or '.join(names)}. It is for --model {' or '.join(takers)}."
            )
    models = []
    for name in names:
        model = registry.model_class(name)
        for setting, declared in model.command_options.items():
            if declared.get("required") and setting not in given:
                raise click.UsageError(f"--model {name} needs {flag_of(setting)}.")
        models.append(model(**{key: read_setting(name, key, options) for key in given if name in given[key]}))
    return models
