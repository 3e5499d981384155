"""Premiums are held at zero where no claim is negative."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fastcred as fc
from fastcred.cli import main
from fastcred.saving import files
from tests.portfolios import long_frame

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


def portfolio():
    """The risks of a and b multiply, and every third contract's claims fall."""
    random, contract = np.random.default_rng(0), np.arange(240)[:, None]
    risk = 20.0 ** (contract % 2 + contract // 2 % 2) * random.lognormal(0, 0.5, (240, 1))
    trend = np.where(contract % 3, 1, [3, 2, 1, 0.1, 0.01])
    frame = long_frame(risk * trend * random.gamma(3, 1 / 3, (240, 5)))
    return frame.assign(a=frame["contract"] % 2, b=frame["contract"] // 2 % 2)


FRAME = portfolio()
each_model = pytest.mark.parametrize(
    "model",
    [
        fc.Crossed(criteria=["a", "b"]),
        fc.Semilinear(functions=["log1p"]),
        fc.Hierarchical(levels=["a"], function="log1p"),
        fc.Hachemeister(),
    ],
    ids=lambda model: type(model).__name__,
)


@each_model
def test_premiums_are_held_counted_and_explained(model):
    panel = fc.Panel(FRAME)
    unbounded = replace(model, allow_negative=True).fit(panel).predict(panel).set_index("contract")["premium"]
    count = (unbounded < 0).sum()
    with pytest.warns(fc.FastcredWarning, match=f"negative premium for {count} contracts.*held at zero"):
        fit = model.fit(panel)
    with pytest.warns(fc.FastcredWarning, match=f"at least {count},.*--allow-negative"):
        held = fit.predict(panel).set_index("contract")["premium"]
    pd.testing.assert_series_equal(held, unbounded.clip(lower=0))
    for contract in [*unbounded.nsmallest(3).index, *range(8)]:
        found = fit.explain(panel, contract)
        assert found.base >= 0 and found.premium == held[contract]
        assert found.base + found.periods["contribution"].sum() == pytest.approx(found.premium, abs=1e-10)


@each_model
def test_one_negative_claim_lifts_the_floor(model):
    panel = fc.Panel(FRAME.assign(claims=FRAME["claims"].mask(FRAME.index == 7, -0.01)))
    fit = model.fit(panel)
    assert fit.predict(panel)["premium"].min() < 0 and "negative premium" not in fit.summary()


@each_model
def test_a_saved_fit_keeps_its_floor_and_one_of_format_1_has_none(model, tmp_path):
    panel, path = fc.Panel(FRAME), tmp_path / "fit.json"
    model.fit(panel).save(path)
    assert fc.load(path).predict(panel)["premium"].min() == 0
    document = json.loads(path.read_text())
    del document["fit"]["_held_at_zero"]
    path.write_text(json.dumps(document | {"version": 1, "checksum": files._checksum(document["fit"])}))
    with pytest.warns(fc.FastcredWarning, match="Some premiums are negative"):
        assert fc.load(path).predict(panel)["premium"].min() < 0


def test_the_count_does_not_follow_a_fit_to_another_period():
    for by in (None, "a"):
        fit = fc.Hachemeister().fit(fc.Panel(FRAME), by=by)
        assert "negative premium" in fit.summary() and "negative premium" not in fit.at(2017).summary()


def test_the_option(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("in.csv", index=False)
    for flags, sign in (([], 0), (["--allow-negative"], -1)):
        done = CliRunner().invoke(main, ["price", "in.csv", "--model", "hachemeister", "-o", "out.csv", *flags])
        assert done.exit_code == 0 and np.sign(pd.read_csv("out.csv")["premium"].min()) == sign
    with pytest.raises(fc.DataError, match="True or False"):
        fc.Hachemeister(allow_negative="no")
