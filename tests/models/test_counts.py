from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fastcred as fc
from fastcred.cli import main
from fastcred.core import block
from fastcred.core.outline import Needs
from fastcred.core.passes import run
from fastcred.models.optimal.joint.estimation import sum_basis_pairs
from fastcred.models.optimal.joint.survey import survey_claims
from fastcred.panel.cluster import lazy
from tests.models import claim_portfolios as oracle
from tests.portfolios import by_contract, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
KINDS = {"plain": {}, "gaps": {"gaps": True}, "weighted": {"weighted": True, "gaps": True}}


def fitted(frame, model=None, by=None, **options):
    panel = fc.Panel(frame, **options)
    fit = (model or fc.OptimalSemilinear()).fit(panel, by=by)
    return fit, by_contract(fit.predict(panel)).to_numpy()


def error(frame, truth, **options):
    return np.mean((fitted(frame, **options)[1] - truth) ** 2)


@pytest.mark.parametrize("kind", KINDS)
def test_given_functions_of_both_are_the_dense_projection(kind):
    frame, _, _ = oracle.draw_claims(80, 1, size_risk=0.6, **KINDS[kind])
    functions = [
        "count",
        "count:cap:1",
        lambda n, x: np.sqrt(n * x),
        lambda n, x: x / n if n else 0,
        ("count", np.sqrt),
    ]
    fit, premiums = fitted(frame, fc.Semilinear(functions=functions, allow_negative=True), counts="count")
    n, x = (frame[name].to_numpy() / oracle.weights_of(frame) for name in ("count", "claims"))
    values = np.column_stack([x, n, np.minimum(n, 1), np.sqrt(n * x), x / np.where(n > 0, n, 1), np.sqrt(n)])
    within, unbiased = oracle.unbiased_structure(frame, values)
    expected, _ = oracle.dense_projection(
        frame, values, fit.means, within, oracle.without_negative_part(within, unbiased)
    )
    np.testing.assert_allclose(premiums, expected, atol=1e-7 * fit.collective_mean)


def test_the_estimators_are_unbiased_under_weights_and_gaps():
    # Frequencies have mean 0.3 and variance 0.06, and sizes are lognormal(7, 0.5).
    size, square = np.exp(7 + 0.125), np.exp(14 + 0.5)
    truth = [0.3 * square, 0.3 * size, 0.3, 0.06 * size**2, 0.06 * size, 0.06]
    estimates, model = [], fc.Semilinear(functions=["count"])
    for seed in range(120):
        frame, _, _ = oracle.draw_claims(100, seed, weighted=True, gaps=True, noise=0.5)
        fit = model.fit(fc.Panel(frame, counts="count"))
        estimates.append([*fit.within_covariance.flat[[0, 1, 3]], *fit.unbiased_between_covariance.flat[[0, 1, 3]]])
    assert (np.abs(np.mean(estimates, axis=0) - truth) < 3 * np.std(estimates, axis=0) / 120**0.5).all()


@pytest.mark.parametrize("kind", KINDS)
def test_counts_beat_amounts_alone_and_come_near_the_bayes_premium(kind):
    frame, _, truth = oracle.draw_claims(20_000, 2, **KINDS[kind])
    sums = frame.assign(weight=oracle.weights_of(frame)).groupby("contract").sum()
    bayes = (1.5 + sums["count"]) / (5 + sums["weight"]) * np.exp(7 + 1.3**2 / 2)
    with_counts = error(frame, truth, counts="count")
    assert with_counts < 0.95 * error(frame, truth)
    assert with_counts < 1.02 * np.mean((bayes - truth) ** 2)


def test_f_bends_where_the_count_is_not_linear():
    frame, _, truth = oracle.draw_claims(20_000, 3, skewed=True, noise=0.5)
    straight = error(frame, truth, model=fc.Semilinear(functions=["count"]), counts="count")
    assert error(frame, truth, counts="count") < 0.97 * straight


@pytest.mark.parametrize("weighted", [False, True])
def test_useless_counts_do_no_harm(weighted):
    ratios = []
    for seed in range(6):
        frame, _, truth = oracle.draw_claims(2000, seed, size_risk=0.4, noise=0.5, weighted=weighted)
        frame["count"] = np.random.default_rng(seed).poisson(2, len(frame))
        ratios.append(error(frame, truth, counts="count") / error(frame, truth))
    assert np.mean(ratios) < 1.01


@pytest.mark.parametrize("seed", range(12))
def test_premiums_are_balanced_and_not_negative(seed):
    kind, contracts = list(KINDS.values())[seed % 3], [15, 60, 400, 1500][seed % 4]
    frame, claims, _ = oracle.draw_claims(contracts, seed, skewed=True, size_risk=seed % 2, **kind)
    totals = pd.Series(oracle.weights_of(frame)).groupby(frame["contract"]).sum()
    for detail in ({"counts": "count"}, {"single_claims": claims}):
        _, premiums = fitted(frame, **detail)
        assert premiums.min() >= 0
        assert totals @ premiums == pytest.approx(frame["claims"].sum(), rel=1e-10)


def test_balance_holds_when_the_collective_mean_is_far_above_the_observed_one():
    for seed in range(8):
        frame, _, _ = oracle.draw_claims(12, seed, weighted=True, noise=0.2)
        giant = frame["contract"] == 0
        frame.loc[giant, ["weight", "count", "claims"]] = 300.0, 0, 0.0
        fit, premiums = fitted(frame, counts="count")
        totals = frame.groupby("contract")["weight"].sum()
        own = premiums - (1 - fit.optimal_share) * by_contract(fit.amounts.predict(fc.Panel(frame)))
        assert totals @ own == pytest.approx(fit.optimal_share * frame["claims"].sum(), rel=1e-9, abs=1e-6)


def test_the_moments_are_those_of_dense_features():
    frame, claims, _ = oracle.draw_claims(60, 4, gaps=True, skewed=True)
    dataset = fc.Panel(frame, counts="count", single_claims=claims)._store.dataset(Needs())
    bases = by_claim, by_count = run(survey_claims(dataset.outline), dataset.make_pass).bases
    amounts, x, n = fitted(frame)[0], frame["claims"].to_numpy(), frame["count"].to_numpy()
    t = round(len(frame) / 60)
    rival = t * amounts.f(x, t) - amounts.collective_mean

    def hats(values, knots):
        return np.array([np.interp(values, knots, row) for row in np.eye(len(knots))])

    surface = hats(n, by_count.frequencies)[1:, None] * hats(x / np.where(n > 0, n, 1), by_count.sizes)
    each = hats(claims["size"], by_claim.sizes)
    summed = np.array([oracle.sum_claims(frame, claims.assign(size=row), lambda s: s) for row in each])
    for basis, features in zip(bases, [summed, surface.reshape(-1, len(frame))], strict=True):
        first = second = cross = gradient = scatter = 0
        columns = np.vstack([x - amounts.collective_mean, np.ones(len(frame)), features, rival]).T
        for w, rows in oracle.histories(frame, columns):
            if len(w) > 1:
                target, h, others = rows[:, 0], rows[:, 1:], (1 - np.eye(len(w))) / (len(w) - 1)
                part = h.T @ (others @ target - (h[:, -1] + (t - 1) * others @ h[:, -1]) / t)
                first, second, cross = first + h.T @ h, second + h.T @ others @ h, cross + h.T @ others @ target
                gradient, scatter = gradient + part, scatter + np.outer(part, part)
        found = dataset.make_pass(partial(sum_basis_pairs, basis, amounts, np.arange(6), "count"))
        np.testing.assert_allclose(found.same + found.same.T, first[:-1, :-1], atol=1e-10)
        np.testing.assert_allclose(found.pairs + found.pairs.T, second[:-1, :-1], atol=1e-10)
        np.testing.assert_allclose(found.scatter + found.scatter.T, scatter, rtol=1e-9, atol=1e-3)
        np.testing.assert_allclose([found.cross[:-1], found.gradient], [cross, gradient], atol=1e-7)


@pytest.mark.parametrize("kind", ["gaps", "weighted"])
def test_the_premium_is_a_sum_of_a_rising_f(kind):
    frame, _, _ = oracle.draw_claims(3000, 5, size_risk=0.4, skewed=True, **KINDS[kind])
    fit, premiums = fitted(frame, counts="count")
    assert fit.optimal_share > 0
    even = frame[frame["contract"] < 15]
    if "weight" in frame:  # f is for a history whose weight is spread evenly
        even = even.assign(weight=even.groupby("contract")["weight"].transform("mean"))
        premiums = fit.predict(fc.Panel(even, counts="count"))["premium"]
    for contract, rows in even.groupby("contract"):
        weights = oracle.weights_of(rows)
        parts = fit.f(rows["count"], rows["claims"] / weights, periods=len(rows), weight=weights.sum())
        assert parts.sum() == pytest.approx(premiums[contract])
    counts, sizes = np.meshgrid([0, 1, 2, 3, 10, 500], [1, 500, 2000, 1e4, 1e9])
    surface = fit.f(counts, counts * sizes)
    assert (np.diff(surface, axis=0) > -1e-9).all() and (np.diff(surface, axis=1) > -1e-9).all()


@pytest.mark.parametrize("kind", ["gaps", "weighted"])
@pytest.mark.parametrize(
    "model", [fc.OptimalSemilinear(), fc.Semilinear(functions=["count", "claims:cap:auto"])], ids=["optimal", "given"]
)
def test_order_blocks_dask_sectors_and_files_change_nothing(model, kind, monkeypatch, tmp_path):
    frame, claims, _ = oracle.draw_claims(1200, 6, size_risk=0.4, skewed=True, **KINDS[kind])
    frame["region"] = frame["contract"] // 600
    fit, premiums = fitted(frame, model, counts="count", single_claims=claims)
    halves = [fitted(half, model, counts="count", single_claims=claims)[1] for _, half in frame.groupby("region")]
    fit.save(tmp_path / "model.json")
    panel = fc.Panel(frame, counts="count", single_claims=claims)
    np.testing.assert_array_equal(by_contract(fc.load(tmp_path / "model.json").predict(panel)), premiums)
    explanation = fit.explain(panel, int(premiums.argmax()))
    assert explanation.base == fit.collective_mean
    assert explanation.base + explanation.periods["contribution"].sum() == pytest.approx(premiums.max())

    monkeypatch.setattr(block, "BLOCK_ROWS", 700)
    monkeypatch.setattr(lazy, "PARTITION_ROWS", 2000)
    detail = {"counts": "count", "single_claims": shuffled(claims)}
    for data in (shuffled(frame), dd.from_pandas(shuffled(frame), npartitions=3)):
        np.testing.assert_allclose(fitted(data, model, **detail)[1], premiums, rtol=1e-7)
    np.testing.assert_allclose(fitted(frame, model, by="region", **detail)[1], np.concatenate(halves), rtol=1e-7)


@pytest.mark.parametrize("seed", [5, 7])
def test_tuning_of_single_claims_does_not_hang_on_the_order_of_rows(seed):
    frame, claims, _ = oracle.draw_claims(600, seed, size_risk=0.4, skewed=True, gaps=True)
    orders = (frame.sample(frac=1, random_state=order) for order in range(3))
    first, *others = (fitted(rows, counts="count", single_claims=claims)[1] for rows in orders)
    np.testing.assert_allclose(others, [first, first], rtol=1e-9)


def test_the_command_uses_counts_and_single_claims(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame, claims, _ = oracle.draw_claims(800, 7, skewed=True)
    frame.to_parquet("panel.parquet")
    claims.to_parquet("single.parquet")
    given = fc.Semilinear(functions=["count", "claims:cap:auto"], target="claims:layer:5000xs1000")
    flags = "--model semilinear --functions count,claims:cap:auto --target claims:layer:5000xs1000"
    for line, expected in [
        ("--counts count", fitted(frame, counts="count")),
        (f"--single-claims single.parquet {flags}", fitted(frame, given, single_claims=claims)),
    ]:
        result = CliRunner().invoke(main, f"price panel.parquet {line} -o out.csv".split(), catch_exceptions=False)
        assert result.exit_code == 0 and expected[0].title in result.stdout, result.output
        np.testing.assert_allclose(by_contract(pd.read_csv("out.csv")), expected[1], rtol=1e-7)


def test_pricing_needs_the_counts():
    frame, _, _ = oracle.draw_claims(300, 8)
    for model in (fc.OptimalSemilinear(), fc.Semilinear(functions=["count"])):
        with pytest.raises(fc.DataError, match="counts="):
            fitted(frame, model, counts="count")[0].predict(fc.Panel(frame))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"smoothing": False, "knots": [1000]}, "smoothing is off"),
        ({"target": lambda x: x == 0}, "does not rise"),
        ({"target": "excess:1e12"}, "never varies"),
    ],
)
def test_counts_that_go_unused_are_reported(settings, cause):
    frame, model = oracle.draw_claims(2000, 9, noise=0.3)[0], fc.OptimalSemilinear(**settings)
    fit, premiums = fitted(frame, model, counts="count")
    assert "counts are not used" in fit.notes[-1] and cause in fit.notes[-1]
    np.testing.assert_array_equal(premiums, fitted(frame, model)[1])


def test_an_amount_without_a_count_is_one_claim_and_is_reported():
    frame, _, _ = oracle.draw_claims(1000, 10, skewed=True)
    lost = frame.index[frame["count"] == 1][:7]
    fit, premiums = fitted(frame.assign(count=frame["count"].mask(frame.index.isin(lost), 0)), counts="count")
    assert fit.notes[0].startswith("7 periods had an amount")
    np.testing.assert_allclose(premiums, fitted(frame, counts="count")[1])


def test_the_summary_tells_of_the_curve_on_amounts():
    frame, _, _ = oracle.draw_claims(500, 1, size_risk=0.6)
    fit, _ = fitted(frame, counts="count")
    amounts, summary = fit.amounts, fit.summary()
    assert f"{amounts.gain:.2%} ± {amounts.gain_standard_error:.2%}" in summary
    assert f"{amounts.optimal_share:.0%} optimal curve" in summary
