"""A fit's class says what it has: to a type checker, to an editor, and when something is lacking."""

import pickle
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import fastcred as fc
from fastcred.extension import Fit, Model, survey_portfolio
from fastcred.models import registry

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
ON_EVERY_FIT = {"base_rate", "relativities", "index", "claim_cap", "excess_load", "experience_fit", "at"}
SETTINGS = {
    "semilinear": {"functions": ["identity"]},
    "hierarchical": {"levels": ["zone"]},
    "iterative": {"criteria": ["zone"]},
    "crossed": {"criteria": ["zone"]},
    "limited-fluctuation": {"standard": 50},
}


@pytest.fixture(scope="module")
def rows():
    return fc.simulate("motor", contracts=1500, weighted=True)


@pytest.mark.parametrize("name", list(registry.BUILT_IN))
def test_a_fit_on_a_tariff_is_of_its_models_class_and_answers_as_its_experience_does(name, rows):
    model = registry.model_class(name)
    fit = model(**SETTINGS.get(name, {})).fit(fc.Panel(rows), factors=["usage"], index=0.3)
    assert type(fit) is getattr(fc, f"{model.__name__}Fit") and not hasattr(fit, "__getattr__")
    assert ON_EVERY_FIT.issubset(dir(fit)) and fit.portfolio.weight == pytest.approx(rows["weight"].sum())
    calls = {"f": [100.0], "age_weights": [], "factors": [], "mean_square_error": [], "means": ["zone"]}
    for member in set(dir(fit)) - {*dir(Fit), "kind", "title", "portfolio"}:
        if not member.startswith("_") and hasattr(fit, member):
            own, inner = getattr(fit, member), getattr(fit.experience_fit, member)
            if not callable(own) or member == "target":
                assert repr(own) == repr(inner)
            elif member in calls:
                assert repr(own(*calls[member])) == repr(inner(*calls[member]))


def test_a_fit_with_no_tariff_says_so(rows):
    fit = fc.BuhlmannStraub().fit(fc.Panel(rows))
    assert (fit.index, fit.claim_cap, fit.excess_load, fit.base_rate) == (None, None, 0, fit.collective_mean)
    assert fit.experience_fit is fit
    with pytest.raises(fc.DataError, match="no factor 'usage'"):
        fit.relativities("usage")


def test_a_stand_in_says_what_it_lacks_and_why(rows):
    two_periods = fc.Evolutionary().fit(fc.Panel(rows[rows["period"] <= rows["period"].min() + 1]))
    counted = fc.OptimalSemilinear().fit(fc.Panel(rows.assign(count=(rows["claims"] > 0) * 1), counts="count"))
    plain = fc.OptimalSemilinear().fit(fc.Panel(rows))
    for fit, name, cause in [
        (two_periods, "age_weights", "three"),
        (counted, "knots", "amounts"),
        (plain, "phi", "single"),
    ]:
        assert not hasattr(fit, name)
        with pytest.raises(fc.DataError, match=f"has no {name}: .*{cause}"):
            getattr(fit, name)
    with pytest.raises(fc.DataError, match="no counts"):
        plain.f(count=[1], ratio=[100])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ManualFit(Fit):
    kind, title = "test: manual rate", "Manual rate"

    base_rate: float

    @property
    def exposure(self):
        return self.portfolio.weight

    def _facts(self):
        return []

    def _contributions(self, block, outline):
        return np.zeros(block.rows)

    def _pricer(self, outline):
        return lambda block: {"premium": np.full(block.contracts, self.base_rate)}


class Manual(Model):
    def _estimate(self, outline):
        portfolio = yield from survey_portfolio(outline)
        return ManualFit(portfolio=portfolio, base_rate=portfolio.mean)


def test_an_outside_fit_keeps_its_own_names_and_the_data_that_it_saw(rows):
    fit = pickle.loads(pickle.dumps(Manual().fit(fc.Panel(rows), index=0.5)))
    levels = 1.5 ** (rows["period"] - rows["period"].max())
    assert fit.exposure == pytest.approx((rows["weight"] * levels).sum())
    assert fit.predict(fc.Panel(rows))["premium"][0] == pytest.approx(1.5 * rows["claims"].sum() / fit.exposure)


def test_a_users_program_passes_mypy():
    pytest.importorskip("mypy")
    root = Path(__file__).parent.parent
    command = [sys.executable, "-m", "mypy", "fastcred", "kernels/fastcred_kernels", "tests/typed_program.py"]
    checked = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout
