"""Statistical claims at their full size. The tests run a quick case of each, against the same bounds."""

import pytest

import fastcred as fc
from tests.evaluation.test_checks import check_no_alarm
from tests.evaluation.test_coverage import check_misses
from tests.models.test_optimal import ERROR_BOUNDS, check_error
from tests.tariff import test_price_level
from tests.tariff.books import BOOKS, draw

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


@pytest.mark.parametrize("name", ERROR_BOUNDS)
def test_error_against_the_true_premium_beats_the_linear_one(name):
    check_error(name)


@pytest.mark.parametrize(("portfolio", "weighted"), [("compound", True), ("lognormal", False)])
def test_intervals_on_heavy_tails_miss_at_most_seven_times_in_a_hundred(portfolio, weighted, monkeypatch):
    check_misses(portfolio, weighted, 200, monkeypatch)


def test_sound_portfolios_raise_no_alarm():
    check_no_alarm(120)


@pytest.mark.parametrize("seed", range(2, 7))
@pytest.mark.parametrize("name", BOOKS)
def test_the_whole_book_pays_its_cost(name, seed):
    settings = {"contracts": 40_000, "years": 3 + seed} | BOOKS[name]
    test_price_level.level_is_right(name, fc.Evolutionary(), draw(seed, **settings))


def test_steady_books_seldom_warn():
    test_price_level.test_steady_books_seldom_warn(seeds=100)
