"""The models and their fits, as the first release documents them."""

import json
import pickle
from numbers import Real

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcred as fc

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
METHODS = ["buhlmann-gisler", "ohlsson", "iterative"]
CRITERIA = ["region", "vehicle"]


@pytest.fixture(scope="module")
def frame():
    """Ratios far above zero, with classes, trends and a regressor."""
    random = np.random.default_rng(1)
    region, district, vehicle = (random.integers(size, size=300) for size in (4, 3, 5))
    risk = random.normal(200, 12, 300) + 15 * region + 8 * vehicle + random.normal(0, 8, (4, 3))[region, district]
    slope = random.normal(2, 4, 300)
    labels = pd.DataFrame({"contract": range(300), "region": region, "district": district, "vehicle": vehicle})
    rows = pd.concat(
        [labels.assign(period=2023 + lag, ratio=random.normal(risk + slope * lag, 12)) for lag in range(-2, 3)],
        ignore_index=True,
    )
    return rows.assign(weight=random.uniform(0.5, 2, 1500), wages=random.normal(100, 5, 1500))


@pytest.fixture(scope="module")
def panel(frame):
    return fc.Panel(frame)


@pytest.fixture(scope="module")
def tables():
    """Years with counts and amounts, and the single claims behind them."""
    random = np.random.default_rng(1)
    frequency, log_size = random.gamma(1.5, 0.6, 600), random.normal(7, 0.4, 600)
    years = pd.DataFrame({"contract": np.repeat(np.arange(600), 4), "period": np.tile(np.arange(4), 600)})
    years["count"] = random.poisson(frequency[years["contract"]])
    claims = years.loc[years.index.repeat(years["count"]), ["contract", "period"]]
    claims["size"] = random.lognormal(log_size[claims["contract"]], 1.0)
    years["claims"] = claims["size"].groupby(level=0).sum().reindex(years.index, fill_value=0)
    return years, claims


def premiums(model, panel):
    return model.fit(panel).predict(panel)["premium"].to_numpy()


def assert_balanced(result, total):
    assert_allclose(result["premium"] @ result["weight"], total, rtol=1e-6)


def assert_blend(fit):
    assert 0 <= fit.optimal_share <= 1 and isinstance(fit.gain, Real) and fit.gain_standard_error >= 0
    assert fit.linear.kind == "buhlmann-straub"
    for name in ("collective_mean", "within_variance", "between_variance"):
        assert_allclose(getattr(fit, name), getattr(fit.linear, name))


@pytest.mark.parametrize(
    ("kind", "model"),
    [
        ("buhlmann-straub", fc.BuhlmannStraub()),
        ("optimal", fc.OptimalSemilinear()),
        ("semilinear", fc.Semilinear(functions=["cap:250"])),
        ("hierarchical", fc.Hierarchical(levels=["region"])),
        ("crossed", fc.Crossed(criteria=CRITERIA)),
        ("iterative", fc.Iterative(criteria=CRITERIA)),
        ("hachemeister", fc.Hachemeister()),
    ],
)
def test_every_fit(frame, panel, tmp_path, kind, model):
    fit = pickle.loads(pickle.dumps(model)).fit(panel=panel)
    result = fit.predict(panel)
    assert {"contract", "periods", "weight", "mean", "premium"} <= set(result) and len(result) == 300
    assert fit.kind == kind and fit.title in fit.summary() and all(isinstance(note, str) for note in fit.notes)
    assert fit.collective_mean > 0 and fit.within_variance > 0 and fit.between_variance > 0
    seen = fit.portfolio
    assert (seen.contracts, seen.observations, seen.weighted) == (300, 1500, True)
    assert_allclose(
        [seen.weight, seen.mean], [frame["weight"].sum(), np.average(frame["ratio"], weights=frame["weight"])]
    )
    assert_allclose(fit.predict(fc.Panel(frame[frame["contract"] < 9]))["premium"], result["premium"][:9])
    fit.save(path=tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_bytes())
    for copy in (fc.load(path=tmp_path / "model.json"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(copy.predict(panel)["premium"], result["premium"])
    explanation = fit.explain(panel=panel, contract=17)
    assert {"period", "weight", "ratio", "contribution"} <= set(explanation.periods) and str(explanation)
    assert_allclose(
        [explanation.premium, explanation.base + explanation.periods["contribution"].sum()], result["premium"][17]
    )
    assert set(model.fit(panel, by="district").sectors) == {"0", "1", "2"}


def test_damaged_model_file(tmp_path):
    (tmp_path / "model.json").write_text("{}")
    with pytest.raises(fc.DataError):
        fc.load(tmp_path / "model.json")


def test_sectors(frame, tmp_path):
    frame = frame.assign(region=frame["region"].mask(frame["contract"] < 3, 9))
    panel, model = fc.Panel(frame), fc.BuhlmannStraub()
    with pytest.warns(fc.FastcredWarning):
        fit = model.fit(panel, by="region")
    assert list(fit.thin_sectors) == ["9"] and fit.title in fit.summary() and fit.kind == "by-sector"
    assert_allclose(fit.sectors["0"].collective_mean, model.fit(fc.Panel(frame.query("region == 0"))).collective_mean)
    assert_allclose(fit.whole.predict(panel)["premium"], premiums(model, panel))
    assert_allclose(fit.predict(panel)["premium"][:3], premiums(model, panel)[:3])
    fit.save(str(tmp_path / "model.json"))
    book = pd.DataFrame({"contract": [999], "weight": 1.0, "region": 0})
    new = fc.load(str(tmp_path / "model.json")).predict(panel, renewals=book)
    assert_allclose(new["premium"], fit.sectors["0"].collective_mean)
    assert ("0", "1") in model.fit(panel, by=["region", "district"]).sectors


@pytest.mark.parametrize("method", METHODS)
def test_buhlmann_straub(panel, method):
    fit = fc.BuhlmannStraub(method=method).fit(panel)
    result = fit.predict(panel)
    z = result["weight"] / (result["weight"] + fit.credibility_constant)
    assert fit.method == fc.BuhlmannStraub(method=method).method == method
    assert_allclose(fit.credibility_constant, fit.within_variance / fit.between_variance)
    assert_allclose(result["credibility"], z)
    assert_allclose(result["premium"], z * result["mean"] + (1 - z) * fit.collective_mean)
    assert_balanced(result, result["mean"] @ result["weight"])
    assert_allclose(premiums(fc.Hierarchical(levels=[], method=method), panel), result["premium"], rtol=1e-6)


@pytest.mark.parametrize("weighted", [False, True])
def test_optimal(weighted):
    frame = fc.simulate("compound", contracts=1500, periods=4, weighted=weighted)
    weight = frame["weight"] if weighted else pd.Series(1.0, frame.index)
    ratio, panel = frame["claims"] / weight, fc.Panel(frame)
    fit = fc.OptimalSemilinear().fit(panel)
    result = fit.predict(panel)
    assert_blend(fit)
    assert_balanced(result, frame["claims"].sum())
    assert (result["premium"] >= 0).all() and fit.penalty >= 0 and (np.diff(fit.knots) > 0).all()
    assert fit.portfolio.weighted == weighted and isinstance(fit.floor, Real)
    curve = fit.f([0, 1000, 100_000], periods=4)
    assert curve.shape == (3,) and (np.diff(curve) >= -1e-9).all() and np.isfinite(fit.f(1000))
    history = fc.Panel.from_wide([[0, 2500, 300]], [[2, 2, 2]])
    assert_allclose(fit.predict(history)["premium"], fit.f([0, 2500, 300], 3, weight=6).sum())
    assert_allclose(fit.f(ratio=300, periods=3, weight=6), fit.f([300], 3, weight=6)[0])
    new = fit.predict(panel, renewals=pd.DataFrame({"contract": [-1], "weight": 1.0}))
    assert_allclose(new["premium"], fit.collective_mean)

    given = fc.OptimalSemilinear(knots=[500, 2000], penalty=0.5, smoothing=True).fit(panel)
    assert given.penalty == 0.5
    assert_allclose(given.knots, [ratio.min(), 500, 2000, ratio.max()])
    assert len(fc.OptimalSemilinear(knots=4).fit(panel).knots) < len(fc.OptimalSemilinear(knots=12).fit(panel).knots)
    for target in ("cap:3000", lambda x: np.minimum(x, 3000)):
        capped = fc.OptimalSemilinear(target=target).fit(panel)
        assert_balanced(capped.predict(panel), ratio.clip(upper=3000) @ weight)
        assert_allclose(
            fc.Semilinear(functions=["identity"], target=capped.target).fit(panel).portfolio.mean, capped.portfolio.mean
        )
    plain = fc.OptimalSemilinear(target=None, knots=[1000], penalty=None, smoothing=False).fit(panel)
    assert plain.optimal_share == 1 and plain.penalty == 0


def test_optimal_without_smoothing_solves_the_equation():
    counts = np.array([[60, 12, 4], [12, 10, 5], [4, 5, 8]])
    panel = fc.Panel.from_wide(np.repeat(list(np.ndindex(3, 3)), counts.ravel(), axis=0))
    fit = fc.OptimalSemilinear(smoothing=False).fit(panel)
    f, conditional = fit.f(range(3), periods=2), counts / counts.sum(axis=1, keepdims=True)
    assert list(fit.knots) == [0, 1, 2]
    assert_allclose(f + conditional @ f, conditional @ np.arange(3))


@pytest.mark.parametrize("weighted", [False, True])
def test_optimal_with_counts_and_single_claims(tables, weighted):
    years, claims = tables
    if weighted:
        years = years.assign(weight=np.random.default_rng(2).uniform(0.7, 1.3, len(years)))
    counted = fc.Panel(years, counts="count")
    single = fc.Panel(years, single_claims=claims.rename(columns={"size": "paid"}), claim_size="paid")
    fits = {}
    for rated_on, panel in {"counts": counted, "single claims": single}.items():
        fit = fits[rated_on] = fc.OptimalSemilinear(knots=6, penalty=0.5).fit(panel)
        assert fit.rated_on == rated_on and fit.title in fit.summary() and str(fit.target)
        assert fit.amounts.penalty == 0.5 and fit.kind == "optimal joint"
        assert_blend(fit)
        assert_blend(fit.amounts)
        assert_balanced(fit.predict(panel), years["claims"].sum())
    f = fits["counts"].f(count=[0, 1, 3], ratio=[0, 3000, 9000], periods=4, weight=4)
    phi = fits["single claims"].phi(size=[100, 1000, 10_000], periods=4, weight=4)
    for values in (f, phi):
        assert values.shape == (3,) and (np.diff(values) >= -1e-9).all()
    assert "count" in fits["counts"].explain(counted, 3).periods
    both = fc.OptimalSemilinear().fit(fc.Panel(years, counts="count", single_claims=claims))
    assert both.rated_on in fits and np.isfinite([both.f(1, 500), both.phi(500)]).all()


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("identity", lambda x: x),
        ("cap:250", lambda x: min(x, 250)),
        ("excess:230", lambda x: np.maximum(x - 230, 0)),
        ("layer:40xs220", lambda x: np.clip(x - 220, 0, 40)),
        ("large:240", lambda x: x * (x > 240)),
        ("power:2", lambda x: x**2),
        ("log1p", lambda x: np.log1p(x)),
        ("indicator:240", lambda x: 1.0 * (x > 240)),
    ],
)
def test_built_in_functions(panel, tmp_path, name, function):
    own = fc.Semilinear(functions=[function]).fit(panel)
    assert_allclose(premiums(fc.Semilinear(functions=[name]), panel), own.predict(panel)["premium"])
    with pytest.raises(fc.DataError):
        own.save(tmp_path / "model.json")


def test_semilinear(panel):
    assert_allclose(premiums(fc.Semilinear(functions=["identity"]), panel), premiums(fc.BuhlmannStraub(), panel))
    fit = fc.Semilinear(functions=["cap:240", "excess:240"], target="cap:280").fit(panel)
    m, a, b = fit.means, fit.within_covariance, fit.between_covariance
    z = fit.factors(weight=5)
    assert list(fit.functions) == ["cap:240", "excess:240"] and str(fit.target) == "cap:280"
    assert m.shape == (3,) and a.shape == b.shape == fit.unbiased_between_covariance.shape == (3, 3)
    assert_allclose([fit.collective_mean, fit.within_variance, fit.between_variance], [m[0], a[0, 0], b[0, 0]])
    assert_allclose((a + 5 * b)[1:, 1:] @ z, 5 * b[0, 1:])
    assert_allclose(fit.mean_square_error(weight=5), b[0, 0] - z @ b[0, 1:])
    average = fit.portfolio.weight / fit.portfolio.contracts
    assert_allclose(fit.factors(), fit.factors(average))
    assert_allclose(fit.mean_square_error(), fit.mean_square_error(average))
    assert fit.factors([1, 2, 3]).shape == (3, 2)
    (cap,) = fc.Semilinear(functions=["cap:auto"]).fit(panel).functions
    assert float(cap.removeprefix("cap:")) > 0


def test_known_structure():
    history = fc.Panel.from_wide([[0, 2500, 300]])
    known = fc.Semilinear(
        functions=["cap:1000"],
        means=[700, 300],
        within_covariance=[[9e6, 7e5], [7e5, 1.5e5]],
        between_covariance=[[2e5, 7e4], [7e4, 3e4]],
    )
    result = known.fit(history).predict(history)
    assert_allclose(result["premium"], 700 + 21e4 / 24e4 * (1300 / 3 - 300))
    assert_allclose(result["credibility"], 9e4 / 24e4)


@pytest.mark.parametrize(
    ("given", "same"),
    [
        ("indicator", "indicator:0"),
        ("count", lambda count, ratio: count),
        ("count:cap:2", ("count", lambda count: np.minimum(count, 2))),
        ("claims:cap:1000", ("claims", lambda size: np.minimum(size, 1000))),
    ],
)
def test_functions_of_counts_and_single_claims(tables, given, same):
    panel = fc.Panel(tables[0], counts="count", single_claims=tables[1])
    assert_allclose(premiums(fc.Semilinear(functions=[given]), panel), premiums(fc.Semilinear(functions=[same]), panel))


def test_layer_of_single_claims(tables):
    years, claims = tables
    model = fc.Semilinear(functions=["count", "claims:cap:auto"], target="claims:layer:2000xs500")
    fit = model.fit(fc.Panel(years, single_claims=claims))
    assert_allclose(fit.collective_mean, (claims["size"] - 500).clip(0, 2000).sum() / len(years))


@pytest.mark.parametrize("method", METHODS)
def test_hierarchical(panel, method):
    fit = fc.Hierarchical(levels=["region", "district"], method=method).fit(panel)
    top, lower = fit.premiums(level="region"), fit.premiums("district")
    assert fit.method == method and list(fit.level_variances) == ["region", "district"]
    assert set(top["region"]) == {"0", "1", "2", "3"} and len(lower) == 12
    assert {"region", "district", "weight", "mean", "premium", "credibility"} <= set(lower)
    assert_allclose(top["premium"], fit.collective_mean + top["credibility"] * (top["mean"] - fit.collective_mean))
    result = fit.predict(panel)
    assert_allclose(
        result["credibility"], result["weight"] / (result["weight"] + fit.within_variance / fit.between_variance)
    )
    assert_allclose(lower["weight"].sum(), result["credibility"].sum())


def test_hierarchical_on_a_function(panel):
    results = []
    for formula in ("projection", "printed"):
        fit = fc.Hierarchical(levels=["region"], function="cap:250", target="cap:280", formula=formula).fit(panel)
        assert (fit.formula, str(fit.function), str(fit.target)) == (formula, "cap:250", "cap:280")
        assert list(fit.level_covariances) == ["region"] and isinstance(fit.between_covariance, Real)
        assert fit.function_mean < fit.collective_mean
        results.append(fit.predict(panel)["premium"])
    assert not np.allclose(*results)
    own = fc.Hierarchical(levels=["region"], function=lambda x: np.minimum(x, 250), target=lambda x: np.minimum(x, 280))
    assert_allclose(premiums(own, panel), results[0])


def test_crossed(frame, panel):
    fit = fc.Crossed(criteria=CRITERIA).fit(panel)
    assert set(fit.criterion_variances) == set(CRITERIA)
    prior = fit.collective_mean
    for name in CRITERIA:
        effects = fit.effects(criterion=name).set_index(name)
        assert_allclose(effects["premium"], fit.collective_mean + effects["effect"])
        prior = prior + effects["effect"][frame[name][:300].astype(str)].to_numpy()
    result = fit.predict(panel)
    z = result["weight"] / (result["weight"] + fit.within_variance / fit.between_variance)
    assert_allclose(result["credibility"], z)
    assert_allclose(result["premium"], prior + z * (result["mean"] - prior))
    variances = {"region": 100, "vehicle": 36}
    known = fc.Crossed(criteria=CRITERIA, within_variance=150, between_variance=80, criterion_variances=variances).fit(
        panel
    )
    assert (known.within_variance, known.between_variance, known.criterion_variances) == (150, 80, variances)


@pytest.mark.parametrize("method", METHODS)
def test_iterative(frame, panel, method):
    fit = fc.Iterative(criteria=CRITERIA, method=method).fit(panel)
    result = fit.predict(panel)
    assert fit.method == method
    assert_allclose(result[["own_share", "share_region", "share_vehicle", "collective_share"]].sum(axis=1), 1)
    total = result["own_share"] * result["mean"] + result["collective_share"] * fit.collective_mean
    for name in CRITERIA:
        means = fit.means(criterion=name).set_index(name)
        assert (means["weight"] > 0).all()
        total += result[f"share_{name}"] * means["mean"][frame[name][:300].astype(str)].to_numpy()
    assert_allclose(result["premium"], total)
    assert (result[["mean_square_error", "buhlmann_straub_error"]] > 0).all(axis=None)


@pytest.mark.parametrize("form", ["barycentre", "original"])
@pytest.mark.parametrize("method", METHODS)
def test_hachemeister(panel, method, form):
    fit = fc.Hachemeister(method=method, form=form).fit(panel)
    result = fit.predict(panel)
    assert (fit.method, fit.form, tuple(fit.regressors), fit.priced_period) == (method, form, (), "2026")
    assert list(fit.collective_coefficients) == ["intercept", "slope"] and fit.between_covariance.shape == (2, 2)
    assert_allclose(result["premium"], result["intercept"] + 2026 * result["slope"])
    assert_allclose(fit.at(when=2027).predict(panel)["premium"], result["premium"] + result["slope"])


def test_hachemeister_at(panel):
    model = fc.Hachemeister(at=2028)
    assert_allclose(premiums(model, panel), fc.Hachemeister().fit(panel).at(2028).predict(panel)["premium"])
    moved = fc.Hachemeister().fit(panel, by="region").at(2028)
    assert_allclose(moved.predict(panel)["premium"], model.fit(panel, by="region").predict(panel)["premium"])


def test_hachemeister_with_regressors(panel):
    fit = fc.Hachemeister(regressors=["period", "wages"], at={"period": 2026}).fit(panel)
    assert tuple(fit.regressors) == ("period", "wages") and fit.priced_period is None
    result = fit.predict(panel, renewals=pd.DataFrame({"contract": [0, 999], "weight": 2.0, "wages": [98.0, 104.0]}))
    assert_allclose(
        result["premium"], result["intercept"] + 2026 * result["slope_period"] + result["slope_wages"] * [98, 104]
    )
    assert_allclose(fit.at({"period": 2026, "wages": 98}).explain(panel, 0).premium, result["premium"][0])
