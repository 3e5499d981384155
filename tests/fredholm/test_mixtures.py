"""`Mixture` against closed forms and slow series. Its `accuracy` must bound the true error in every case."""

import json
import pickle
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import special, stats

import fastcred as fc
from fastcred.cli import main
from tests.fredholm import oracles

FREQUENCIES, LOGNORMAL = stats.gamma(1.5, scale=0.2), stats.lognorm(1.3, scale=np.exp(7))


def assert_within_accuracy(solution, claims, exact, **counts):
    t = solution.periods
    unit = np.abs(t * exact) + abs(solution.collective_mean)
    assert solution.converged
    assert (t * np.abs(solution(claims, **counts) - exact) / unit).max() <= solution.accuracy


def by_quadrature(shares, means, likelihoods, points, weights, claims, periods):
    """`likelihoods` gives each class's density, or at an atom its probability."""
    rows, wanted = likelihoods(points), likelihoods(claims)
    overlap = (rows * weights) @ (shares[:, None] * rows / (shares @ rows + 1e-300)).T
    return np.linalg.solve(np.eye(len(shares)) + (periods - 1) * overlap, means) * shares @ wanted / (shares @ wanted)


def gauss(edges, atoms):
    nodes, weights = np.polynomial.legendre.leggauss(30)
    widths = np.diff(edges)[:, None] / 2
    points = (edges[:-1, None] + widths * (nodes + 1)).ravel()
    return np.r_[atoms, points], np.r_[np.ones(len(atoms)), (widths * weights).ravel()]


def gamma_classes(shape, scale):
    risks, shares = special.roots_genlaguerre(70, shape - 1)
    return risks[shares > 1e-25 * shares.sum()] * scale, shares[shares > 1e-25 * shares.sum()] / shares.sum()


CONJUGATE = {
    "poisson": (FREQUENCIES, stats.poisson, 0.3, 0.06, 0.3, np.arange(12)),
    "large counts": (stats.gamma(50, scale=4), stats.poisson, 200, 800, 200, np.arange(100, 350)),
    "binomial": (stats.beta(2, 3), lambda p: stats.binom(10, p), 4, 4, 2, np.arange(11)),
    "geometric": (stats.beta(6, 1), stats.geom, 1.2, 0.06, 0.3, np.arange(1, 25)),
    "exponential": (stats.gamma(5), lambda r: stats.expon(scale=1 / r), 1 / 4, 1 / 48, 1 / 12, np.geomspace(1e-6, 20)),
    "singular": (
        stats.gamma(5),
        lambda r: stats.gamma(0.5, scale=1 / r),
        1 / 8,
        1 / 192,
        1 / 24,
        np.geomspace(1e-9, 9),
    ),
    "far normal": (stats.norm(1e4, 1), lambda m: stats.norm(m, 2), 1e4, 1, 4, 1e4 + np.linspace(-10, 10)),
    "newer": (stats.Normal(mu=-1, sigma=3), lambda m: stats.Normal(mu=m, sigma=1), -1, 9, 1, np.linspace(-12, 12)),
}


@pytest.mark.parametrize("name", CONJUGATE)
def test_conjugate_models_give_buhlmanns_premium(name):
    mixing, conditional, mean, between, within, claims = CONJUGATE[name]
    for t, solution in fc.solve(fc.Mixture(mixing, conditional), periods=[1, 4, 30]).items():
        assert_within_accuracy(solution, claims, oracles.linear(claims, mean, between, within, t))
        assert solution.mean_square_error == pytest.approx(between * within / (within + t * between), rel=1e-6)


def test_lognormal_claims_follow_the_hermite_series():
    logs = np.linspace(-5, 6, 23)
    solution = fc.solve(fc.Mixture(stats.norm(0, 0.5), lambda m: stats.lognorm(1.2, scale=np.exp(m))), periods=5)
    assert_within_accuracy(solution, np.exp(logs), oracles.lognormal(logs, 0.5, 1.2, 5)[0])


class OnlyCdf:
    def __init__(self, risk):
        self.risk = risk

    def cdf(self, x):
        smooth = 0.9 * -np.expm1(-np.maximum(x, 0) / (500 + 1000 * self.risk))
        return (1 - self.risk) * (x >= 0) + self.risk * (smooth + 0.0999 * (x >= 1000) + 0.0001 * (x >= 777.7))


def as_pairs(risk):
    sizes = stats.expon(scale=500 + 1000 * risk)
    return [(1 - risk, 0), (0.9 * risk, sizes), (0.0999 * risk, 1000), (0.0001 * risk, 777.7)]


@pytest.mark.parametrize("conditional", [OnlyCdf, as_pairs])
def test_atoms_lie_anywhere_and_f_is_right_on_both_sides_of_them(conditional):
    risks, shares = special.roots_sh_jacobi(40, 9, 2)  # of beta(2, 8)
    risks, shares, atoms = risks[:, None], shares / shares.sum(), [0, 777.7, 1000, 3000]
    scales = 500 + 1000 * risks

    def likelihoods(x):
        on_atoms = [1 - risks, 0.0001 * risks, 0.0999 * risks, 0.9 * risks * np.exp(-3000 / scales)]
        return np.select([x == atom for atom in atoms], on_atoms, 0.9 * risks * np.exp(-x / scales) / scales)

    points, weights = gauss(np.array([0, 3000.0]), atoms)
    claims = np.array([*atoms, 0.01, 777, 999.999, 1000.001, 2999.999])
    exact = by_quadrature(shares, likelihoods(points) @ (weights * points), likelihoods, points, weights, claims, 5)
    solution = fc.solve(fc.Mixture(stats.beta(2, 8), conditional, limit=3000), periods=5)
    assert_within_accuracy(solution, claims, exact)
    with pytest.raises(fc.DataError, match=r"3001 has no probability.*policy limit"):
        solution(3001)


COUNTS = {
    "poisson": (1.5, 0.2, stats.poisson),
    "negative binomial": (1.5, 0.2, lambda r: stats.nbinom(2, 2 / (2 + r))),
    "binomial": (1.5, 0.2, lambda r: stats.binom(6, r / (1 + r))),
    "fleet": (20, 1.5, stats.poisson),
}


@pytest.mark.parametrize(("name", "slope"), [*((name, 0) for name in COUNTS), ("poisson", 1)])
def test_compound_gamma_sizes_follow_their_series(name, slope):
    shape, scale, conditional = COUNTS[name]
    (risks, shares), numbers = gamma_classes(shape, scale), np.arange(1, 160 if name == "fleet" else 60)
    counts, scales = conditional(risks[:, None]), 500 * (1 + slope * risks[:, None])

    def likelihoods(x):
        terms = (counts.pmf(n) * stats.gamma.pdf(x, 2 * n, scale=scales[: None if slope else 1]) for n in numbers)
        return np.where(x == 0, counts.pmf(0), sum(terms))

    claims = np.geomspace(8e3, 8e4, 9) if name == "fleet" else np.r_[0, np.geomspace(5, 12_000, 12)]
    means = (counts.mean() * 2 * scales)[:, 0]
    exact = by_quadrature(shares, means, likelihoods, *gauss(np.r_[0, np.geomspace(30, 5e5, 30)], [0]), claims, 5)
    sizes = (lambda r: stats.gamma(2, scale=500 * (1 + r))) if slope else stats.gamma(2, scale=500)
    solution = fc.solve(fc.Mixture(stats.gamma(shape, scale=scale), conditional, sizes=sizes), periods=5)
    assert_within_accuracy(solution, claims, exact)
    assert solution.collective_mean == pytest.approx(shares @ means, rel=1e-7)


def test_a_limit_on_exponential_sizes_follows_inclusion_and_exclusion():
    (risks, shares), limit = gamma_classes(1.5, 0.2), 1.5
    risks = risks[:, None]

    def likelihoods(x):
        atom = stats.poisson.pmf(np.round(x / limit), risks * np.exp(-limit)) * np.exp(risks * np.expm1(-limit))
        density = 0
        for n in range(1, 22):
            ways = sum(
                special.comb(n, k)
                * special.comb(n - k, i)
                * (-1) ** i
                * (rest > 0)
                * np.abs(rest) ** (n - k - 1)
                / special.factorial(n - k - 1)
                for k in range(n)
                for i in range(n - k + 1)
                if (rest := x - (k + i) * limit).max() > 0
            )
            density = density + stats.poisson.pmf(n, risks) * np.exp(-x) * np.where(x < n * limit, ways, 0).clip(0)
        return np.where(x % limit == 0, atom, density)

    grid, claims = limit * np.arange(14), np.array([0, 0.01, 1.4999, 1.5, 1.5001, 2, 3, 3.001, 4.5, 6.2])
    exact = by_quadrature(shares, -risks[:, 0] * np.expm1(-limit), likelihoods, *gauss(grid, grid), claims, 5)
    solution = fc.solve(fc.Mixture(FREQUENCIES, stats.poisson, sizes=stats.expon(), limit=limit), periods=5)
    assert_within_accuracy(solution, claims, exact)


@pytest.fixture(scope="module")
def plan():
    return fc.solve(fc.Mixture(FREQUENCIES, stats.poisson, sizes=LOGNORMAL), periods=range(1, 6))


def test_the_lognormal_model_matches_one_lattice_of_a_million_points(plan):
    assert_allclose(plan[5]([0, 100, 1e3, 1e4, 1e5]), [71.673, 339.555, 380.479, 521.938, 506.608], atol=1e-3)
    assert plan[5].mean_square_error / plan[5].linear_mean_square_error == pytest.approx(0.6648578, abs=2e-6)
    assert plan[5](0.01) == pytest.approx(plan[5](1), rel=1e-4)


@pytest.mark.parametrize("limit", [None, 250_000])
def test_with_one_size_for_all_only_the_count_matters(limit):
    risks, counts = fc.Mixture(FREQUENCIES, stats.poisson, sizes=LOGNORMAL, limit=limit), np.array([0, 1, 1, 2, 5])
    mean = LOGNORMAL.mean() - (
        LOGNORMAL.expect(lambda x: x - limit, lb=limit, ub=1e9, points=[1e6, 1e7]) if limit else 0
    )
    exact = mean * oracles.linear(counts, 0.3, 0.06, 0.3, 5)
    by_counts, by_claims = (fc.solve(risks, periods=5, rated_on=way) for way in ("counts", "single claims"))
    assert_within_accuracy(by_counts, [0, 20, 9000, 500, 30_000], exact, counts=counts)
    assert by_claims.premium([20, 9000]) == pytest.approx(4 * exact[0] + exact[3], rel=by_claims.accuracy)
    rule = fc.solve(risks, periods=5, functions=["count"])
    for solution in (by_counts, by_claims, rule):
        assert solution.mean_square_error == pytest.approx(mean**2 * 0.03, rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [{}, {"rated_on": "counts"}, {"target": "excess:700", "functions": ["indicator", "cap:1200"]}],
    ids=["amounts", "counts", "functions"],
)
def test_listed_sizes_give_the_finite_portfolios_answer(options):
    sizes = stats.rv_discrete(values=([500, 1000, 5000], [0.6, 0.3, 0.1]))
    finite = fc.FinitePortfolio.from_distributions(FREQUENCIES, stats.poisson).with_sizes(sizes.pk, [500, 1000, 4000])
    counts = {"counts": [0, 2, 2]} if "rated_on" in options else {}
    exact = fc.solve(finite, periods=3, **options)([0, 1500, 8000], **counts)
    solution = fc.solve(fc.Mixture(FREQUENCIES, stats.poisson, sizes=sizes, limit=4000), periods=3, **options)
    assert_within_accuracy(solution, [0, 1500, 8000], exact, **counts)


def test_a_rule_on_the_indicator_has_its_closed_form():
    risks = fc.Mixture(FREQUENCIES, stats.poisson, sizes=LOGNORMAL)
    none, twice = 1.2**-1.5, 1.4**-1.5
    slope = LOGNORMAL.mean() * 0.3 * none * (1 - 1 / 1.2) / (none * (1 - none) + 4 * (twice - none**2))
    exact = LOGNORMAL.mean() * 0.3 / 5 + slope * (np.array([0, 1, 1]) - (1 - none))
    assert_within_accuracy(fc.solve(risks, periods=5, functions=["indicator"]), [0, 3, 1e5], exact)


class Subtracted(stats.rv_continuous):
    def _cdf(self, x, rate):
        return 1 - np.exp(-rate * x)


def test_a_cdf_with_few_digits_near_zero_still_gives_f_there():
    solution = fc.solve(fc.Mixture(stats.gamma(5), Subtracted(a=0)), periods=5, tolerance=1e-6)
    claims = np.array([0, 1e-12, 1e-6, 1, 10])
    assert_allclose(solution(claims), oracles.linear(claims, 1 / 4, 1 / 48, 1 / 12, 5), rtol=1e-3)


@pytest.mark.parametrize("sizes", [stats.uniform(100, 900), stats.pareto(3, scale=100), stats.expon(100, 500)])
def test_a_total_below_twice_the_least_size_is_one_claim(sizes):
    solution = fc.solve(fc.Mixture(FREQUENCIES, stats.poisson, sizes=sizes), periods=5)
    assert_allclose(solution([100, 100.001, 199.9]), solution(150), rtol=solution.accuracy)
    with pytest.raises(fc.DataError, match="99 has no probability"):
        solution(99)


class ZeroInflated(stats.rv_discrete):
    calls = 0

    def _pmf(self, k, mean):
        ZeroInflated.calls += 1
        return 0.3 * (k == 0) + 0.7 * stats.poisson.pmf(k, mean)


def test_a_subclass_with_only_a_pmf_is_asked_a_few_times():
    (risks, shares), counts = gamma_classes(1.5, 0.2), np.arange(60)

    def likelihoods(k):
        return 0.3 * (k == 0) + 0.7 * stats.poisson.pmf(k, risks[:, None])

    exact = by_quadrature(shares, 0.7 * risks, likelihoods, counts, 1, counts[:9], 5)
    assert_within_accuracy(fc.solve(fc.Mixture(FREQUENCIES, ZeroInflated()), periods=5), counts[:9], exact)
    portfolio = fc.FinitePortfolio.from_distributions(FREQUENCIES, ZeroInflated())
    assert_allclose(fc.solve(portfolio, periods=5)(counts[:9]), exact, rtol=1e-9)
    assert ZeroInflated.calls < 50


@pytest.mark.parametrize(
    ("model", "fault"),
    [
        (lambda: fc.Mixture(stats.beta(1.8, 1), stats.geom), "no finite variance"),
        (lambda: fc.FinitePortfolio.from_distributions(stats.beta(1.8, 1), stats.geom), "no finite variance"),
        (lambda: fc.Mixture(stats.gamma(1.8), lambda r: stats.expon(scale=1 / r)), "no finite variance"),
        (lambda: fc.Mixture(FREQUENCIES, stats.poisson, sizes=stats.pareto(1.9)), "no finite variance"),
        (lambda: fc.Mixture(stats.norm(), lambda m: stats.norm(m, 1e-4)), "cannot be resolved"),
        (lambda: fc.Mixture(FREQUENCIES, stats.poisson, sizes=stats.norm(1, 1)), "negative"),
        (lambda: fc.Mixture(FREQUENCIES, stats.gamma, sizes=LOGNORMAL), "number of claims"),
        (lambda: fc.Mixture(stats.norm(1, 1), stats.poisson), "not defined at the risk"),
        (lambda: fc.Mixture(0.3, stats.poisson), "mixing must be"),
        (lambda: fc.Mixture(FREQUENCIES, stats.poisson(0.3)), "conditional must be a function"),
        (lambda: fc.Mixture(FREQUENCIES, stats.poisson, limit=-1), "limit is -1"),
    ],
)
def test_refusals(model, fault):
    with pytest.raises(fc.DataError, match=fault):
        fc.solve(model(), periods=5)


def test_a_limit_or_a_capped_target_cures_an_infinite_variance():
    sizes = stats.pareto(1.9)
    limited = fc.solve(fc.Mixture(FREQUENCIES, stats.poisson, sizes=sizes, limit=50), periods=5)
    assert limited.collective_mean == pytest.approx(0.3 * (1 + (1 - 50**-0.9) / 0.9))
    capped = fc.solve(fc.Mixture(FREQUENCIES, stats.poisson, sizes=sizes), periods=5, target="cap:1")
    assert capped.collective_mean == pytest.approx(1 - 1.2**-1.5, rel=1e-5)


def test_rounding_counts_in_a_portfolios_accuracy():
    values = np.arange(-12, 12.1, 0.1)
    portfolio = fc.FinitePortfolio.from_distributions(stats.norm(), stats.norm, values=values)
    solution = fc.solve(portfolio, periods=3)
    assert 1e-5 < abs(solution(2) / oracles.linear(2, 0, 1, 1, 3) - 1) < solution.accuracy < 1e-3


@pytest.mark.parametrize(("below", "at_jump"), [(lambda x: x < 1, 1.5), (lambda x: x <= 1, 0.5)])
def test_a_density_is_read_at_a_jump_from_the_side_that_it_belongs_to(below, at_jump):
    solution = fc.solve(fc.JointDensity(lambda x, y: 0.5 * (below(x) & below(y)) + 0.5 / 9, (0, 3)), periods=5)
    assert (solution(0.5), solution(1.5)) == pytest.approx((7 / 60, 11 / 30))
    assert solution(1) == pytest.approx(solution(at_jump))
    book = pd.DataFrame({"contract": 1, "period": range(5), "claims": [1, 1, 0.3, 2.5, 0.99]})
    assert solution.predict(book)["premium"][0] == pytest.approx(solution.premium(book["claims"]), rel=1e-9)


def test_a_densitys_solution_prices_without_the_function_that_older_pickles_lack():
    solution = fc.solve(fc.JointDensity(oracles.gamma_pdf(1, 5), (0, np.inf)), periods=2)
    del vars(solution._deviation)["pdf"]
    assert solution(1.5) == pytest.approx(1 / 3)


def drawn_book(contracts=3000):
    """Rows, their single claims, and each contract's true premium."""
    random = np.random.default_rng(5)
    risks, lengths = FREQUENCIES.rvs(contracts, random_state=random), random.integers(1, 6, contracts)
    rows = pd.DataFrame({"contract": np.repeat(np.arange(contracts), lengths)})
    rows = rows.assign(period=2024 - rows.groupby("contract").cumcount(), n=random.poisson(risks[rows["contract"]]))
    claims = rows.loc[rows.index.repeat(rows["n"]), ["contract", "period"]]
    claims["size"] = LOGNORMAL.rvs(len(claims), random_state=random)
    return rows.assign(claims=claims.groupby(level=0)["size"].sum()).fillna(0), claims, risks * LOGNORMAL.mean()


def histories(rows, column):
    return rows.pivot(index="contract", columns="period", values=column)


def test_solutions_price_a_book_as_a_fit_does(plan, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows, _, truth = drawn_book(30_000)
    exact = plan.premium(histories(rows, "claims"))
    assert exact.sum() == pytest.approx(truth.sum(), rel=0.015)
    plan.save("plan.json")
    for pricer in (plan, fc.load("plan.json"), pickle.loads(pickle.dumps(plan))):
        assert_allclose(pricer.predict(fc.Panel(rows.assign(weight=1)))["premium"], exact, rtol=1e-12)
    lazy = plan.predict(dd.from_pandas(rows, npartitions=3)).compute()
    assert_allclose(lazy.sort_values("contract")["premium"], exact, rtol=1e-12)
    rows.to_parquet("book.parquet")
    pd.DataFrame({"contract": [7, -1]}).to_csv("renewals.csv", index=False)
    line = "price book.parquet --fitted plan.json --renewals renewals.csv --loading 10% --strict -o out.csv"
    assert CliRunner().invoke(main, line.split(), catch_exceptions=False).exit_code == 0
    assert_allclose(pd.read_csv("out.csv")["charged"], 1.1 * np.array([exact[7], plan[1].collective_mean]))
    assert fc.load("plan.json").explain(rows, 7).premium == pytest.approx(exact[7])
    with pytest.raises(fc.DataError, match=r"contract '?0'? has the weight 0\.5.*OptimalSemilinear"):
        plan.predict(rows.assign(weight=0.5))
    with pytest.raises(fc.DataError, match=r"no solution.*range\(1, 6\)"):
        plan[5].predict(rows)
    with pytest.raises(fc.DataError, match=r"-1 in contract '?0'? has no probability"):
        plan.predict(rows.assign(claims=rows["claims"].where(rows["contract"] > 0, -1)))


def test_books_are_priced_on_counts_on_single_claims_and_from_a_finite_portfolio(tmp_path):
    rows, claims, _ = drawn_book()
    panel, risks = fc.Panel(rows, single_claims=claims), fc.Mixture(FREQUENCIES, stats.poisson, sizes=LOGNORMAL)
    counts = histories(rows, "n")
    exact = (1.5 + counts.sum(axis=1)) / (5 + counts.count(axis=1))
    for way in ("counts", "single claims"):
        fc.solve(risks, periods=range(1, 6), rated_on=way).save(tmp_path / "plan.json")
        assert_allclose(fc.load(tmp_path / "plan.json").predict(panel)["premium"], exact * LOGNORMAL.mean(), rtol=1e-5)
    finite = fc.solve(fc.FinitePortfolio.from_distributions(FREQUENCIES, stats.poisson), periods=range(1, 6))
    assert_allclose(finite.predict(fc.Panel(rows, claims="n"))["premium"], exact, rtol=1e-9)


def test_the_benchmark_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sizes = {"table": (100, 200, 300), "density": (2000, 3000, 4000)}
    monkeypatch.setattr(sys.modules["fastcred.cli.benchmark"], "_SIZES", sizes)
    result = CliRunner().invoke(
        main, ["benchmark", "--quick", "-o", "a.json", "--plot", "a.png"], catch_exceptions=False
    )
    found = json.loads((tmp_path / "a.json").read_text())
    assert found["orders"].keys() == sizes.keys() and "time grows as" in result.stdout
    assert {run["t"] for run in found["runs"]} == {1, 5, 50}
    assert max(run["error"] for run in found["runs"]) < 1e-8
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
