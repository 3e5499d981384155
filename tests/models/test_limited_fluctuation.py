import numpy as np
import pytest

import fastcred as fc
from tests.portfolios import ragged


def test_the_square_root_rule_against_the_weighted_mean():
    frame = ragged()
    fit = fc.LimitedFluctuation(standard=4).fit(panel := fc.Panel(frame))
    sums = frame.groupby("contract")[["claims", "weight"]].sum()
    factor = np.minimum(1, np.sqrt(sums["weight"] / 4))
    expected = factor * sums["claims"] / sums["weight"] + (1 - factor) * frame["claims"].sum() / frame["weight"].sum()
    np.testing.assert_allclose(fit.predict(panel)[["premium", "credibility"]].T, [expected, factor], rtol=1e-12)
    assert 0 < (factor == 1).mean() < 1
    weights, drawn = fit.plot().lines[0].get_data()
    np.testing.assert_allclose(drawn, np.minimum(1, np.sqrt(weights / 4)))
    with pytest.raises(fc.DataError, match="Choose one of: credibility"):
        fit.plot(kind="curve")


@pytest.mark.parametrize(
    ("probability", "tolerance", "claims"), [(None, None, 1082), (0.95, 0.05, 1537), (0.9, 0.1, 271)]
)
def test_the_textbook_standards_become_the_weight_at_which_so_many_claims_are_expected(probability, tolerance, claims):
    panel = fc.Panel(fc.simulate("poisson-gamma", contracts=40_000, weighted=True))
    fit = fc.LimitedFluctuation(probability=probability, tolerance=tolerance).fit(panel)
    assert round(fit.standard_in_claims) == claims
    assert fit.standard * fit.collective_mean == pytest.approx(claims, rel=0.03)


def test_one_period_is_enough_for_a_given_standard():
    panel = fc.Panel.from_wide([[2.0], [6.0]], [[3.0], [1.0]])
    assert fc.LimitedFluctuation(standard=4).fit(panel).predict(panel)["premium"][1] == 0.5 * 6 + 0.5 * 3


@pytest.mark.parametrize(
    "settings", [{"standard": 0}, {"standard": "9"}, {"probability": 90}, {"standard": 9, "tolerance": 0.1}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(fc.DataError, match=next(iter(settings))):
        fc.LimitedFluctuation(**settings)
