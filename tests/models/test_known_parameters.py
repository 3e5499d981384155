"""Parameters that are known or chosen, against worked examples, exact posteriors and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import integrate, stats

import fastcred as fc
from fastcred.cli import main
from tests.models.classified import experience, hierarchy_variances, per_contract, project, same, simulate

pytestmark = pytest.mark.filterwarnings("error::fastcred.FastcredWarning")
TWO_GROUPS = pd.DataFrame(
    {
        "contract": list("PPPPQQQ"),
        "period": [1, 2, 3, 4, 2, 3, 4],
        "claims": [1, 3, 2, 4, 0, 1, 1],
        "weight": [2, 2, 3, 3, 3, 4, 5],
    }
)
NESTED = simulate(3, {"region": 4, "town": 3}, [9.0, 4.0], nested=True, contracts=60)
LEVELS = ["region", "town"]
LINEAR = pytest.mark.parametrize(
    "model",
    [
        fc.BuhlmannStraub,
        lambda **given: fc.Hierarchical(levels=[], **given),
        lambda **given: fc.Iterative(criteria=["contract"], **given),  # a class of one adds nothing
    ],
    ids=["buhlmann-straub", "hierarchical", "iterative"],
)


def priced(model, frame):
    panel = fc.Panel(frame)
    fit = model.fit(panel)
    return fit, fit.predict(panel).set_index("contract").sort_index()


def history(claims, **columns):
    return pd.DataFrame({"contract": 1, "period": range(len(claims)), "claims": claims, **columns})


@pytest.mark.parametrize("model", [fc.BuhlmannStraub, lambda **given: fc.Hierarchical(levels=[], **given)])
@pytest.mark.parametrize(
    ("complement", "premiums"), [("credibility", [0.9572, 0.2023]), ("exposure", [0.9537, 0.1994])]
)
def test_either_complement(model, complement, premiums):
    assert priced(model(complement=complement), TWO_GROUPS)[1]["premium"].round(4).tolist() == premiums


# The next three are worked in the credibility chapters of Klugman, Panjer and Willmot's Loss Models.
@LINEAR
def test_good_and_bad_drivers(model):
    known = model(collective_mean=0.475, within_variance=0.4825, between_variance=0.016875)
    fit, result = priced(known, history([0, 1]))
    assert round(result["premium"].item(), 4) == 0.4766
    assert fit.summary().count("(given)") == 3


@LINEAR
@pytest.mark.parametrize("method", ["buhlmann-gisler", "iterative"])
def test_one_group_against_a_manual_rate(model, method):
    fit, result = priced(model(collective_mean=500, method=method), history([60_000, 70_000], weight=[125, 150]))
    assert [round(fit.within_variance, 2), round(fit.between_variance, 1)] == [12_121.21, 699.7]
    assert round(result["premium"].item()) == 474


def test_one_year_of_poisson_counts():
    counts = np.repeat(range(5), [1563, 271, 32, 7, 2])
    frame = pd.DataFrame({"contract": range(1875), "period": 2024, "claims": counts})
    fit, result = priced(fc.BuhlmannStraub(within_variance="poisson"), frame)
    assert [round(fit.within_variance, 3), round(fit.between_variance, 3)] == [0.194, 0.032]
    factor = 1 - counts.mean() / counts.var(ddof=1)
    assert round(factor, 2) == 0.14
    np.testing.assert_allclose(result["premium"], factor * counts + (1 - factor) * counts.mean())


#: The likelihoods of actuar's cm("bayes") whose premium is linear: the prior, the law given θ, and a history.
CONJUGATE = {
    "poisson": (stats.gamma(3, scale=1 / 3), stats.poisson, (), [5, 3, 0, 1, 1]),
    "exponential": (stats.gamma(6, scale=1 / 9), stats.gamma, (1,), [0.4, 3.1, 7.0]),
    "gamma": (stats.gamma(6, scale=1 / 9), stats.gamma, (2.5,), [2.4, 3.1, 9.0]),
    "normal": (stats.norm(2, 1), stats.norm, (3,), [5.0, -1.5, 4.2]),
    "bernoulli": (stats.beta(2, 5), stats.binom, (1,), [1, 0, 1, 1]),
    "binomial": (stats.beta(2, 5), stats.binom, (6,), [4, 0, 3]),
    "geometric": (stats.beta(6, 3), stats.nbinom, (1,), [0, 4, 2]),
    "negative binomial": (stats.beta(6, 3), stats.nbinom, (3,), [1, 7, 2]),
}


@pytest.mark.parametrize("likelihood", CONJUGATE)
def test_conjugate_bayes_premiums(likelihood):
    prior, family, fixed, claims = CONJUGATE[likelihood]
    risks = np.linspace(*prior.ppf([1e-18, 1 - 1e-15]), 20_001)
    if family is stats.gamma:
        law = family(*fixed, scale=1 / risks)
    else:
        law = family(risks, *fixed) if family is stats.norm else family(*fixed, risks)

    def mean_of(values, density):
        return integrate.simpson(values * density, x=risks) / integrate.simpson(density, x=risks)

    before, chance = prior.pdf(risks), law.pmf if hasattr(law, "pmf") else law.pdf
    after = before * np.prod([chance(claim) for claim in claims], axis=0)
    mean = mean_of(law.mean(), before)
    model = fc.BuhlmannStraub(
        collective_mean=mean,
        within_variance="poisson" if likelihood == "poisson" else mean_of(law.var(), before),
        between_variance=mean_of((law.mean() - mean) ** 2, before),
    )
    premium = priced(model, history(claims))[1]["premium"].item()
    assert premium == pytest.approx(mean_of(law.mean(), after), rel=1e-7)


@pytest.mark.parametrize("given", [{}, {"collective_mean": 17.0}, {"complement": "exposure"}], ids=str)
def test_a_known_hierarchy_gives_the_dense_projection(given):
    effects = {("region",): 7.0, ("region", "town"): 3.0, ("contract",): 1.5}
    model = fc.Hierarchical(
        levels=LEVELS, within_variance=5, between_variance=1.5, level_variances={"region": 7, "town": 3}, **given
    )
    mean = given.get("collective_mean", np.average(NESTED["ratio"], weights=NESTED["weight"]))
    if not given:
        mean = project(NESTED, 5.0, effects, effects)[1]
    shared = sum(size * same(NESTED, key) for key, size in effects.items())
    expected = mean + shared @ np.linalg.solve(shared + np.diag(5 / NESTED["weight"]), NESTED["ratio"] - mean)
    np.testing.assert_allclose(priced(model, NESTED)[1]["premium"], per_contract(NESTED, expected), rtol=1e-10)


@pytest.mark.parametrize("method", ["buhlmann-gisler", "ohlsson", "iterative"])
def test_giving_one_variance_its_estimate_leaves_the_others_as_they_were(method):
    region, town, between = hierarchy_variances(NESTED, LEVELS, method)
    within = experience(NESTED, [])[1]
    for given in ({"level_variances": {"town": town}}, {"between_variance": between}, {"within_variance": within}):
        fit = fc.Hierarchical(levels=LEVELS, method=method, **given).fit(fc.Panel(NESTED))
        np.testing.assert_allclose([*fit.level_variances.values(), fit.between_variance], [region, town, between], 1e-8)


@LINEAR
def test_the_between_variance_is_measured_about_a_known_mean(model):
    table, _ = experience(NESTED, [])
    squares = (table["x"] - 15) ** 2
    fit = model(collective_mean=15, within_variance=30).fit(fc.Panel(NESTED))
    assert fit.between_variance == pytest.approx((table["u"] @ squares - 30 * len(table)) / table["u"].sum())
    between = model(collective_mean=15, within_variance=30, method="iterative").fit(fc.Panel(NESTED)).between_variance
    assert between == pytest.approx((table["u"] / (table["u"] + 30 / between) * squares).mean(), rel=1e-10)


def test_only_the_outermost_level_is_measured_about_a_known_mean():
    free, fit = (fc.Hierarchical(levels=LEVELS, collective_mean=mean).fit(fc.Panel(NESTED)) for mean in (None, 15))
    regions, town = free.premiums("region"), free.level_variances["town"]
    expected = (regions["weight"] @ (regions["mean"] - 15) ** 2 - len(regions) * town) / regions["weight"].sum()
    assert fit.level_variances == pytest.approx({"region": expected, "town": town})


@pytest.mark.parametrize("given", [{"collective_mean": 17.0}, {"complement": "exposure"}], ids=str)
def test_iterative_premiums_and_errors_under_another_mean(given):
    table, _ = experience(NESTED, LEVELS)
    z, x = (table["u"] / (table["u"] + 4)).to_numpy(), table["x"].to_numpy()
    overall = (table["u"] / table["u"].sum()).to_numpy() * ("complement" in given)
    mean, sets, rows = given.get("collective_mean", overall @ x), [same(table, [name]) * z for name in LEVELS], []
    for i, own in enumerate(np.eye(len(z))):
        estimators = np.array([(1 - z[i]) * each[i] / each[i].sum() + z[i] * own for each in sets])
        beta = np.linalg.pinv(estimators / np.sqrt(z), 1e-9).T @ (own * np.sqrt(z))
        mixes = (1 - beta.sum()) * overall + beta @ estimators, (1 - z[i]) * overall + z[i] * own
        rows.append([mean + beta @ estimators @ (x - mean), *(2 * ((c * c / z).sum() - 2 * c[i] + 1) for c in mixes)])
    _, result = priced(fc.Iterative(criteria=LEVELS, within_variance=8, between_variance=2, **given), NESTED)
    np.testing.assert_allclose(result[["premium", "mean_square_error", "buhlmann_straub_error"]], rows, rtol=1e-9)


def test_one_period_of_one_contract_in_a_known_hierarchy():
    known = {"collective_mean": 10, "within_variance": 4, "between_variance": 1, "level_variances": {"region": 3}}
    _, result = priced(fc.Hierarchical(levels=["region"], **known), history([30], region="north"))
    assert result["premium"].item() == pytest.approx(20)


@LINEAR
@pytest.mark.parametrize(("within", "between", "premiums"), [(0, 1, [1, 1 / 6]), (1, 0, [0.3, 0.3])])
def test_a_variance_of_zero(model, within, between, premiums):
    _, result = priced(model(collective_mean=0.3, within_variance=within, between_variance=between), TWO_GROUPS)
    np.testing.assert_allclose(result["premium"], premiums)


@LINEAR
@pytest.mark.parametrize(
    ("given", "claims", "message"),
    [
        ({"within_variance": "poisson"}, [900, 0, 0, 2500], "times as much"),
        ({"within_variance": "poisson"}, [1.5, 0, 2, 1], "not all whole"),
        ({}, [0, 0, 0], "full credibility"),
    ],
)
def test_data_that_does_not_suit_what_is_given_gets_a_note(model, given, claims, message):
    with pytest.warns(fc.FastcredWarning, match=message):
        model(collective_mean=1, between_variance=1, **given).fit(fc.Panel(history(claims)))


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@LINEAR
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"between_variance": -1}, "between_variance is -1"),
        ({"between_variance": "poisson"}, "between_variance is 'poisson'"),
        ({"within_variance": "gamma"}, "'poisson' for counts"),
        ({"collective_mean": np.nan}, "finite"),
        ({"collective_mean": True}, "finite"),
        ({"complement": "manual"}, "credibility, exposure"),
        ({"collective_mean": 1, "complement": "exposure"}, "not both"),
        ({"collective_mean": 0, "within_variance": "poisson"}, "above 0"),
        ({"collective_mean": 1, "within_variance": "poisson"}, "negative in 1 of"),
        ({"within_variance": 1}, "only one contract"),
        ({"collective_mean": 1}, "only one period"),
    ],
)
def test_what_cannot_be_used_is_refused(model, given, message):
    with pytest.raises(fc.DataError, match=message):
        model(**given).fit(fc.Panel(history([-1])))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"level_variances": {"county": 1}}, "keys among"),
        ({"level_variances": {"town": -1}}, "variance of 'town'"),
        ({"function": "cap:20", "collective_mean": 20}, "function to be the target"),
        ({"level_variances": {"town": 1}}, "Give between_variance too"),
    ],
)
def test_what_a_hierarchy_cannot_use_is_refused(given, message):
    with pytest.raises(fc.DataError, match=message):
        fc.Hierarchical(levels=LEVELS, **given).fit(fc.Panel(NESTED.assign(town=NESTED["contract"])))


@pytest.mark.parametrize(("flag", "remedy"), [("--within-variance", "or poisson"), ("--level-variances", "region=100")])
def test_the_command_says_how_to_write_a_variance(flag, remedy):
    outcome = CliRunner().invoke(
        main, ["price", "--example", "thyrion", "--model", "hierarchical", "--levels", "region", flag, "some"]
    )
    assert outcome.exit_code == 2 and remedy in outcome.output
