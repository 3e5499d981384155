import numpy as np

from benchmarks.real_data import as_table, compare
from tests.conftest import ROOT


def test_the_optimal_premium_forecasts_real_portfolios_as_the_manual_says(real_data):
    ratios = compare(real_data)
    assert np.exp(np.log(ratios).mean()) <= 0.98
    assert ratios.max() <= 1.10
    assert as_table(ratios) in (ROOT / "docs" / "accuracy.md").read_text(encoding="utf-8")
