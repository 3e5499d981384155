"""What makes premiums fair, for each model that the manual's table says promises it."""

import re
from dataclasses import fields, replace

import numpy as np
import pytest

from fastcred.models import registry
from tests.conftest import ROOT
from tests.contract.cases import FRAME, cases_where
from tests.contract.results import fit_of, in_order, priced, result_of

PROPERTIES = ("ids", "smooth", "balance", "sign", "order")
#: Read from docs/choosing.md, so that a promise made there is tested.
PROMISES = {
    title: {name for name, cell in zip(PROPERTIES, cells.split(" | "), strict=True) if cell == "yes"}
    for title, cells in re.findall(
        r"^\| `(\w+)` \| ((?:yes|no)(?: \| (?:yes|no))+) \|$", (ROOT / "docs/choosing.md").read_text("utf-8"), re.M
    )
}


def excused(case):
    """The exceptions that the manual lists under the table."""
    if case.has_tariff:
        return {"balance"} | ({"order"} if case.name == "optimal" and case.single_claims else set())
    if "collective_mean" in case.settings or case.settings.get("complement") == "exposure":
        return {"balance"}
    if case.name == "optimal" and case.settings.get("smoothing") is False:
        return {"balance", "sign", "order"}
    if case.name == "optimal" and (case.counts or case.single_claims):
        return {"order"}
    return {"order"} if case.name == "hierarchical" and {"function", "target"} & set(case.settings) else set()


def promising(name):
    return cases_where(lambda case: name in PROMISES.get(type(case.model).__name__, set()) - excused(case))


def test_every_model_is_in_the_table():
    assert set(PROMISES) == {registry.model_class(name).__name__ for name in registry.names()}


@promising("ids")
def test_renaming_the_contracts_changes_no_premium(case):
    expected = result_of(case, None)["premium"]
    numbers = np.random.default_rng(0).permutation(10_000)
    for names in (numbers, np.array([f"P-{number}" for number in numbers])):
        found = priced(case, FRAME.assign(contract=names[FRAME["contract"]]))["premium"]
        np.testing.assert_allclose(found[names[expected.index]], expected, rtol=1e-6)


@promising("smooth")
def test_a_slight_change_of_one_weight_moves_premiums_slightly(case):
    # Complete histories of equal weight are where an estimator is most likely to have a special case.
    frame = FRAME[FRAME["period"] > 2016].groupby("contract").filter(lambda rows: len(rows) == 4).assign(weight=1.0)
    changed = frame.assign(weight=frame["weight"].mask(frame.index == frame.index[0], 0.9999))
    before, after = priced(case, frame)["premium"], priced(replace(case, weighted=True), changed)["premium"]
    np.testing.assert_allclose(after, before, rtol=0.002)


@promising("balance")
@pytest.mark.parametrize("by", [None, "region"], ids=["whole", "by sector"])
def test_premiums_add_up_to_the_claims(case, by):
    fit, result = fit_of(case, by), result_of(case, by)
    if "allow_negative" in {part.name for part in fields(case.model)}:
        held, result = result, priced(replace(case, settings=case.settings | {"allow_negative": True}), FRAME, by)
        np.testing.assert_allclose(held["premium"], result["premium"].clip(lower=0), rtol=1e-9)
    weight = FRAME["weight"] if case.weighted else np.ones(len(FRAME))
    ratios = FRAME["claims"] / weight
    targets = {None: ratios, "cap:2000": ratios.clip(upper=2000), "excess:500": (ratios - 500).clip(lower=0)}
    claims = (weight * targets[case.settings.get("target")]).sum()
    assert result["weight"] @ result["premium"] == pytest.approx(claims, rel=1e-6), fit.summary()


@promising("sign")
def test_no_premium_is_negative_where_no_claim_is(case):
    # Risks that multiply and claims that die away take linear formulas below zero.
    factor = np.where(FRAME["town"] < "T5", 0.01, 1) * np.where(FRAME["trade"] < "J2", 0.01, 1)
    factor = factor * np.where(FRAME["contract"] % 2, 0.2 ** (FRAME["period"] - 2015.0), 1)
    frame = FRAME.assign(claims=FRAME["claims"] * factor * 10)
    fit = case.fit(case.panel(frame))
    for book in (frame, frame.assign(claims=0.0, number=0), frame.assign(claims=frame["claims"] ** 2)):
        assert fit.predict(case.panel(book))["premium"].min() >= 0


@promising("order")
def test_a_larger_claim_never_lowers_a_premium(case):
    fit, before = fit_of(case, None), result_of(case, None)["premium"]
    chosen = FRAME.index.isin(FRAME.groupby("contract").sample(1, random_state=0).index)
    for more in (1, 300, 5000, 1e6):
        after = in_order(fit.predict(case.panel(FRAME.assign(claims=FRAME["claims"] + more * chosen))))["premium"]
        assert (after >= before * (1 - 1e-12)).all()
        before = after
