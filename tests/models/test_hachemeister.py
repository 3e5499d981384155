"""The estimators and premiums of regression credibility."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from fastcred.core import block
from fastcred.core.passes import run
from fastcred.models.hachemeister import estimation
from fastcred.panel import store_of
from tests.models.hachemeister_oracles import Dense, classical_premiums, original_premiums, portfolio
from tests.portfolios import by_contract, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
ACTUAR = Path(__file__).parents[1] / "reference" / "actuar"
SETTINGS = [
    {"form": form, "method": method} for form in ("barycentre", "original") for method in ("ohlsson", "iterative")
]
each_setting = pytest.mark.parametrize("settings", SETTINGS, ids=lambda settings: "-".join(settings.values()))


def price(frame, **settings):
    panel = fc.Panel(frame)
    fit = fc.Hachemeister(**settings).fit(panel)
    return fit, by_contract(fit.predict(panel)).to_numpy()


@pytest.mark.parametrize(
    ("case", "settings", "tolerance"),
    [
        ("barycenter", {}, 1e-12),
        ("barycenter_iterative_tight", {"method": "iterative"}, 1e-11),
        ("origin", {"form": "original"}, 1e-6),  # actuar stops early, near a singular matrix
    ],
)
def test_matches_actuar(case, settings, tolerance):
    expected = json.loads((ACTUAR / "hachemeister_regression.json").read_text())["fits"][case]
    panel = fc.Panel(shuffled(pd.read_csv(ACTUAR / "hachemeister.csv")), contract="state")
    fit = fc.Hachemeister(**settings).fit(panel)
    result, states = fit.predict(panel).sort_values("state"), expected["nodes"]["state"]
    np.testing.assert_allclose(result["premium"], list(states["premium"].values()), rtol=tolerance)
    np.testing.assert_allclose(result[["intercept", "slope"]], list(states["intercept_slope"].values()), rtol=tolerance)
    back = np.linalg.inv(expected["transition"])
    np.testing.assert_allclose(fit.between_covariance, back @ expected["between_covariance"] @ back.T, rtol=tolerance)
    assert list(fit.collective_coefficients.values()) == pytest.approx(
        expected["collective_intercept_slope"], tolerance
    )
    assert fit.within_variance == pytest.approx(expected["within_variance"], rel=1e-12)
    assert fit.priced_period == "13"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["buhlmann-gisler", "iterative"])
def test_complete_histories_get_the_classical_premiums(seed, method):
    frame = portfolio(seed, ragged=False, slope=[1.5, 0.0][seed % 2]).assign(square=lambda f: f["time"] ** 2)
    iterative, at = method == "iterative", {"time": 9, "square": 81}
    expected = classical_premiums(frame, ["period"], [9], iterative=iterative)
    np.testing.assert_allclose(price(frame, method=method)[1], expected, rtol=1e-10)
    expected = classical_premiums(frame, list(at), list(at.values()), iterative=iterative)
    np.testing.assert_allclose(price(frame, method=method, regressors=list(at), at=at)[1], expected, rtol=1e-10)


@pytest.mark.parametrize(("seed", "contracts"), list(enumerate([3, 3, 4, 5, 10, 40, 40, 100])))
def test_the_original_form_solves_the_textbook_equation(seed, contracts):
    frame = portfolio(seed, contracts, ragged=False, slope=[1.5, 0.2][seed % 2])
    np.testing.assert_allclose(price(frame, form="original")[1], original_premiums(frame, ["period"], [9]), rtol=1e-9)


@each_setting
@pytest.mark.parametrize("regressors", [(), ("time", "index"), ("size", "time"), ("time", "size"), ("size",)])
def test_ragged_histories_get_the_dense_projection(settings, regressors):
    frame, at = portfolio(len(regressors)), {"time": 9.0, "index": 0.5, "size": 2.0}
    assert {1, 2} <= set(frame.groupby("contract").size())
    at = {name: at[name] for name in regressors}
    panel, dense = fc.Panel(frame), Dense(frame, regressors or ["period"])
    fit = fc.Hachemeister(regressors=regressors, at=at or None, **settings).fit(panel)
    assert fit.within_variance == pytest.approx(dense.within(), rel=1e-11)
    collective, lines = dense.project(fit.between_covariance, fit.within_variance)
    assert list(fit.collective_coefficients.values()) == pytest.approx(collective, rel=1e-9)
    result = fit.predict(panel)
    np.testing.assert_allclose(result[list(fit.collective_coefficients)], lines, rtol=1e-8)
    np.testing.assert_allclose(result["premium"], lines @ [1, *(at.values() or [9])], rtol=1e-10)
    barycentre = np.average(dense.design, axis=0, weights=dense.weight)
    assert fit.collective_mean == pytest.approx(collective @ barycentre)
    assert fit.between_variance == pytest.approx(barycentre @ fit.between_covariance @ barycentre)
    assert any("slope on 'size' of their own" in note for note in fit.notes) == ("size" in regressors)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["barycentre", "original"])
def test_the_unbiased_estimator_equates_sums_of_squares_to_their_dense_expectations(seed, form):
    frame = portfolio(seed, noise=3.0, slope=3.0)
    fit, _ = price(frame, form=form, method="buhlmann-gisler")
    np.testing.assert_allclose(fit.between_covariance, Dense(frame).unbiased(form == "original"), rtol=1e-9)


@pytest.mark.parametrize("form", ["barycentre", "original"])
@pytest.mark.parametrize(
    "shape", [{}, {"slope": 0.0}, {"correlation": 1.0}, {"level": 0.0, "slope": 0.0}, {"noise": 0.2}], ids=str
)
def test_iterating_on_ragged_histories_maximises_the_restricted_likelihood(form, shape):
    frame = portfolio(5, 20, **shape)
    dense, (fit, premiums) = Dense(frame), price(frame, form=form, method="iterative")
    likeliest, within = dense.likeliest(form == "original"), dense.within()
    assert dense.deviance(fit.between_covariance, within) <= dense.deviance(likeliest, within) + 1e-8
    np.testing.assert_allclose(premiums, dense.project(likeliest, within)[1] @ [1, 9], rtol=1e-5)
    assert "restricted maximum likelihood" in fit.summary()


@pytest.mark.parametrize("form", ["barycentre", "original"])
@pytest.mark.parametrize("shape", [(8.0, 10.0, 1.5), (0.05, 10.0, 0.03), (0.05, 0.3, 3.0)], ids=str)
def test_premiums_are_nearly_as_good_as_with_the_true_structure(form, shape):
    noise, level, slope = shape
    frame = portfolio(1, 3000, noise=noise, level=level, slope=slope, correlation=0.0)
    weight = frame["weight"].to_numpy()
    barycentre = np.average(frame["period"], weights=weight)
    design, point = np.column_stack([np.ones(len(frame)), frame["period"] - barycentre]), np.array([1, 9 - barycentre])
    residuals = frame["ratio"].to_numpy() - design @ [200, 2]
    volumes, scores = np.zeros((3000, 2, 2)), np.zeros((3000, 2, 1))
    np.add.at(volumes, frame["contract"], np.einsum("r,ri,rk->rik", weight, design, design))
    np.add.at(scores[:, :, 0], frame["contract"], design * (weight * residuals)[:, None])
    departures = np.linalg.solve(volumes + np.diag((noise / np.array([level, slope])) ** 2), scores)[:, :, 0]
    best = (departures + np.array([200, 2])) @ point
    truth = frame.groupby("contract")["truth"].first().to_numpy()
    excess = np.mean((price(frame, form=form)[1] - truth) ** 2) / np.mean((best - truth) ** 2)
    assert excess < 1.05


@pytest.mark.parametrize("ragged", [False, True])
@each_setting
def test_no_origin_or_unit_changes_the_premium(settings, ragged):
    frame = portfolio(2, ragged=ragged)
    period, expected = frame["period"], price(frame, **settings)[1]
    spellings = [
        period + 2000,
        period * 5 - 100,
        period + 10**12,
        2019 + period / 4,
        pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * period, "D"),
        pd.to_datetime((period + 2000).astype(str) + "-12-31"),
        [f"{2019 + key // 4}Q{key % 4 + 1}" for key in period],
    ]
    for spelling in spellings:
        np.testing.assert_allclose(price(frame.assign(period=spelling), **settings)[1], expected, rtol=1e-10)
    moved = frame.assign(ratio=frame["ratio"] + 1e9, weight=frame["weight"] * 1e12)
    np.testing.assert_allclose(price(moved, **settings)[1] - 1e9, expected, atol=2e-6)
    tiny = frame.assign(ratio=frame["ratio"] * 1e-20, weight=frame["weight"] * 1e-15, time=1e15 + frame["time"])
    premiums = price(tiny, regressors="time", at={"time": 1e15 + 9}, **settings)[1]
    np.testing.assert_allclose(premiums * 1e20, expected, rtol=1e-10)


@pytest.mark.parametrize("ragged", [False, True])
@each_setting
def test_order_cuts_and_empty_contracts_change_nothing(settings, ragged, monkeypatch):
    frame = portfolio(3, 60, ragged=ragged)
    fit, expected = price(frame, **settings)
    empty = pd.DataFrame({"contract": range(60, 70), "period": 1, "ratio": np.nan, "weight": 1.0})
    monkeypatch.setattr(block, "BLOCK_ROWS", 37)
    for few in (500, 0):
        monkeypatch.setattr(estimation, "_FEW_CONTRACTS", few)
        premiums = price(shuffled(pd.concat([frame, empty]), few), **settings)[1]
        np.testing.assert_allclose(premiums[:60], expected, rtol=1e-10)
        np.testing.assert_allclose(premiums[60:], np.dot(list(fit.collective_coefficients.values()), [1, 9]))


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("slope", [1.5, 0.0])
@each_setting
def test_takes_few_passes(settings, ragged, slope):
    for contracts, most in [(300, 2), (2000, 12 if settings["method"] == "iterative" else 3)]:
        model, passes = fc.Hachemeister(**settings), []
        dataset = store_of(fc.Panel(portfolio(4, contracts, ragged=ragged, slope=slope))).dataset(model._needs())
        run(model._estimate(dataset.outline), lambda step: passes.append(step) or dataset.make_pass(step))  # noqa: B023
        assert len(passes) <= most


@pytest.mark.parametrize("ragged", [False, True])
@each_setting
def test_histories_without_noise_are_continued(settings, ragged):
    frame = portfolio(6, ragged=ragged, noise=0.0)
    own = (frame.groupby("contract").size() > 1).to_numpy()
    truth = frame.groupby("contract")["truth"].first().to_numpy()
    np.testing.assert_allclose(price(frame, **settings)[1][own], truth[own], rtol=1e-7)


@each_setting
@pytest.mark.parametrize(("start", "slope"), [(0.0, 0.0), (0.1, 0.0), (1e9, 1.0), (0.3, 0.1)])
def test_contracts_on_one_line_all_get_it(settings, start, slope):
    frame = portfolio(7).assign(ratio=lambda f: start + slope * f["period"])
    fit, premiums = price(frame, **settings)
    np.testing.assert_allclose(premiums, start + 9 * slope, rtol=1e-14)
    assert "zero credibility" in fit.notes[0]


def test_notes_say_which_variance_is_missing():
    frame = portfolio(8, ragged=False)
    means = frame.groupby("contract")["ratio"].transform("mean")
    parallel = frame.assign(weight=1.0, ratio=means + frame["period"] + (frame["period"] - 4.5) ** 2)
    with pytest.warns(fc.FastcredWarning, match="between variance of the slope is zero or negative"):
        fit, _ = price(parallel)
    np.testing.assert_allclose(fit.predict(fc.Panel(parallel))["slope"], 1.0)
    with pytest.warns(fc.FastcredWarning, match="singular"):
        price(parallel, form="original")


def test_lopsided_weights_get_the_exact_formula():
    frame = portfolio(9, ragged=False)
    classical, _ = price(frame)
    frame.loc[(frame["contract"] == 0) & (frame["period"] < 8), "weight"] *= 1e-4
    exact, premiums = price(frame)
    assert "classical" in classical.summary() and "exact" in exact.summary()
    dense = Dense(frame)
    np.testing.assert_allclose(premiums, dense.project(exact.between_covariance, exact.within_variance)[1] @ [1, 9])
    # A fit to complete histories prices that one exactly too, and one with gaps.
    gaps = frame[(frame["contract"] == 0) | ((frame["contract"] == 1) & (frame["period"] % 3 > 0))]
    dense, collective = Dense(gaps), np.array(list(classical.collective_coefficients.values()))
    covariance = dense.covariance(classical.between_covariance, classical.within_variance)
    pull = np.linalg.solve(covariance, dense.ratio - dense.design @ collective)
    lines = [collective + classical.between_covariance @ dense.design[rows].T @ pull[rows] for rows in dense.members]
    np.testing.assert_allclose(classical.predict(fc.Panel(gaps))["premium"], np.dot(lines, [1, 9]), rtol=1e-11)


def test_the_real_workers_compensation_classes(real_data):
    frame = pd.read_csv(real_data("workers_comp.csv")).query("PR > 0")
    frame = frame.assign(
        contract=frame["CL"], period=frame["YR"], weight=frame["PR"], ratio=frame["LOSS"] / frame["PR"]
    )
    fit, premiums = price(frame, form="original")
    lines = Dense(frame).project(fit.between_covariance, fit.within_variance)[1]
    np.testing.assert_allclose(premiums, lines @ [1, 8], rtol=1e-8)
