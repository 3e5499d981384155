import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from fastcred.panel.engine import memory
from tests.models.classified import hierarchy_variances, per_contract, project, simulate
from tests.portfolios import by_contract, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
ACTUAR = Path(__file__).parents[1] / "reference" / "actuar"
METHODS = {"Buhlmann-Gisler": "buhlmann-gisler", "Ohlsson": "ohlsson", "iterative_tight": "iterative"}
CASES = [
    *("hachemeister_buhlmann_straub", "hachemeister_hierarchical", "ragged_3level", "empty_sector"),
    *("negative_1level", "negative_sector", "negative_contract", "negative_both"),
    *("empty_contract_1level", "empty_contract_2level"),
]
SIZES = {"region": 3, "district": 2, "town": 2}


def portfolio(seed, depth=2, **settings):
    sizes = dict(list(SIZES.items())[:depth])
    return simulate(seed, sizes, [3.0, 2.0, 1.0][:depth], nested=True, **settings), list(sizes)


def priced(frame, **settings):
    panel = fc.Panel(frame)
    fit = fc.Hierarchical(**settings).fit(panel)
    return fit, by_contract(fit.predict(panel))


def effects(levels, by_level, of_contracts):
    paths = {tuple(levels[: depth + 1]): by_level[name] for depth, name in enumerate(levels)}
    return paths | {("contract",): of_contracts}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_matches_actuar_or_mends_its_defect(case, method):
    reference = json.loads((ACTUAR / f"{case}.json").read_text())
    expected, (*levels, contract) = reference["fits"][method], reference["levels"]
    frame = shuffled(pd.read_csv(ACTUAR / reference["input"]))
    panel = fc.Panel(frame, contract=contract)
    fit = fc.Hierarchical(levels=levels, method=METHODS[method]).fit(panel)
    variances, result = [*fit.level_variances.values(), fit.between_variance], fit.predict(panel)
    if expected["defect"]:
        observed = frame.dropna().rename(columns={contract: "contract"})
        np.testing.assert_allclose(variances, hierarchy_variances(observed, levels, METHODS[method]), rtol=1e-9)
        assert result["credibility"].between(0, 1).all()
        assert result["premium"].between(result["mean"].min(), result["mean"].max()).all()
        return
    assert variances == pytest.approx([max(a, 0) for a in expected["between_variance"].values()], rel=1e-8)
    assert fit.collective_mean == pytest.approx(expected["collective_mean"], rel=1e-8)
    assert fit.within_variance == pytest.approx(expected["within_variance"], rel=1e-8)
    for level, nodes in ({name: fit.premiums(name) for name in levels} | {contract: result}).items():
        nodes, theirs = nodes.astype({level: str}).set_index(level), expected["nodes"][level]
        shown = [label for label, weight in theirs["weight"].items() if weight or level == contract]
        for ours, name in {"premium": "premium", "credibility": "z", "weight": "weight", "mean": "mean"}.items():
            wanted = {label: theirs[name][label] for label in shown}
            assert nodes[ours].fillna(0).to_dict() == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize("method", METHODS.values())
@pytest.mark.parametrize("seed", range(8))
def test_premiums_at_every_level_are_the_dense_projection(seed, method):
    frame, levels = portfolio(seed, depth=seed % 4)
    fit, premiums = priced(shuffled(frame), levels=levels, method=method)
    variances = [*fit.level_variances.values(), fit.between_variance]
    np.testing.assert_allclose(variances, hierarchy_variances(frame, levels, method), rtol=1e-9, atol=1e-10)
    structure = effects(levels, fit.level_variances, fit.between_variance)
    lift, mean = project(frame, fit.within_variance, structure, structure)
    assert fit.collective_mean == pytest.approx(mean, rel=1e-11)
    np.testing.assert_allclose(premiums, per_contract(frame, mean + lift), rtol=1e-11)
    for depth, level in enumerate(levels, 1):
        lift, _ = project(frame, fit.within_variance, structure, dict(list(structure.items())[:depth]))
        np.testing.assert_allclose(frame.merge(fit.premiums(level), "left", levels[:depth])["premium"], mean + lift)


@pytest.mark.parametrize("method", METHODS.values())
@pytest.mark.parametrize("seed", range(4))
def test_the_semilinear_formulas_are_projections_on_all_data_and_on_own_data(seed, method):
    frame, levels = portfolio(seed, depth=seed, contracts=60)
    settings = {"levels": levels, "method": method, "function": "cap:22", "target": "power:2"}
    (fit, premiums), capped = priced(frame, **settings), frame["ratio"].clip(upper=22).to_numpy()
    structure = effects(levels, fit.level_variances, fit.between_variance)
    across = effects(levels, fit.level_covariances, fit.between_covariance)
    lift, mean = project(frame, fit.within_variance, structure, across, capped)
    claims = np.average(frame["ratio"] ** 2, weights=frame["weight"])
    target_mean = claims - np.average(lift, weights=frame["weight"])
    assert (fit.function_mean, fit.collective_mean) == pytest.approx((mean, target_mean), rel=1e-11)
    np.testing.assert_allclose(premiums, per_contract(frame, target_mean + lift), rtol=1e-11)
    for depth, level in enumerate(levels, 1):
        lift, _ = project(frame, fit.within_variance, structure, dict(list(across.items())[:depth]), capped)
        found = frame.merge(fit.premiums(level), "left", levels[:depth])["premium"]
        np.testing.assert_allclose(found, target_mean + lift)
    printed = priced(frame, **settings, formula="printed")[1]
    lifts = {}
    for contract, rows in frame.assign(gap=capped - mean).groupby("contract"):
        covariance = np.diag(fit.within_variance / rows["weight"]) + sum(structure.values())
        lifts[contract] = sum(across.values()) * np.linalg.solve(covariance, rows["gap"]).sum()
    base = claims - np.average(frame["contract"].map(lifts), weights=frame["weight"])
    assert printed.to_dict() == pytest.approx({contract: base + lift for contract, lift in lifts.items()}, rel=1e-11)


@pytest.mark.parametrize("method", METHODS.values())
@pytest.mark.parametrize("seed", range(3))
def test_a_target_linear_in_the_function_gives_the_same_line_of_the_premiums(seed, method):
    frame, levels = portfolio(seed, depth=3)
    plain = priced(frame.assign(ratio=np.log1p(frame["ratio"])), levels=levels, method=method)[1]
    for target, expected in [("log1p", plain), (lambda x: 7 - 3 * np.log1p(x), 7 - 3 * plain)]:
        found = priced(frame, levels=levels, method=method, function="log1p", target=target)[1]
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_variances_and_covariances_are_unbiased():
    # Around a mean of 1, the covariance of x² with x is twice the variance at each level. The noise is skewed, which
    # makes it ten times the variance there, so that a wrong allowance for the noise would show.
    found = []
    for seed in range(60):
        frame = simulate(seed, {"region": 30, "district": 4}, [3.0, 2.0], nested=True, contracts=600, within=0)
        noise = np.random.default_rng(seed + 1000).gamma(0.25, 4, len(frame)) - 1
        frame = frame.assign(ratio=frame["ratio"] - 19 + noise, weight=1.0)
        fit = fc.Hierarchical(levels=["region", "district"], method="ohlsson", target="power:2").fit(fc.Panel(frame))
        variances = [*fit.level_variances.values(), fit.between_variance, fit.within_variance]
        found.append([*variances, *fit.level_covariances.values(), fit.between_covariance])
    misses = np.mean(found, axis=0) - [3, 2, 1, 4, 6, 4, 2]
    assert (np.abs(misses) < 3 * np.std(found, axis=0) / np.sqrt(len(found))).all()


def test_negative_forecasts_of_a_layer_are_pointed_out():
    frame, levels = portfolio(0, contracts=300)
    with pytest.warns(fc.FastcredWarning, match=r"Some premiums are negative.*closer to the target"):
        assert priced(frame, levels=levels, target="excess:23", allow_negative=True)[1].min() < 0


def test_the_projection_beats_the_printed_formula():
    frame = simulate(0, {"region": 100}, [3.0], nested=True, contracts=3000, periods=5)
    past, last = frame[frame["period"] < 4], frame[frame["period"] == 4].set_index("contract")
    errors = []
    for formula in ("projection", "printed"):
        premiums = priced(past, levels="region", function="cap:24", formula=formula)[1]
        errors.append((last["weight"] * (last["ratio"] - premiums) ** 2).mean())
    assert errors[0] < 0.97 * errors[1]


@pytest.mark.parametrize("method", METHODS.values())
def test_no_levels_is_buhlmann_straub(method):
    frame, _ = portfolio(1)
    panel = fc.Panel(frame)
    expected = fc.BuhlmannStraub(method=method).fit(panel).predict(panel)
    pd.testing.assert_frame_equal(fc.Hierarchical(levels=[], method=method).fit(panel).predict(panel), expected)


def test_a_last_level_that_is_the_contract_is_left_out():
    frame, levels = portfolio(2)
    expected = priced(frame, levels=levels)[1]
    for last, notes in [("contract", 0), ("holder", 1)]:
        fit, premiums = priced(frame.assign(holder=frame["contract"] + 500), levels=[*levels, last])
        np.testing.assert_allclose(premiums, expected)
        assert list(fit.level_variances) == levels
        assert sum("is the contract itself" in note for note in fit.notes) == notes
    with pytest.raises(fc.DataError, match=r"'region' below the contract.*outermost first"):
        priced(frame, levels=["contract", "region"])


def test_a_level_of_only_children_is_left_out_with_a_note():
    frame, levels = portfolio(3)
    with pytest.warns(fc.FastcredWarning, match="'country' cannot be estimated"):
        _, premiums = priced(frame.assign(country="all"), levels=["country", *levels])
    np.testing.assert_allclose(premiums, priced(frame, levels=levels)[1])


def test_an_unseen_node_gets_its_parents_premium():
    frame, levels = portfolio(4)
    fit, _ = priced(frame, levels=levels)
    new = pd.DataFrame(
        {"contract": [900, 901, 902], "region": ["r1", "r1", "r9"], "district": ["d0", "d9", "d0"], "weight": 1.0}
    )
    with pytest.warns(fc.FastcredWarning, match=r"no data for some labels in column 'region'.*'r9'"):
        premiums = fit.predict(fc.Panel(frame), renewals=new)["premium"]
    district = fit.premiums("district").set_index(levels)["premium"]["r1", "d0"]
    assert premiums.tolist() == pytest.approx([district, fit.premiums("region")["premium"][1], fit.collective_mean])


def test_a_contract_that_moved_belongs_to_its_latest_sector():
    frame, levels = portfolio(5)
    early = (frame["contract"] < 9) & (frame["period"] < frame.groupby("contract")["period"].transform("max"))
    with pytest.warns(fc.FastcredWarning, match=f"{frame['contract'][early].nunique()} contracts changed"):
        fit, premiums = priced(shuffled(frame.assign(region=frame["region"].mask(early, "old"))), levels=levels)
    np.testing.assert_allclose(premiums, priced(frame, levels=levels)[1])
    assert fit.premiums("region")["region"].tolist() == ["r0", "r1", "r2"]


@pytest.mark.parametrize(("method", "most"), [("buhlmann-gisler", 2), ("ohlsson", 2), ("iterative", 8)])
def test_passes_are_few_at_any_depth(method, most, monkeypatch):
    passes, summarise = [], memory.summarise
    monkeypatch.setattr(memory, "summarise", lambda step, contracts: passes.append(1) or summarise(step, contracts))
    frame, levels = portfolio(6, depth=3, contracts=2000, between=0.1)
    assert priced(frame, levels=levels, method=method)[0].between_variance > 0
    assert len(passes) <= most
    passes.clear()
    assert priced(frame, levels=levels, method=method, function="cap:25")[0].between_variance > 0
    assert len(passes) <= most + 1  # which prices the panel, for the notes on sign and size


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"levels": ["region", "region"]}, "twice"),
        ({"levels": {"region", "district"}}, "list of column names"),
        ({"levels": ["county"]}, "county"),
        ({"levels": [], "method": "reml"}, "ohlsson"),
        ({"levels": [], "formula": "best"}, "projection, printed"),
        ({"levels": [], "function": "cap"}, "not a function"),
        ({"levels": [], "target": lambda x: np.log(x - 20)}, "not finite"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(fc.DataError, match=cause):
        priced(portfolio(0)[0], **settings)
