"""Notes on functions that do not suit the portfolio."""

import pytest

import fastcred as fc
from tests.models.claim_portfolios import draw_claims

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
each_model = pytest.mark.parametrize(
    "model",
    [lambda cap: fc.Semilinear(functions=[cap]), lambda cap: fc.Hierarchical(levels=["region"], function=cap)],
    ids=["semilinear", "hierarchical"],
)


def portfolio(contracts=5000, **keywords):
    frame = fc.simulate("compound", contracts=contracts, **keywords)
    return frame.assign(region=frame["contract"] % 5)


def notes(model, frame, **keywords):
    return " ".join(model.fit(fc.Panel(frame, **keywords)).notes)


@each_model
def test_a_cap_on_the_ratio_is_noted_where_weights_make_it_unfair(model):
    found = notes(model("cap:2000"), portfolio(weighted=True))
    assert "depend on a contract's size" in found and "OptimalSemilinear" in found and "claims:cap:" in found
    alike = portfolio()
    for weight in (1.0, 1 + alike["contract"] % 7 / 100):
        assert "size" not in notes(model("cap:2000"), alike.assign(weight=weight))


def test_functions_that_are_fair_at_any_weight_get_no_note():
    frame, claims, _ = draw_claims(3000, 0, weighted=True)
    model = fc.Semilinear(functions=["identity", "count", "claims:cap:2000"])
    assert "size" not in notes(model, frame, single_claims=claims)


@each_model
def test_a_cap_above_every_ratio_is_noted(model):
    frame = portfolio(500, weighted=True)
    tariff = frame.assign(weight=frame["weight"] * 800)
    found = notes(model("cap:100000"), tariff)
    assert "cap:100000 caps nothing" in found and "'claims:cap:100000'" in found and "size" not in found
    assert "caps nothing" not in notes(model("cap:3"), tariff)
