import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from fastcred.models.crossed import effects
from tests.models.classified import experience, per_contract, project, same, simulate
from tests.portfolios import by_contract, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
LME4 = Path(__file__).parents[1] / "reference" / "lme4"


def portfolio(seed, sizes=(4, 5), **settings):
    named = dict(zip("abcd", sizes, strict=False))
    return simulate(seed, named, [3.0, 2.0, 1.0, 0.0][: len(sizes)], nested=False, **settings), list(named)


def check_against_the_projection(frame, criteria, **given):
    panel = fc.Panel(shuffled(frame))
    fit = fc.Crossed(criteria=criteria, **given).fit(panel)
    structure = {(name,): size for name, size in (fit.criterion_variances | {"contract": fit.between_variance}).items()}
    lift, mean = project(frame, fit.within_variance, structure, structure)
    assert fit.collective_mean == pytest.approx(mean, rel=1e-10)
    np.testing.assert_allclose(by_contract(fit.predict(panel)), per_contract(frame, mean + lift), rtol=1e-10)
    for name in criteria:
        lift, _ = project(frame, fit.within_variance, structure, {(name,): structure[name,]})
        np.testing.assert_allclose(frame.merge(fit.effects(name), "left", name)["effect"], lift, atol=1e-9)
    return fit


@pytest.mark.parametrize("case", [0, 1])
def test_matches_lme4_with_the_variances_held_equal(case):
    expected = json.loads((LME4 / "crossed.json").read_text())["fits"][case]
    panel = fc.Panel(shuffled(pd.read_csv(LME4 / "crossed.csv")))
    fit = fc.Crossed(
        criteria=expected["criteria"],
        within_variance=expected["within_variance"],
        between_variance=expected["variances"].pop("contract"),
        criterion_variances=expected["variances"],
    ).fit(panel)
    assert fit.collective_mean == pytest.approx(expected["collective_mean"], rel=1e-10)
    assert by_contract(fit.predict(panel)).rename(str).to_dict() == pytest.approx(expected["premiums"], rel=1e-10)
    for name, theirs in expected["effects"].items():
        assert fit.effects(name).set_index(name)["effect"].to_dict() == pytest.approx(theirs, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sizes", [[5], [4, 5], [15, 20], [6, 1], [3, 4, 5], [5, 4, 3, 6]])
def test_premiums_and_effects_are_the_dense_projection(sizes, seed):
    check_against_the_projection(*portfolio(seed, sizes, between=[1.0, 0.0][seed % 2]))


@pytest.mark.parametrize("steps", [1000, 2])
def test_criteria_that_are_nested_identical_or_thinly_linked(steps, monkeypatch):
    monkeypatch.setattr(effects, "_MOST_STEPS", steps)
    frame, _ = portfolio(0, [8, 3], contracts=120)
    frame = frame.assign(
        twin=frame["a"], half=frame["a"].where(frame["a"] < "a4", "rest"), left=frame["contract"] // 4
    ).assign(right=(frame["contract"] + 2) // 4)
    twins = check_against_the_projection(frame, ["a", "twin", "b"])
    alone = check_against_the_projection(frame, ["a", "b"])
    assert "divide the contracts in the same way" in twins.notes[-1]
    assert 2 * twins.criterion_variances["twin"] == pytest.approx(alone.criterion_variances["a"])
    for criteria in (["a", "half"], ["left", "right"]):
        check_against_the_projection(frame.astype({"left": str, "right": str}), criteria)
        given = dict.fromkeys(criteria, 500.0)
        check_against_the_projection(frame.astype({"left": str, "right": str}), criteria, criterion_variances=given)


def test_the_estimators_solve_their_moment_equations():
    frame, criteria = portfolio(2, [12, 14], contracts=70, between=3.0)
    fit = fc.Crossed(criteria=criteria).fit(fc.Panel(frame))
    table, within = experience(frame, criteria)
    u, x = table["u"].to_numpy(), table["x"].to_numpy()
    kernels = [same(table, ["a"]), same(table, ["b"]), np.eye(len(u))]

    def equations(weights):
        """Each sum of squares is xᵀQx, and its expectation is the trace of Q times x's covariance."""
        outer = np.outer(weights, weights)
        forms = [outer * kernel / (kernel @ weights) - outer / weights.sum() for kernel in kernels]
        left = np.array([[(form * kernel).sum() for kernel in kernels] for form in forms])
        return left, np.array([x @ form @ x - within * (np.diag(form) / u).sum() for form in forms])

    between = np.linalg.solve(*equations(u))[2]
    left, right = equations(u / (u + within / between))
    assert (fit.within_variance, fit.between_variance) == pytest.approx((within, between), rel=1e-9)
    expected = np.linalg.solve(left[:2, :2], right[:2] - between * left[:2, 2])
    assert list(fit.criterion_variances.values()) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("sizes", [(8, 10), (50, 40)], ids=["full cells", "sparse cells"])
def test_the_estimators_are_unbiased(sizes):
    found = []
    for seed in range(60):
        frame, criteria = portfolio(seed, sizes, contracts=600)
        frame = frame[(frame["a"] < "a3") | (frame["b"] < "b3") | (frame["contract"] % 4 == 0)]  # criteria go together
        fit = fc.Crossed(criteria=criteria).fit(fc.Panel(frame))
        found.append([*fit.criterion_variances.values(), fit.between_variance, fit.within_variance])
    misses = np.mean(found, axis=0) - [3, 2, 1, 4]
    assert (np.abs(misses) < 3 * np.std(found, axis=0) / np.sqrt(len(found))).all()


@pytest.mark.parametrize("labels", [3, 60])
def test_one_criterion_is_ohlssons_hierarchy(labels):
    panel = fc.Panel(portfolio(1, [labels], between=3.0)[0])
    nested = fc.Hierarchical(levels=["a"], method="ohlsson").fit(panel)
    pd.testing.assert_frame_equal(fc.Crossed(criteria=["a"]).fit(panel).predict(panel), nested.predict(panel))


def test_an_unseen_label_has_no_effect():
    frame, criteria = portfolio(1)
    fit = fc.Crossed(criteria=criteria).fit(fc.Panel(frame))
    new = pd.DataFrame({"contract": [900, 901], "a": ["a1", "a9"], "b": ["b9", "b9"], "weight": 1.0})
    with pytest.warns(fc.FastcredWarning, match="column 'a', such as 'a9'"):
        premiums = fit.predict(fc.Panel(frame), renewals=new)["premium"]
    assert premiums.tolist() == pytest.approx([fit.effects("a")["premium"][1], fit.collective_mean])


def test_effects_that_add_up_to_a_negative_premium_are_noted():
    frame, criteria = portfolio(0, [2, 2], contracts=200)
    frame["ratio"] *= np.where((frame["a"] == "a1") & (frame["b"] == "b1"), 1, 0.01)
    with pytest.warns(fc.FastcredWarning, match="a 'a0' and b 'b0' would start from a negative premium"):
        fit = fc.Crossed(criteria=criteria).fit(fc.Panel(frame))
    with pytest.warns(fc.FastcredWarning, match="Some premiums are negative"):
        fit.predict(fc.Panel(frame))


def test_a_criterion_that_is_the_contract_is_refused():
    frame, _ = portfolio(0)
    with pytest.raises(fc.DataError, match=r"share a label of 'holder'.*Leave out"):
        fc.Crossed(criteria=["a", "holder"]).fit(fc.Panel(frame.assign(holder=frame["contract"])))


@pytest.mark.parametrize(
    "given",
    [
        {"within_variance": -1},
        {"between_variance": np.nan},
        {"between_variance": "1"},
        {"criterion_variances": {"a": 1}},
        {"criterion_variances": [1, 2]},
        {"criterion_variances": {"a": 1, "b": np.inf}},
    ],
)
def test_bad_variances_are_refused(given):
    with pytest.raises(fc.DataError, match=r"variance.*Give"):
        fc.Crossed(criteria=["a", "b"], **given)
