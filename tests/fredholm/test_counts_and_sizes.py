import pickle

import numpy as np
import pytest
from scipy import stats

import fastcred as fc
from tests.fredholm import oracles

SIZES = np.array([0.3, 0.1, 0.2])  # one total comes of several lists, and of several counts, up to rounding


class Small:
    def __init__(self, seed):
        self.shares, counts = oracles.random_portfolio(seed, 2 + seed % 3, 4 if seed % 3 == 0 else 3)
        if seed == 4:
            counts[:] = [0, 0, 1]
        sizes = oracles.random_portfolio(seed + 100, len(counts), 3)[1]
        self.t = 2 if seed % 3 == 0 else seed % 3 + 1
        self.portfolio = fc.FinitePortfolio(self.shares, counts).with_sizes(sizes, SIZES)
        self.lists, self.chances = oracles.claim_lists(counts, sizes)
        self.tallies = np.array([np.bincount(claims, minlength=3) for claims in self.lists])
        self.counts, self.amounts = self.tallies.sum(axis=1), self.tallies @ SIZES

    def check(self, features, target=None, **options):
        solution = pickle.loads(pickle.dumps(fc.solve(self.portfolio, periods=self.t, target=target, **options)))
        forecast = {None: self.amounts, "count": self.counts, "claims:cap:0.15": self.tallies @ SIZES.clip(max=0.15)}
        forecast = forecast[target]
        for given, premium, error in (
            (np.column_stack(features), solution.premium, solution.mean_square_error),
            (forecast[:, None], solution.linear_premium, solution.linear_mean_square_error),
        ):
            histories, expected, least = oracles.projection(self.shares, self.chances, given, forecast, self.t)
            if solution.rated_on == "single claims":
                found = premium([SIZES[[k for period in row for k in self.lists[period]]] for row in histories])
            else:
                counts = self.counts[histories] if solution.rated_on == "counts" else None
                found = premium(self.amounts[histories], counts=counts)
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)
            assert error == pytest.approx(least, rel=1e-8, abs=1e-14)
        assert solution.converged
        return solution.mean_square_error


def indicators(keys):
    return [keys == key for key in np.unique(keys)]


@pytest.mark.parametrize("seed", range(6))
def test_best_premiums_are_the_projections_over_all_histories(seed):
    model = Small(seed)
    totals = model.amounts.round(9)
    on_amounts = model.check(indicators(totals))
    on_counts = model.check(indicators(100 * model.counts + totals), rated_on="counts")
    model.check(list(model.tallies.T), rated_on="single claims")
    model.check(list(model.tallies.T), "claims:cap:0.15")
    assert on_counts <= on_amounts + 1e-15


@pytest.mark.parametrize("seed", range(3))
def test_given_functions_are_the_projections_over_all_histories(seed):
    model = Small(seed)
    counts, amounts = model.counts, model.amounts
    features = [counts, amounts.clip(max=0.25), np.sqrt(counts * amounts)]
    model.check(features, functions=["count", "cap:0.25", lambda n, x: np.sqrt(n * x)])
    model.check([counts.clip(max=1)], "count", functions=["count:cap:1"])
    model.check([counts, model.tallies @ np.log(SIZES)], functions=["count", ("claims", np.log)])
    model.check([amounts], functions=["identity"], rated_on="single claims")


def test_only_the_count_matters_if_sizes_do_not_depend_on_the_risk():
    """De Vylder's result of section 8.6, down to sizes of probability 1e-40. φ is then Bühlmann's on the counts."""
    counts = fc.FinitePortfolio.from_distributions(stats.gamma(2, scale=0.1), stats.poisson)
    sizes = np.geomspace(1, 1e6, 300)
    chances = np.geomspace(1, 1e-40, 300)
    chances /= chances.sum()
    portfolio = counts.with_sizes(chances, sizes)
    solutions = fc.solve(portfolio, periods=[1, 10, 1000], rated_on="single claims")
    assert sorted(solutions) == [1, 10, 1000]
    for t, solution in solutions.items():
        np.testing.assert_allclose(solution(sizes), chances @ sizes / (10 + t), rtol=1e-9)
        assert solution.premium([]) == pytest.approx(2 * chances @ sizes / (10 + t), rel=1e-9)
    with pytest.raises(fc.DataError, match="too many totals"):
        fc.solve(portfolio, periods=2, rated_on="counts")


def test_totals_follow_panjer():
    counts = fc.FinitePortfolio([1], [stats.poisson.pmf(np.arange(60), 2)])
    portfolio, sizes = counts.with_sizes([0.5, 0.3, 0.2], [0.7, 1.4, 3.5]), np.array([0, 0.5, 0.3, 0, 0, 0.2])
    expected = [np.exp(-2)]
    for total in range(1, 50):
        expected.append(2 / total * sum(k * sizes[k] * expected[total - k] for k in range(1, min(total, 5) + 1)))
    np.testing.assert_allclose(portfolio.values[:50], 0.7 * np.arange(50))
    np.testing.assert_allclose(portfolio.margins[:50], expected, rtol=1e-12)


def test_histories_of_several_lengths_and_refusals():
    portfolio = Small(1).portfolio
    by_counts = fc.solve(portfolio, periods=[1, 2], rated_on="counts")
    expected = [by_counts[1](0.2, counts=2), by_counts[2]([0.2, 0], counts=[1, 0]).sum(), by_counts[1].collective_mean]
    np.testing.assert_allclose(by_counts.premium([[0.2], [0.2, 0], []], counts=[[2], [1, 0], []]), expected)
    by_claims, counts = (
        fc.solve(portfolio, periods=[1], rated_on="single claims"),
        fc.FinitePortfolio([1], [[0.5, 0.5]]),
    )
    for call, fault in [
        (lambda: by_counts[1].premium([0.2]), "rated on counts too"),
        (lambda: by_counts[2].premium([0.2, 0], counts=[1, np.nan]), "gaps"),
        (lambda: by_counts[1](0.2, counts=7), "count 7 has probability 0"),
        (lambda: by_counts[1](0.2, counts=0), "With a count of 0"),
        (lambda: by_claims[1].premium([0.2], counts=[1]), "Leave out counts"),
        (lambda: by_claims.premium([0.2]), "how many periods"),
        (lambda: fc.solve(portfolio, periods=1, functions=["claims:cap:1", "cap:1"]), "not a sum over single claims"),
        (lambda: fc.solve(portfolio, periods=1, target="claims:cap:1", rated_on="counts"), "each claim's size"),
        (lambda: portfolio.with_sizes([1], [1]), "sizes already"),
        (lambda: counts.with_sizes([[1], [1]], [1]), "one a class"),
        (lambda: counts.with_sizes([1], [-1]), "size -1"),
        (lambda: fc.FinitePortfolio([1], [[1]], [0.5]).with_sizes([1], [1]), "claim counts"),
    ]:
        with pytest.raises(fc.DataError, match=fault):
            call()
