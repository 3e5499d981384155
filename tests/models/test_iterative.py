import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from tests.models.classified import iterative_premiums, simulate
from tests.portfolios import by_contract, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


def portfolio(seed, sizes, **settings):
    return simulate(seed, sizes, [0.0] * len(sizes), nested=False, **{"between": 4.0} | settings)


def check_against_least_squares(frame, criteria, method="buhlmann-gisler"):
    panel = fc.Panel(shuffled(frame))
    fit, linear = fc.Iterative(criteria=criteria, method=method).fit(panel), fc.BuhlmannStraub(method=method).fit(panel)
    for name in ("collective_mean", "within_variance", "between_variance"):
        assert getattr(fit, name) == pytest.approx(getattr(linear, name), rel=1e-12)
    expected = iterative_premiums(frame, criteria, fit.within_variance, fit.between_variance)
    result = fit.predict(panel).set_index("contract").sort_index()
    pd.testing.assert_frame_equal(result[expected.columns], expected, rtol=1e-8, atol=1e-9)
    return fit, result


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sizes", [[4], [3, 4], [25, 30], [2, 1], [3, 4, 2], [20, 12, 15, 9], [2, 2, 2, 2, 2]])
def test_premiums_shares_and_errors_are_the_dense_least_squares(sizes, seed):
    named = dict(zip("abcde", sizes, strict=False))
    check_against_least_squares(portfolio(seed, named), list(named), ["ohlsson", "iterative"][seed % 2])


@pytest.mark.parametrize("within", [1e-4, 4.0, 20.0])
def test_identical_nested_and_lone_sets_get_the_smallest_solution(within):
    frame = portfolio(1, {"age": 6, "power": 3}, within=within)
    frame = frame.assign(twin=frame["age"], young=frame["age"] < "a3", alone=frame["contract"] + 100)
    _, result = check_against_least_squares(frame, ["age", "twin", "young", "power"])
    np.testing.assert_allclose(result["share_age"], result["share_twin"], atol=1e-12)
    _, result = check_against_least_squares(frame, ["age", "alone"])
    np.testing.assert_allclose(result["mean_square_error"], result["buhlmann_straub_error"])


@pytest.mark.parametrize(
    ("z", "first", "second", "classes", "printed"),
    [
        *((0.1, 10, 10, 100, "0.05"), (0.5, 10, 10, 100, "0.03"), (0.9, 10, 10, 100, "0.004")),
        *((0.1, 5, 10, 50, "0.04"), (0.5, 5, 10, 50, "0.03"), (0.9, 5, 10, 50, "0.005")),
        *((0.1, 2, 10, 20, "0.02"), (0.5, 2, 10, 20, "0.03"), (0.9, 2, 10, 20, "0.004")),
        *((0.1, 2, 2, 1000, "0.03"), (0.1, 500, 500, 1000, "0.0007")),
    ],
)
def test_the_papers_table_of_relative_errors(z, first, second, classes, printed):
    # Two periods at mean ± 1 give s² = 2, and means of variance 1 / (1 − z) then give the credibility z.
    place = np.arange(classes)
    means = (place - place.mean()) / place.std(ddof=1) / np.sqrt(1 - z)
    labels = {"row": place < first, "column": (place == 0) | (place > classes - second)}
    frame = pd.concat(pd.DataFrame({"contract": place, "period": t, "ratio": means + t, **labels}) for t in (-1, 1))
    panel = fc.Panel(frame)
    result = fc.Iterative(criteria=["row", "column"]).fit(panel).predict(panel).set_index("contract").loc[0]
    excess = result["mean_square_error"] / result["buhlmann_straub_error"] - 1
    assert f"{excess:.1g}" == printed


def test_the_shares_rebuild_the_premium():
    frame = portfolio(2, {"age": 4, "power": 3})
    fit, result = check_against_least_squares(frame, ["age", "power"])
    labels = frame.groupby("contract").first()
    rebuilt = result["own_share"] * result["mean"] + result["collective_share"] * fit.collective_mean
    for name in ("age", "power"):
        rebuilt += result[f"share_{name}"] * labels[name].map(fit.means(name).set_index(name)["mean"])
    np.testing.assert_allclose(rebuilt, result["premium"])
    with pytest.raises(fc.DataError, match="no criterion 'colour'"):
        fit.means("colour")


def test_the_stated_error_is_the_error_made():
    random, contracts = np.random.default_rng(0), 40_000
    truth = random.normal(10, 1, contracts)
    labels = {"contract": np.arange(contracts), "a": np.arange(contracts) // 4, "b": np.arange(contracts) % 9001}
    frame = pd.concat(pd.DataFrame(labels | {"period": t, "ratio": random.normal(truth, 2)}) for t in range(3))
    panel = fc.Panel(frame)
    result = fc.Iterative(criteria=["a", "b"]).fit(panel).predict(panel)
    made = ((by_contract(result) - truth) ** 2).mean()
    assert made == pytest.approx(result["mean_square_error"].mean(), rel=0.02)
    assert made > 1.03 * result["buhlmann_straub_error"].mean()


def test_contracts_that_were_not_in_the_fit():
    frame = portfolio(3, {"age": 12, "power": 12})
    fit = fc.Iterative(criteria=["age", "power"]).fit(fc.Panel(frame))
    others = portfolio(4, {"age": 14, "power": 12}, contracts=300)
    others["weight"] *= np.random.default_rng(0).lognormal(0, 4, 300)[others["contract"]]
    with pytest.warns(fc.FastcredWarning, match="no data for some labels in column 'age'"):
        result = fit.predict(fc.Panel(others)).set_index("contract")
    shares = result.filter(like="share")
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert shares.min().min() > -1e-9
    assert (result["mean_square_error"] >= result["buhlmann_straub_error"] * (1 - 1e-9)).all()
    unseen = ~others.groupby("contract")["age"].first().isin(frame["age"])
    linear = by_contract(fc.BuhlmannStraub().fit(fc.Panel(frame)).predict(fc.Panel(others)))
    np.testing.assert_allclose(result["premium"][unseen], linear[unseen])


def test_no_variance_between_gives_everyone_the_collective_mean():
    frame = pd.DataFrame({"contract": [0, 0, 1, 1, 2, 2], "period": [1, 2] * 3, "ratio": [0, 10, 10, 1, 5, 4]})
    panel = fc.Panel(frame.assign(a=frame["contract"] % 2, b=frame["contract"] // 2))
    with pytest.warns(fc.FastcredWarning, match="zero credibility"):
        fit = fc.Iterative(criteria=["a", "b"]).fit(panel)
    result = fit.predict(panel)
    assert result["premium"].tolist() == pytest.approx([5, 5, 5])
    assert result["collective_share"].tolist() == [1, 1, 1]
    assert result["mean_square_error"].tolist() == pytest.approx([fit.within_variance / 6] * 3)


@pytest.mark.parametrize(("criteria", "cause"), [([], "empty"), (["a", "a"], "twice"), (None, "list of column")])
def test_bad_criteria_are_refused(criteria, cause):
    with pytest.raises(fc.DataError, match=cause):
        fc.Iterative(criteria=criteria)
