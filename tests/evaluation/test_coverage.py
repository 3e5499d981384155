"""The backtest's intervals hold the truth as often as they say, on portfolios whose true premiums are known."""

import numpy as np
import pytest

import fastcred as fc
from fastcred.evaluation import candidates
from tests.evaluation import oracles

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


def misses(portfolio, contracts, weighted, seed):
    """Whether the mean's interval misses for the squared error and the deviance, and whether a size is blamed."""
    frame = fc.simulate(portfolio, contracts=contracts, periods=5, weighted=weighted, seed=seed)
    result = fc.backtest(fc.Panel(frame), periods=1)
    rows = oracles.held_out(frame, 1, {"flat": oracles.portfolio_mean, "linear": oracles.buhlmann_straub})
    truth, flat, linear = rows["true_premium"], rows["flat"], rows["linear"]
    gaps = {
        "squared_error": (truth - flat) ** 2 - (truth - linear) ** 2,
        "deviance": 2 * (truth * np.log(linear / flat) + flat - linear),
    }
    found = result.scores.loc["mean"]
    missed = [
        abs(found[f"{name}_difference"] - np.average(gap, weights=rows["weight"])) > 1.96 * error > 1e-9
        for name, gap in gaps.items()
        for error in [found[f"{name}_standard_error"]]
    ]
    return *missed, (result.by_size.loc["buhlmann-straub", "verdict"] != "noise").any()


def check_misses(portfolio, weighted, seeds, monkeypatch):
    # The optimal premium would take most of the time, and has no part in these intervals.
    monkeypatch.setattr(candidates, "OptimalSemilinear", lambda target: fc.BuhlmannStraub())
    assert (np.mean([misses(portfolio, 400, weighted, seed) for seed in range(seeds)], axis=0) <= 0.07).all()


def test_intervals_on_heavy_tails_miss_at_most_seven_times_in_a_hundred(monkeypatch):
    check_misses("compound", True, 30, monkeypatch)
