import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastcred as fc
from tests.portfolios import ragged, textbook_premiums

FRAME = ragged(contracts=3000).rename(columns={"weight": "exposure"})


@pytest.fixture(scope="module")
def priced():
    panel = fc.Panel(FRAME, weight="exposure")
    fit = fc.BuhlmannStraub().fit(panel)
    return fit, lambda renewals: fit.predict(panel, renewals=renewals)


def test_the_result_has_exactly_the_renewals_in_their_order(priced, tmp_path):
    fit, predict = priced
    expected = textbook_premiums(FRAME.rename(columns={"exposure": "weight"}))
    expected = np.array([expected[12], fit.collective_mean, expected[3]])
    renewals = pd.DataFrame({"contract": ["12", "new", "3"], "Exposure": [1.5, 2, 0.25]})
    renewals.to_csv(tmp_path / "renewals.csv", index=False)
    for given in (renewals, pl.from_pandas(renewals), tmp_path / "renewals.csv"):
        result = predict(given)
        assert result["contract"].tolist() == ["12", "new", "3"]
        np.testing.assert_allclose(result["amount"], expected * [1.5, 2, 0.25])
        assert result.loc[1, ["periods", "weight", "credibility"]].tolist() == [0, 0, 0]
    assert predict(renewals[:0]).empty


@pytest.mark.parametrize(
    ("renewals", "message"),
    [
        ({"contract": [1, 2, 1], "exposure": [1, 1, 1]}, "contract 1 a second time at row 2"),
        ({"contract": [1, 2], "exposure": [1, -1]}, "'exposure' of the renewals.*row 1"),
        ({"contract": [1, 2], "exposure": [np.nan, 1]}, "'exposure' of the renewals.*row 0"),
        ({"contract": [1, None], "exposure": [1, 1]}, "'contract' is blank.*row 1"),
        ({"contract": [1, 2]}, "exposure"),
    ],
)
def test_bad_renewals_are_refused(priced, renewals, message):
    with pytest.raises(fc.DataError, match=message):
        priced[1](pd.DataFrame(renewals))


def test_renewals_that_match_nothing_are_suspect(priced):
    with pytest.warns(fc.FastcredWarning, match="all were priced as new business"):
        priced[1](pd.DataFrame({"contract": ["A1", "A2"], "exposure": [1, 1]}))
