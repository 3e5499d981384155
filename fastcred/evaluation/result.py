"""What a backtest found, as frames, text, HTML and plots."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastcred.core.portfolio import PortfolioSums
from fastcred.evaluation import verdict
from fastcred.evaluation.candidates import REFERENCE, Candidate
from fastcred.evaluation.checks import Assumptions, Check
from fastcred.evaluation.scoring import BALANCE, ERROR, GINI, METRICS, Scores, metrics_of, tenths_of
from fastcred.models.shared.members import Lacking
from fastcred.models.shared.observables import RATIO, Observable
from fastcred.support import markup, seam
from fastcred.support.errors import DataError
from fastcred.support.tables import Table, or_dash
from fastcred.support.wording import count_of, decimals_of, figure, first_few, reread
from fastcred.tariff.development import Development

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CAPPED_HEADING = "On capped claims, with no load for the excess. The scores, and then their differences:"
_SIZE_HEADING = "Actual over expected by size of contract. A star marks a band that stands apart, beyond noise:"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest:
    """The scores of each model's forecasts. It holds nothing about single contracts."""

    #: The periods that were forecast, as text.
    periods: tuple[str, ...]
    notes: tuple[str, ...]
    _names: tuple[str, ...]
    _candidates: tuple[Candidate, ...]
    #: By the key of each period forecast: the candidates' fits to the periods before it.
    _fits: Mapping[int, Sequence[Any]]
    _target: Observable
    #: Of the target, over all periods.
    _portfolio: PortfolioSums
    _scores: Scores
    _assumptions: Assumptions
    _development: Development | None = None
    #: The place of the model that is set against the given rates, which come last; or else None.
    _challenger: int | None = None
    #: With a cap: the same forecasts without their load, scored against the capped claims.
    capped: "Backtest | None" = None
    #: Only in the process that made it.
    _list_forecasts: Callable[[], Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_list_forecasts": None}

    def forecasts(self) -> Any:
        """A pandas frame of every forecast: the contract, `period`, `weight`, `actual` ratio, and a column by model."""
        if self._list_forecasts is None:
            raise DataError("This backtest no longer has its panel. Ask the one that fc.backtest returned.")
        return self._list_forecasts()

    @property
    def double_lift(self) -> Any:
        """A pandas frame by tenth of the weight, in order of the model's premium over the rate that it is set against.

        It has the `weight`, and the `actual`, `model` and `against` ratios.
        """
        import pandas

        if self._challenger is None:
            raise Lacking("This backtest has no double lift. Name a column of rates with against= (--against).")
        weight, *sums = np.sum([tenths_of(period.lift) for period in self._scores.periods if period.lift], axis=0)
        columns = dict(zip(("actual", "model", "against"), sums / weight, strict=True))
        return pandas.DataFrame({"weight": weight, **columns}, pandas.RangeIndex(1, 11, name="decile"))

    @property
    def scores(self) -> Any:
        """A pandas frame with a row for each model.

        Each of `squared_error`, `deviance`, `balance` and `gini` comes with its `_difference` from
        Bühlmann-Straub's and the `_standard_error` of that. `verdict` judges the squared error's difference.
        """
        import pandas

        columns: dict[str, Any] = {}
        for metric, values, errors in zip(METRICS, self._scores.values, self._scores.standard_errors, strict=True):
            columns[metric], columns[f"{metric}_difference"] = values, values - values[REFERENCE]
            columns[f"{metric}_standard_error"] = errors
        columns["verdict"] = [verdict.compare(self._scores, place, REFERENCE) for place in range(len(self._names))]
        return pandas.DataFrame(columns, pandas.Index(self._names, name="model"))

    @property
    def by_period(self) -> Any:
        """A pandas frame by model and period: the weight, the actual and expected ratios, and the scores."""
        periods = self._scores.periods
        weight = np.array([[period.tally.weight] * len(self._names) for period in periods]).T
        actual = np.array([period.tally.claims for period in periods])
        expected = np.array([period.tally.sums[BALANCE] for period in periods]).T
        metrics = np.stack([metrics_of([period]) for period in periods], axis=-1)
        columns = {"weight": weight, "actual": actual / weight, "expected": expected / weight}
        return self._by_model("period", self.periods, columns | dict(zip(METRICS, metrics, strict=True)))

    @property
    def deciles(self) -> Any:
        """A pandas frame by model and tenth of the weight, cheapest first: the actual and expected ratios."""
        weight, actual, expected = np.sum([period.deciles() for period in self._scores.periods], axis=0).swapaxes(0, 1)
        columns = {"weight": weight, "actual": actual / weight, "expected": expected / weight}
        return self._by_model("decile", range(1, 11), columns)

    @property
    def by_size(self) -> Any:
        """A pandas frame by model and band of size: the actual and expected ratios, and the one over the other.

        A contract's size is its mean weight in the periods before the one forecast. `standard_error` and `verdict`
        are about the gap between the band's `actual_over_expected` and the model's for all with a history.
        """
        bands = self._scores.by_size
        shown = ("forecasts", "size", "weight", "actual", "expected", "actual_over_expected", "standard_error")
        columns = {name: np.broadcast_to(getattr(bands, name), bands.expected.shape) for name in shown}
        return self._by_model("band", bands.names, columns | {"verdict": bands.verdicts})

    @property
    def checks(self) -> tuple[Check, ...]:
        """The checks of the models' assumptions, each with a `name`, an `outcome` and a `message`."""
        return self._assumptions.checks

    def summary(self) -> str:
        """The scores, what they mean, and the checks, as text."""
        advice, *details = self._sentences()
        checks = [f"{check.name.capitalize()}: {check.outcome}. {check.message}" for check in self.checks]
        parts = [
            [self._title(), _wrapped(self._scope())],
            [self._score_table().as_text()],
            [_wrapped(self._difference_heading()), self._difference_table().as_text()],
            *([[_wrapped(_SIZE_HEADING), self._size_table().as_text()]] if self._sizes_differ() else []),
            *(
                [[_wrapped(_CAPPED_HEADING), *(each.as_text() for each in self._capped_tables())]]
                if self.capped
                else []
            ),
            [_wrapped(advice), *(_wrapped(f"- {sentence}", "  ") for sentence in details)],
            [_wrapped(line, "  ") for line in (*checks, *(f"Note: {note}" for note in self.notes))],
        ]
        return "\n\n".join("\n".join(lines) for lines in parts)

    def plot(self, *, kind: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the "errors", the "deciles", the "sizes", the "means" by period and the "covariances" by lag;
        and with rates to compare with, the "double lift".

        `kind` chooses one. Returns the first axes. With `ax`, one plot is drawn there.
        """
        return seam.call("plot_backtest", self, kind, ax)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<{self._title()}, with {len(self._names)} models>"

    def _repr_html_(self) -> str:
        return markup.card(self._title(), self._findings_html(), self._assumptions.table().as_html())

    def _leader(self) -> str:
        """The model with the least squared error, leaving aside the mean, which ranks nothing."""
        errors = self._scores.values[ERROR, REFERENCE : None if self._challenger is None else -1]
        return self._names[REFERENCE + int(errors.argmin())]

    def _findings_html(self) -> markup.Html:
        advice, *details = self._sentences()
        return markup.join(
            markup.tag("p", markup.tag("strong", advice)),
            markup.bullets(details),
            markup.tag("p", self._scope()),
            self._score_table().as_html(),
            markup.tag("p", self._difference_heading()),
            self._difference_table().as_html(),
            *([markup.tag("p", _SIZE_HEADING), self._size_table().as_html()] if self._sizes_differ() else []),
            *([markup.tag("p", _CAPPED_HEADING)] if self.capped else []),
            *(each.as_html() for each in self._capped_tables()),
            markup.bullets([f"Note: {reread(note)}" for note in self.notes]),
        )

    def _sentences(self) -> list[str]:
        has_cap = any(fit.claim_cap for fits in self._fits.values() for fit in fits)
        advice, *details = verdict.put_in_words(self._scores, self._names, has_cap=has_cap)
        if self.capped:
            advice += f" On capped claims: {(other := self.capped._sentences()[0])[0].lower()}{other[1:]}"
        if self._challenger is not None:
            advice = f"{self._against_rates(self._names[self._challenger])} {advice}"
        return [advice, *details]

    def _against_rates(self, subject: str) -> str:
        assert self._challenger is not None
        gap = verdict.state_gap(
            self._scores, self._challenger, len(self._names) - 1, f"the rates in {self._names[-1]!r}"
        )
        return f"At the same total, {subject} had {gap}"

    def _capped_tables(self) -> list[Table]:
        return [self.capped._score_table(), self.capped._difference_table()] if self.capped else []

    def _title(self) -> str:
        return f"Backtest of period{'s' if len(self.periods) > 1 else ''} {first_few(self.periods)}"

    def _scope(self) -> str:
        total = self._scores.total
        target = "" if self._target == RATIO else f" All models forecast the target {self._target}."
        return (
            f"{count_of(total.rows, 'forecast')} for {count_of(self._scores.contracts, 'contract')}, each from "
            f"earlier periods alone; {total.new_rows:,} had no history.{target}"
        )

    def _score_table(self) -> Table:
        rows = [
            (name, figure(error), or_dash(deviance), or_dash(balance, "{:.1%}"), or_dash(gini, "{:z.4f}"))
            for name, (error, deviance, balance, gini) in zip(self._names, self._scores.values.T, strict=True)
        ]
        return Table(("Model", "Squared error", "Poisson deviance", "Premiums / claims", "Gini"), rows)

    def _difference_heading(self) -> str:
        return f"Differences from {self._names[REFERENCE]}, ± one standard error:"

    def _difference_table(self) -> Table:
        values = self._scores.values
        units = np.append(np.where(values[:BALANCE, REFERENCE] > 0, values[:BALANCE, REFERENCE], np.nan), [1, 1])[
            :, None
        ]
        gaps = (values - values[:, [REFERENCE]]) / units
        errors = self._scores.standard_errors / units

        def cell(metric: int, place: int) -> str:
            gap, error = gaps[metric, place], errors[metric, place]
            form = ".4f" if metric == GINI else f",.{decimals_of(np.fmax(abs(gap), error))}%"
            return or_dash(gap, f"{{:+z{form}}}") + (f" ± {error:{form}}" if np.isfinite(gap + error) else "")

        rows = [
            (name, *(cell(metric, place) for metric in range(len(METRICS))))
            for place, name in enumerate(self._names)
            if place != REFERENCE
        ]
        return Table(self._score_table().head, rows)

    def _sizes_differ(self) -> bool:
        return len(self._scores.by_size.names) > 1

    def _size_table(self) -> Table:
        bands = self._scores.by_size
        rows = [
            (
                name,
                *(or_dash(ratio, "{:.1%}") + ("*" if off else " ") for ratio, off in zip(ratios, marks, strict=True)),
            )
            for name, ratios, marks in zip(self._names, bands.actual_over_expected, bands.is_off, strict=True)
        ]
        return Table(("Model", *(name.capitalize() for name in bands.names)), rows)

    def _by_model(self, level: str, labels: Any, columns: dict[str, Any]) -> Any:
        import pandas

        index = pandas.MultiIndex.from_product([self._names, labels], names=["model", level])
        return pandas.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 100, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False)
