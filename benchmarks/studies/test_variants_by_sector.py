"""The slow tests of tests/contract, by sector, on the cases that it tests only on the whole portfolio."""

import matplotlib
import pytest
from matplotlib import pyplot

from tests.contract import test_engine, test_evaluation, test_pricing
from tests.contract.cases import cases_where, is_basic

matplotlib.use("agg")
pytestmark = [pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning"), cases_where(lambda c: not is_basic(c))]


def test_dask_gives_what_memory_does(case):
    test_engine.test_dask_gives_what_memory_does(case, "region")


def test_a_saved_fit_can_be_drawn(case, tmp_path):
    test_evaluation.test_a_saved_fit_can_be_drawn(case, "region", tmp_path)
    pyplot.close("all")


def test_the_base_and_the_contributions_add_up(case):
    test_pricing.test_the_base_and_the_contributions_add_up(case, "region")
