"""Fits, models and terms that release 03aa044 pickled or saved open, and give what they gave."""

import json
import pickle
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcred as fc
from tests.released.second_release_cases import CASES, FOLDER, TERMS, assert_as_recorded, recorded, unpickled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
WITH_CODE = {"optimal-python-target", "semilinear-python-function"}


@pytest.mark.parametrize("name", CASES)
def test_a_pickled_fit_gives_what_it_gave_and_can_be_kept_again(name, tmp_path):
    fit, panel = unpickled(f"fits/{name}"), CASES[name].sample()
    assert_as_recorded(fit, name, panel)
    assert_as_recorded(pickle.loads(pickle.dumps(fit)), name, panel)
    assert fit.summary().startswith(recorded(name)["values"]["title"])
    if name in WITH_CODE:
        with pytest.raises(fc.DataError, match="Python function"):
            fit.save(tmp_path / "fit.json")
    else:
        fit.save(tmp_path / "fit.json")
        assert_as_recorded(fc.load(tmp_path / "fit.json"), name, panel)


@pytest.mark.parametrize("name", [name for name in CASES if name not in WITH_CODE])
def test_a_saved_fit_gives_what_it_gave(name):
    path = FOLDER / "fits" / f"{name}.json"
    assert json.loads(path.read_text())["version"] == 2
    assert_as_recorded(fc.load(path), name, CASES[name].sample())


@pytest.mark.parametrize("name", CASES)
def test_a_pickled_model_fits_and_the_new_fit_answers_to_the_old_names(name):
    case, model = CASES[name], unpickled("models")[name]
    assert model == case.model and repr(model) == repr(case.model)
    fit = case.fit(model)
    assert [each for each in recorded(name)["names"] if not hasattr(fit, each)] == []


@pytest.mark.parametrize("name", ["evolutionary-used", "factors-hachemeister-by-sector"])
def test_a_pickled_fit_reports_with_a_backtest_of_its_own_model(name, tmp_path):
    unpickled(f"fits/{name}").report(CASES[name].panel_of(150), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert recorded(name)["values"]["title"] in page and "region" in page
    assert "This model is untested" not in page


@pytest.mark.parametrize("name", ["evolutionary-full", "evolutionary-by-sector", "index-given", "policies"])
def test_a_pickled_fit_explains_its_premium_and_has_rating_tables(name):
    fit, premiums = unpickled(f"fits/{name}"), recorded(name)["premiums"]
    contract = next(iter(premiums.values()))[1]
    explanation = fit.explain(CASES[name].sample(), contract)
    assert explanation.base + explanation.periods["contribution"].sum() == pytest.approx(premiums["premium"][1])
    assert {"Steps", "Tariff", "Index"} <= set(fit.rating_tables())


@pytest.mark.parametrize(
    ("name", "period", "moved"),
    [("evolutionary-full", 2027, "evolutionary-at"), ("index-rate", 2028, "index-rate-loaded-at")],
)
def test_a_pickled_fit_moves_to_another_period_as_it_did(name, period, moved):
    assert_as_recorded(unpickled(f"fits/{name}").at(period), moved, CASES[moved].sample())


@pytest.mark.parametrize("name", TERMS)
def test_pickled_terms_charge_what_they_charged(name):
    terms, fit, panel = unpickled("terms")[name], unpickled("fits/buhlmann-straub"), CASES["buhlmann-straub"].sample()
    assert terms == TERMS[name] and repr(terms) == repr(TERMS[name])
    charged = fit.predict(panel, renewals=FOLDER / "renewals.csv", terms=terms)["charged"]
    assert_allclose(charged, pd.read_csv(FOLDER / "charged.csv")[name], rtol=1e-9)


def test_the_outside_model_runs_unchanged():
    """In a process of its own, since a model stays registered."""
    command = [sys.executable, "-m", "tests.released.fading_job"]
    result = subprocess.run(command, cwd=FOLDER.parents[2], capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr
    assert "fading" in result.stdout and result.stdout.endswith("All is as it was.\n")
