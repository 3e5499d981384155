"""One contract's premium, taken apart."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from tests.evaluation import oracles
from tests.portfolios import ragged, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


def test_linear_contributions_are_the_textbook_ones_in_time_order():
    frame = shuffled(oracles.sector_frame())
    panel = fc.Panel(frame)
    fit = fc.BuhlmannStraub().fit(panel)
    rows, found = frame[frame["contract"] == 7].sort_values("period"), fit.explain(panel, 7)
    shares = rows["weight"] / (rows["weight"].sum() + fit.within_variance / fit.between_variance)
    assert found.base == fit.collective_mean
    assert found.periods["period"].tolist() == rows["period"].astype(str).tolist()
    expected = shares * (rows["claims"] / rows["weight"] - fit.collective_mean)
    np.testing.assert_allclose(found.periods["contribution"], expected)
    assert found.premium == pytest.approx(oracles.buhlmann_straub(frame, rows).iloc[0])
    assert "With no history" in str(found) and "<table>" in found._repr_html_()


def test_ids_may_be_spelled_as_text_or_have_several_columns():
    frame = ragged(contracts=50).assign(line=lambda rows: np.where(rows["contract"] % 2, "motor", "fire"))
    one, two = fc.Panel(frame), fc.Panel(frame, contract=["line", "contract"])
    fit = fc.BuhlmannStraub().fit(one)
    asked = [(one, 7), (one, "7"), (one, 7.0), (one, np.int32(7)), (two, ("motor", 7))]
    asked.append((two, {"contract": 7, "line": "motor"}))
    for panel, contract in asked:
        pd.testing.assert_frame_equal(fit.explain(panel, contract).periods, fit.explain(one, 7).periods)
    for panel, contract in [(one, 99), (one, "x"), (one, 7.5), (one, 10**30), (one, np.nan), (two, ("fire", 7))]:
        with pytest.raises(fc.DataError, match="has no contract"):
            fit.explain(panel, contract)
    for panel, contract in [(two, 7), (one, [7, 8]), (one, None), (one, np.array([7, 8]))]:
        with pytest.raises(fc.DataError, match="one contract's id"):
            fit.explain(panel, contract)


def test_a_contract_with_no_data_is_its_base():
    frame = ragged(contracts=50)
    panel = fc.Panel(frame.assign(claims=frame["claims"].where(frame["contract"] != 3)))
    fit = fc.OptimalSemilinear().fit(panel)
    found = fit.explain(panel, 3)
    assert found.periods.empty and found.premium == found.base == pytest.approx(fit.collective_mean)


def test_other_contracts_unseen_sectors_raise_no_warning():
    frame = oracles.sector_frame()
    fit = fc.BuhlmannStraub().fit(fc.Panel(frame), by="region")
    panel = fc.Panel(frame.assign(region=frame["region"].where(frame["contract"] != 1, "elsewhere")))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.explain(panel, 2)
    with pytest.warns(fc.FastcredWarning, match="elsewhere"):
        assert fit.explain(panel, 1).base == fit.whole.collective_mean
