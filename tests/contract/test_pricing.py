"""Sectors, renewals and explanations."""

import warnings

import numpy as np
import pandas as pd
import pytest

from fastcred.models import registry
from tests.contract.cases import (
    FRAME,
    LABELS,
    REQUIRED,
    VARIANTS,
    cases_where,
    every_case,
    every_case_and_basic_ones_by_sector,
    whole_and_by_sector,
)
from tests.contract.results import assert_same, fit_of, in_order, panel_of, result_of
from tests.portfolios import shuffled

BOOK = FRAME.drop_duplicates("contract", keep="last")[["contract", *LABELS, "size"]].assign(weight=1.5)


def test_the_tables_of_cases_name_registered_models():
    assert {*REQUIRED, *VARIANTS} <= set(registry.names())


@cases_where(lambda case: not case.has_tariff)  # sectors share a tariff
def test_each_sector_gets_the_fit_that_it_would_get_alone(case):
    frame = shuffled(FRAME)
    panel = case.panel(frame)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The fit has no data")  # each sector lacks the others' labels
        fit = case.fit(panel, "region")
        result = fit.predict(panel)
    assert result["contract"].tolist() == frame["contract"].unique().tolist()
    apart = []
    for region, rows in FRAME.groupby("region"):
        own = case.panel(rows)
        alone = case.fit(own)
        apart.append(alone.predict(own))
        assert fit.sectors[region].collective_mean == pytest.approx(alone.collective_mean)
        assert region in fit.summary()
    assert_same(in_order(result), in_order(pd.concat(apart)))


@every_case
def test_a_premium_does_not_depend_on_the_batch(case):
    fit = case.fit(case.panel(FRAME[FRAME["contract"] < 150]))
    together = in_order(fit.predict(panel_of(case)))["premium"]
    for contract in (3, 150, 299):
        alone = fit.predict(case.panel(FRAME[FRAME["contract"] == contract]))
        assert alone["premium"].item() == pytest.approx(together[contract], rel=1e-13)


@every_case
@whole_and_by_sector
def test_renewals_are_priced_in_their_order_as_the_whole_panel_is(case, by):
    book = BOOK[::-40].drop(columns="size")
    result = fit_of(case, by).predict(panel_of(case), renewals=book)
    assert result["contract"].tolist() == book["contract"].tolist()
    expected = result_of(case, by)["premium"][book["contract"]].to_numpy()
    assert result["premium"].to_numpy() == pytest.approx(expected, rel=1e-13)
    next_weight = 1.5 if case.weighted else 1.0  # weight=False passes over the renewals' column too
    assert result["amount"].to_numpy() == pytest.approx(next_weight * expected, rel=1e-13)


@every_case
def test_new_business_without_labels_gets_the_collective_premium(case):
    fit = fit_of(case, None)
    collective = fit.collective_mean
    if case.name == "hachemeister":  # its collective premium is a line, read at what is priced
        at = case.settings.get("at", {"period": FRAME["period"].max() + 1})
        collective = np.dot(list(fit.collective_coefficients.values()), [1, *at.values()])
    if case.has_tariff:
        collective *= fit.base_rate / fit.collective_mean
    result = fit.predict(panel_of(case), renewals=pd.DataFrame({"contract": [7, 9000], "weight": 1.0}))
    assert result["premium"].tolist() == pytest.approx([result_of(case, None)["premium"][7], collective], rel=1e-9)
    assert result["periods"].iloc[1] == 0


@every_case_and_basic_ones_by_sector
def test_the_base_and_the_contributions_add_up(case, by):
    fit, panel, chosen = fit_of(case, by), panel_of(case), BOOK[:8]
    chosen = chosen if case.has_tariff else chosen.drop(columns="size")
    as_new = fit.predict(panel, renewals=chosen.assign(contract=-1 - chosen["contract"]))["premium"]
    for contract, base in zip(chosen["contract"], as_new, strict=True):
        found, premium = fit.explain(panel, contract), result_of(case, by)["premium"][contract]
        assert (found.base, found.premium) == pytest.approx((base, premium), rel=1e-12)
        assert found.base + found.periods["contribution"].sum() == pytest.approx(premium, rel=1e-12)
