"""Several responses get relativities of their own from one pass."""

import numpy as np
import pandas as pd

import fastcred as fc
from fastcred.core.claims import totals_of
from fastcred.core.outline import Needs
from fastcred.core.passes import run
from fastcred.panel import store_of
from fastcred.tariff.backfit import fit_responses
from fastcred.tariff.effects import LabelEffect


def test_each_response_gets_its_own_class_means_in_a_single_pass():
    random, contracts = np.random.default_rng(0), 30_000
    kind = random.integers(0, 3, contracts)
    claims, count = random.poisson(np.array([[1, 2, 4], [6, 3, 3]])[:, kind])
    rows = pd.DataFrame({"contract": range(contracts), "period": 1, "claims": claims, "other": count, "kind": kind})
    dataset, passes = store_of(fc.Panel(rows)).dataset(Needs(numbers=("other",), factors=("kind",))), []
    effects = [LabelEffect.of("kind", 3)]
    estimation = fit_responses(
        effects, lambda block: (block, block.weight, [totals_of(block), block.numbers["other"]]), 2, 1.0
    )
    found = run(estimation, lambda step: passes.append(step) or dataset.make_pass(step))
    for ((effect,), level), column in zip(found, ("claims", "other"), strict=True):
        np.testing.assert_allclose(level * effect.by_code(), rows.groupby("kind")[column].mean(), rtol=1e-3)
    assert len(passes) == 1
