import math

import numpy as np
import pytest

import fastcred as fc
from fastcred.models.optimal.knots import locate
from tests.portfolios import by_contract, draw, long_frame, ragged, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
KINDS = ["poisson-lognormal", "lognormal", "compound", "weighted compound"]


def premiums(fit, ratios, weights=None):
    return fit.predict(fc.Panel.from_wide(ratios, weights))["premium"].to_numpy()


#: The most that the error may be, over the linear premium's, at 1,000 contracts and at 20,000.
ERROR_BOUNDS = {
    "poisson-gamma": (1.02, 1.005),
    "normal": (1.02, 1.005),
    "poisson-lognormal": (0.99, 0.94),
    "lognormal": (0.86, 0.81),
    "compound": (0.77, 0.70),
    "weighted compound": (0.82, 0.76),
}


def check_error(name):
    small, large = ERROR_BOUNDS[name]
    for contracts, seeds, bound in [(1000, 30, small), (20_000, 10, large)]:
        ratios = []
        for seed in range(seeds):
            claims, weights, truth = draw(name, contracts, seed)
            panel = fc.Panel(long_frame(claims, weights))
            optimal, linear = (
                np.mean((model.fit(panel).predict(panel)["premium"] - truth) ** 2)
                for model in (fc.OptimalSemilinear(), fc.BuhlmannStraub())
            )
            ratios.append(optimal / linear)
        assert np.mean(ratios) <= bound


@pytest.mark.parametrize("name", ["lognormal", "weighted compound"])
def test_error_against_the_true_premium_beats_the_linear_one(name):
    check_error(name)


def observed_table(frame):
    table = np.zeros((int(frame["claims"].max()) + 1,) * 2)
    for history in frame.groupby("contract")["claims"].apply(list):
        for i, first in enumerate(history):
            for second in history[:i] + history[i + 1 :]:
                table[int(first), int(second)] += 1 / (len(history) - 1)
    return table / table.sum()


@pytest.mark.parametrize("periods", [6, 40])
@pytest.mark.parametrize(("target", "f0"), [(None, lambda x: x), ("power:2", np.square), (math.sqrt, np.sqrt)])
def test_without_smoothing_it_solves_the_papers_system(periods, target, f0):
    frame = ragged("poisson-lognormal", 800, periods=periods)
    frame["claims"] = frame["claims"].clip(upper=3)
    fit = fc.OptimalSemilinear(smoothing=False, target=target).fit(fc.Panel(frame))
    table, values = observed_table(frame), np.arange(4.0)
    for t in (1, 2, 3, 7):
        f = np.linalg.solve(np.diag(table.sum(1)) + (t - 1) * table, table @ f0(values))
        np.testing.assert_allclose(fit.f(values, t), f, rtol=1e-9)
        history = np.arange(t) % 4
        assert premiums(fit, [history])[0] == pytest.approx(f[history].sum(), rel=1e-9)


def test_without_smoothing_thyrions_table_is_solved_until_it_cannot_be():
    with pytest.warns(fc.FastcredWarning, match="not positive semidefinite"):
        fit = fc.OptimalSemilinear(smoothing=False).fit(fc.Panel(fc.thyrion()))
    table = observed_table(fc.thyrion())
    expected = np.linalg.solve(np.diag(table.sum(1)) + table, table @ np.arange(6))
    np.testing.assert_allclose(fit.f(np.arange(6), 2), expected, rtol=1e-9)
    with pytest.raises(fc.DataError, match=r"for 30 periods.*Leave smoothing on"):
        premiums(fit, np.zeros((1, 30)))


def test_without_smoothing_amounts_need_knots():
    with pytest.raises(fc.DataError, match="Give knots"):
        fc.OptimalSemilinear(smoothing=False).fit(fc.Panel(ragged("lognormal")))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", KINDS)
def test_premiums_are_positive_rise_with_claims_and_balance(name, seed):
    frame = ragged(name, [40, 300, 1000, 4000][seed], seed)
    # Short histories are the worse risks here, as lapses often are.
    frame["claims"] *= np.where(frame.groupby("contract")["period"].transform("size") < 4, 3, 1)
    panel = fc.Panel(frame)
    fit = fc.OptimalSemilinear().fit(panel)
    result = fit.predict(panel)
    assert result["premium"] @ result["weight"] == pytest.approx(frame["claims"].sum(), rel=1e-9)
    top = fit.knots[-1]
    grid = np.sort([*fit.knots, *np.linspace(0, 3 * top, 50), 1e6 * top])
    for periods, weight in [(1, 1), (4, 0.01), (4, 1), (6, 2.5), (200, 1)]:
        ratios = np.zeros((len(grid), periods))
        ratios[:, 0] = grid
        charged = premiums(fit, ratios, np.full(ratios.shape, weight))
        assert charged[0] >= 0
        assert (np.diff(charged) >= -1e-12 * charged[1:]).all()


def test_beyond_the_data_premiums_stay_sensible():
    claims, _, _ = draw("compound", 5000, 1)
    panel = fc.Panel.from_wide(claims)
    fit, linear = fc.OptimalSemilinear().fit(panel), fc.BuhlmannStraub().fit(panel)
    giants = np.array([[claims.max() * times, 0, 0, 0, 0] for times in (1, 100)])
    assert 0 <= np.diff(premiums(fit, giants))[0] <= np.diff(premiums(linear, giants))[0]
    long_claims, _, truth = draw("compound", 2000, 2, periods=60)
    errors = [np.mean((premiums(each, long_claims) - truth) ** 2) for each in (fit, linear)]
    assert errors[0] < errors[1] < np.mean((premiums(fit, long_claims[:, :5]) - truth) ** 2)


@pytest.mark.parametrize("weight", [1.0, 0.37, 250.0])
def test_constant_weights_give_the_unweighted_result(weight):
    claims, _, _ = draw("compound", 2000, 0)
    plain = premiums(fc.OptimalSemilinear().fit(fc.Panel.from_wide(claims)), claims)
    weights = np.full(claims.shape, weight)
    fit = fc.OptimalSemilinear().fit(fc.Panel.from_wide(claims, weights))
    assert fit.optimal_share > 0.5
    np.testing.assert_allclose(premiums(fit, claims, weights), plain, rtol=1e-9)


@pytest.mark.parametrize("name", KINDS)
def test_row_order_id_type_and_unit_of_money_do_not_matter(name):
    frame = ragged(name, 2000)

    def price(data):
        panel = fc.Panel(data)
        return by_contract(fc.OptimalSemilinear().fit(panel).predict(panel).astype({"contract": int}))

    expected = price(frame)
    np.testing.assert_allclose(price(shuffled(frame).astype({"contract": str})), expected, rtol=1e-9)
    np.testing.assert_allclose(price(frame.assign(claims=frame["claims"] * 1e-7)) * 1e7, expected, rtol=1e-7)


def test_a_large_common_level_only_shifts_the_premiums():
    claims = np.round(draw("compound", 3000, 0)[0])
    near, far = (premiums(fc.OptimalSemilinear().fit(fc.Panel.from_wide(x)), x) for x in (claims, claims + 1e9))
    np.testing.assert_allclose(far - 1e9, near, rtol=1e-6)


def test_a_premium_is_the_sum_of_f_and_does_not_depend_on_the_batch():
    claims, _, _ = draw("lognormal", 2000, 0)
    fit = fc.OptimalSemilinear().fit(fc.Panel.from_wide(claims))
    together = premiums(fit, claims)
    np.testing.assert_allclose(fit.f(claims, 5).sum(axis=1), together, rtol=1e-12)
    assert premiums(fit, claims[7:8])[0] == together[7]
    assert premiums(fit, [[np.nan]])[0] == pytest.approx(fit.collective_mean)
    assert fit.gain > 2 * fit.gain_standard_error > 0


@pytest.mark.parametrize(
    ("target", "f0"),
    [("cap:2000", lambda x: np.minimum(x, 2000)), (lambda x: x == 0,) * 2, (lambda x: (x > 0) & (x < 900),) * 2],
)
def test_a_target_is_what_gets_forecast(target, f0):
    claims, _, _ = draw("compound", 20_000, 0, periods=6)
    charged = premiums(fc.OptimalSemilinear(target=target).fit(fc.Panel.from_wide(claims[:, :5])), claims[:, :5])
    past, outcome = f0(claims[:, :5]) * 1.0, f0(claims[:, 5])
    linear = premiums(fc.BuhlmannStraub().fit(fc.Panel.from_wide(past)), past)
    assert charged.mean() == pytest.approx(past.mean(), rel=1e-9)
    assert charged.min() >= 0
    assert np.mean((charged - outcome) ** 2) < np.mean((linear - outcome) ** 2)


def test_a_target_that_is_not_finite_is_refused():
    with pytest.raises(fc.DataError, match="log is not finite at 0"):
        fc.OptimalSemilinear(target=np.log).fit(fc.Panel(fc.thyrion()))


@pytest.mark.parametrize("size", [2, 19, 25, 26, 27, 200])
def test_ratios_are_located_as_a_search_would(size):
    knots = np.cumsum(np.random.default_rng(size).exponential(size=size)) - 1
    ratios = np.concatenate([knots, np.linspace(knots[0] - 1, knots[-1] + 1, 999)])
    cell, along = locate(ratios, knots)
    np.testing.assert_array_equal(cell, np.searchsorted(knots[1:-1], ratios, "right"))
    np.testing.assert_allclose(knots[cell] + along * np.diff(knots)[cell], ratios, atol=1e-12)


def test_knots_and_penalty_can_be_set():
    panel = fc.Panel(ragged("lognormal"))
    fit = fc.OptimalSemilinear(knots=np.array([1, 2, 8]), penalty=0.25).fit(panel)
    assert (fit.knots[1:-1].tolist(), fit.penalty) == ([1, 2, 8], 0.25)
    assert len(fc.OptimalSemilinear(knots=5, penalty=0).fit(panel).knots) == 7


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(({"knots": knots}, "knots must be a whole number") for knots in (0, 2.5, [np.nan])),
        ({"penalty": -1}, "penalty is -1"),
        ({"target": "cube"}, "'cube' is not a function"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(fc.DataError, match=message):
        fc.OptimalSemilinear(**settings)


@pytest.mark.parametrize("seed", range(60))
def test_awkward_little_portfolios_get_finite_balanced_premiums(seed):
    random = np.random.default_rng(seed)
    shape = (random.choice([2, 3, 8, 30, 200]), random.choice([2, 3, 20]))
    ratios = [
        np.zeros(shape),
        random.random(shape) < 0.02,
        random.pareto(0.4, shape) * (random.random(shape) < 0.3),
        random.normal(0, 1, shape),
        np.broadcast_to(random.integers(0, 3, (shape[0], 1)), shape),
        np.full(shape, 0.1),
    ][seed % 6] * 10.0 ** random.integers(-12, 12)
    weights = random.lognormal(0, random.choice([0.1, 4]), shape) if seed % 5 < 3 else np.ones(shape)
    fit = fc.OptimalSemilinear(penalty=None if seed % 7 else 0).fit(fc.Panel.from_wide(ratios, weights))
    charged = premiums(fit, ratios, weights)
    assert charged @ weights.sum(1) == pytest.approx((ratios * weights).sum(), abs=1e-8 * (abs(ratios) * weights).sum())
    assert charged.min() >= min(ratios.min(), 0)
    assert "Collective mean" in fit.summary()


@pytest.mark.parametrize("seed", range(3))
def test_a_small_heavy_tailed_book_gives_no_premium_away(seed):
    """The true optimum's least premium is near 29% of the mean."""
    for book in range(100 * seed, 100 * seed + 100):
        panel = fc.Panel(fc.simulate("lognormal", contracts=300, seed=book))
        fit = fc.OptimalSemilinear().fit(panel)
        assert fit.predict(panel)["premium"].min() > 0.08 * fit.collective_mean
