import numpy as np

from benchmarks.real_data import as_rows, compare, geometric_mean
from tests.conftest import ROOT


def test_real_portfolios_are_forecast_as_the_manual_says(real_data):
    ratios = compare(real_data)
    insured = np.concatenate(ratios[:7])[:, 0, 0]  # the optimal premium's squared errors
    assert geometric_mean(insured) <= 0.98 and insured.max() <= 1.10
    evolutionary = np.array([geometric_mean(each)[1] for each in ratios])
    assert (geometric_mean(evolutionary) <= [0.92, 0.86]).all() and evolutionary[:, 1].max() <= 1.15
    page = (ROOT / "docs" / "accuracy.md").read_text(encoding="utf-8")
    assert [row for row in as_rows(ratios) if row not in page] == []
