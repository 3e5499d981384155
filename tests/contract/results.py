"""Each case's fit and premiums on the common portfolio, worked out once. No test may change them."""

from functools import cache

import pandas as pd

from tests.contract.cases import FRAME


@cache
def panel_of(case):
    return case.panel(FRAME)


@cache
def fit_of(case, by):
    return case.fit(panel_of(case), by)


@cache
def result_of(case, by):
    return in_order(fit_of(case, by).predict(panel_of(case)))


def in_order(result):
    return (result.compute() if hasattr(result, "compute") else result).set_index("contract").sort_index()


def priced(case, frame, by=None, partitions=None):
    panel = case.panel(frame, partitions)
    return in_order(case.fit(panel, by).predict(panel))


def assert_same(found, expected):
    """Every column is the same, but for rounding."""
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=1e-12)
