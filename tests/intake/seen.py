"""What a model sees of a panel, and what it charges."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import fastcred as fc
from fastcred.core.outline import Needs
from fastcred.core.passes import Totals
from fastcred.panel.panel import store_of

CASES = Path(__file__).parent / "cases"


@dataclass(frozen=True)
class Rows(Totals):
    frames: list


def rows_of(panel, **needs):
    dataset = store_of(panel).dataset(Needs(**needs))
    outline = dataset.outline

    def look(block):
        columns = {
            "contract": np.array(block.ids.column(0).to_pylist())[block.owner],
            "period": [outline.scale.label(key) for key in block.period],
            "weight": block.weight,
            "claims": block.ratio * block.weight,
            **block.numbers,
        }
        if block.single_claims is not None:
            offsets, sizes = block.single_claims
            columns["sizes"] = [sorted(sizes[offsets[row] : offsets[row + 1]]) for row in range(block.rows)]
        for name, codes in block.factors.items():
            labels = np.array(outline.factors[name].labels.to_pylist())
            columns |= {name: labels[codes], f"next {name}": labels[block.next_factors[name]][block.owner]}
        return Rows([pd.DataFrame(columns)] if block.rows else [])

    return pd.concat(dataset.make_pass(look).frames).set_index(["contract", "period"]).sort_index()


def premiums_of(panel, model=None, **options):
    priced = (model or fc.BuhlmannStraub()).fit(panel).predict(panel, **options)
    priced = priced if isinstance(priced, pd.DataFrame) else priced.compute()
    return priced.set_index(priced.iloc[:, 0].astype(str)).sort_index()


def warnings_of(action, *arguments, **options):
    """The text of each warning that the call gives, by its code."""
    with warnings.catch_warnings(record=True, action="always", category=fc.FastcredWarning) as told:
        action(*arguments, **options)
    return {each.message.code: str(each.message) for each in told if each.category is fc.FastcredWarning}
