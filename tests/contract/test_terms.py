"""Renewal terms apply to every fit, and leave its premiums as they are."""

import numpy as np
from numpy.testing import assert_allclose

import fastcred as fc
from tests.contract.cases import FRAME, cases_where
from tests.contract.results import assert_same, fit_of, in_order, panel_of

BOOK = FRAME.drop_duplicates("contract", keep="last").assign(
    today=lambda rows: FRAME["claims"].sum() / FRAME["weight"].sum()
)
TERMS = fc.Terms("today", max_rise=0.6, max_fall=0.1, loading=0.05, rebalance=True)


@cases_where(lambda case: case.label in ("weighted", "on a tariff"))
def test_terms_keep_their_limits_and_the_total(case):
    fit, panel = fit_of(case, None), panel_of(case)
    result = in_order(fit.predict(panel, renewals=BOOK, terms=TERMS))
    assert_same(result.iloc[:, :-4], in_order(fit.predict(panel, renewals=BOOK)))
    assert list(result.columns[-4:]) == ["charged", "change", "current_rate", "charged_amount"]
    assert np.all((result["change"] > -0.1 - 1e-12) & (result["change"] < 0.6 + 1e-12))
    assert_allclose(result["charged"] @ result["next_weight"], 1.05 * result["amount"].sum(), rtol=1e-12)
    if case.name == "evolutionary":
        assert_same(in_order(fit.predict(case.panel(FRAME, 2), renewals=BOOK, terms=TERMS)), result)
