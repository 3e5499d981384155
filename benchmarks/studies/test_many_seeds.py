"""Statistical claims at their full size. The tests run a quick case of each, against the same bounds."""

import pytest

from tests.evaluation.test_checks import check_no_alarm
from tests.evaluation.test_coverage import check_misses
from tests.models.test_optimal import ERROR_BOUNDS, check_error

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


@pytest.mark.parametrize("name", ERROR_BOUNDS)
def test_error_against_the_true_premium_beats_the_linear_one(name):
    check_error(name)


@pytest.mark.parametrize(("portfolio", "weighted"), [("compound", True), ("lognormal", False)])
def test_intervals_on_heavy_tails_miss_at_most_seven_times_in_a_hundred(portfolio, weighted, monkeypatch):
    check_misses(portfolio, weighted, 200, monkeypatch)


def test_sound_portfolios_raise_no_alarm():
    check_no_alarm(120)
