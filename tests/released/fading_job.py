"""A job that uses the outside model of fading.py, and the files that release 03aa044 made of it."""

import pickle
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from click.testing import CliRunner
from numpy.testing import assert_allclose

import fastcred as fc
from fastcred.cli import main
from tests.released.fading import Fading
from tests.released.second_release_cases import (
    FADING_OPTIONS,
    FOLDER,
    Case,
    assert_as_recorded,
    book,
    loaded,
    recorded,
    sample,
    unpickled,
)

warnings.simplefilter("ignore", fc.FastcredWarning)
model = unpickled("fading-model")
assert model == Fading(memory=0.7)

for name, options in FADING_OPTIONS.items():
    case = Case(model, "claims", options)
    panel, old = case.sample(), unpickled(f"fits/{name}")
    for fit in (old, fc.load(FOLDER / "fits" / f"{name}.json"), loaded(old, panel), pickle.loads(pickle.dumps(old))):
        assert_as_recorded(fit, name, panel)

    new = case.fit()
    assert [each for each in recorded(name)["names"] if not hasattr(new, each)] == [], name
    premiums = new.predict(panel)["premium"]
    assert_allclose(premiums, recorded(name)["premiums"]["premium"], rtol=0.3)
    assert_allclose(new.explain(panel, 1).premium, premiums[1])
    assert "70%" in new.summary() or "by" in options
    for fit in (loaded(new, panel), pickle.loads(pickle.dumps(new))):
        assert_allclose(fit.predict(panel)["premium"], premiums, rtol=1e-12)

# The model's formula, by hand.
rows, (years, _) = book(1200)[0], sample()
mean, kept = rows["claims"].sum() / rows["weight"].sum(), 0.7 ** (2025 - years["period"])
lift = np.bincount(years["contract"], kept * (years["claims"] - mean * years["weight"]))
expected = mean + lift / (np.bincount(years["contract"], kept * years["weight"]) + 1)
assert_allclose(model.fit(fc.Panel(rows)).predict(fc.Panel(years))["premium"], expected)

with TemporaryDirectory() as folder:
    saved = Path(folder) / "fit.json"
    flags = ["--model", "fading", "--memory", "0.6", "--factors", "vehicle", "-o", str(saved)]
    result = CliRunner().invoke(main, ["fit", str(FOLDER / "years.csv"), *flags], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert fc.load(saved).memory == 0.6

print("All is as it was.")
