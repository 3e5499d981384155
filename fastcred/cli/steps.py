"""A command whose help lists its options by the step of the work that they belong to."""

from collections.abc import Collection

import click

_SETTINGS, _OTHERS = "Settings of single models", "Other options"
#: An option that is not named here still shows: with the settings if a model declares it, and else at the end.
_STEPS = {
    "Name the columns": "example contract period claims ratio weight no_weight counts",
    "Or start from policy terms": "start end end_is as_of since weight_is",
    "Add single claims": "single_claims claim_size claim_date claim_id unused_claims",
    "Group dates, and settle doubtful rows": "period_unit year_start blank_claims repeats latest bad_weights",
    "Read the file, if its format is not recognised": "delimiter encoding decimal dash date_order sheet",
    "Choose the model": "model fitted by periods against",
    "Add a tariff": "factors index trend claim_cap development exclude",
    _SETTINGS: "",
    "Price the renewals": "renewals interval current max_rise max_fall floor ceiling loading rebalance "
    "rebalance_renewals target_change min_experience max_experience expense minimum",
    "Write the results": "output tables report",
    "Run as a scheduled job": "strict allow summary",
    "Work on a cluster, or with URLs": "workers scheduler storage_option",
    _OTHERS: "",
}
#: Where `Context.meta` has the arguments as they were typed.
TYPED = "fastcred.typed"


class StepsCommand(click.Command):
    #: The names of the options that models declare.
    settings: Collection[str] = ()

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[TYPED] = tuple(args)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        step_of = {name: step for step, names in _STEPS.items() for name in names.split()}
        step_of |= dict.fromkeys(self.settings, _SETTINGS)
        listed: dict[str, list[tuple[str, str]]] = {step: [] for step in _STEPS}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                listed[step_of.get(option.name or "", _OTHERS)].append(record)
        for step, records in listed.items():
            if records:
                with formatter.section(step):
                    formatter.write_dl(records, col_max=24)
