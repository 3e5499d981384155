"""Set a backtest's forecasts beside the rates that were charged, and list them by contract."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.outline import AGAINST
from fastcred.core.passes import Estimation, Pass, Summaries, Totals
from fastcred.evaluation.candidates import Candidate, GivenRates
from fastcred.evaluation.holdout import Holdout
from fastcred.evaluation.target import Target
from fastcred.panel.intake.sources import to_pandas


@dataclass(frozen=True, eq=False)
class _Collected(Totals):
    #: An array of sums, or a list.
    items: Any


def with_rates(holdouts: Sequence[Holdout], model: int, column: str) -> Estimation[list[Holdout]]:
    """With the column as a last candidate. In each period it has the total of the `model`, so no loading counts."""
    names = [candidate.name for candidate in holdouts[0].candidates]
    rival = Candidate(f"{column} (given)" if column in names else column, holdouts[0].candidates[0].model, Target())

    def joined(holdout: Holdout, scale: float) -> Holdout:
        rates = GivenRates(portfolio=holdout.fits[0].portfolio, collective_mean=scale, key=AGAINST + column)
        candidates, fits = [*holdout.candidates, rival], [*holdout.fits, rates]
        return replace(holdout, candidates=candidates, fits=fits, rivals=(model, len(names)))

    found = yield partial(_add_premiums, [joined(holdout, 1.0) for holdout in holdouts])
    return [
        joined(each, abs(found[each.period].items[model] / found[each.period].items[-1]) or 1.0) for each in holdouts
    ]


def _add_premiums(holdouts: Sequence[Holdout], block: Block) -> Summaries:
    found = ((holdout.period, holdout.forecast(block)) for holdout in holdouts)
    return Summaries({period: _Collected(each.premiums @ each.weight) for period, each in found if each})


def list_forecasts(holdouts: Sequence[Holdout], make_pass: Callable[[Pass], Any]) -> Any:
    """A pandas frame. A model or a figure that is named like an earlier column gets an underscore."""
    found = make_pass(partial(_list, holdouts))
    parts = [part for holdout in holdouts for part in found[holdout.period].items]
    frame = to_pandas(pa.concat_tables([ids for ids, _, _ in parts]), {})
    columns = [np.repeat([label for _, label, _ in parts], [ids.num_rows for ids, _, _ in parts])]
    names = ["period", "weight", "actual", *(candidate.name for candidate in holdouts[0].candidates)]
    for name, values in zip(names, [*columns, *np.hstack([figures for *_, figures in parts])], strict=True):
        frame[f"{name}_" if name in frame else name] = values
    return frame


def _list(holdouts: Sequence[Holdout], block: Block) -> Summaries:
    found = Summaries()
    for holdout in holdouts:
        if each := holdout.forecast(block):
            figures, label = np.vstack([each.weight, each.actual, each.premiums]), holdout.outline.scale.label
            found[holdout.period] = _Collected([(block.ids.take(each.owner), label(holdout.period), figures)])
    return found
