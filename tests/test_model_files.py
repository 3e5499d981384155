import json
from dataclasses import make_dataclass

import pandas as pd
import pytest

import fastcred as fc
from fastcred.saving import records, schema
from fastcred.support.annotations import resolve
from fastcred.support.saved import KINDS
from tests.saved_models import FOLDER, fit_case, portfolio, price_sample

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
RELEASED = sorted(FOLDER.glob("*/*.json"))


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_files_of_every_released_format_give_the_premiums_that_they_gave(path):
    fit, expected = fc.load(path), pd.read_csv(path.with_suffix(".csv"))
    pd.testing.assert_frame_equal(price_sample(path.stem, fit)[list(expected)], expected, rtol=1e-9)
    assert ("4, 5" if path.stem == "solved" else "1,500") in fit.summary()


def test_a_file_of_format_2_knows_its_model_and_its_data_and_one_of_format_1_does_not():
    fit, (years, claims) = fc.load(FOLDER / "2" / "with-origin.json"), portfolio(200)
    assert fit._model == fit_case("with-origin")._model
    cents = fc.Panel(years.assign(claims=years["claims"] * 100), single_claims=claims.assign(size=claims["size"] * 100))
    with pytest.warns(fc.FastcredWarning, match="The panel's mean is about"):
        fit.predict(cents)
    assert fc.load(FOLDER / "1" / "optimal.json")._model is None


def test_every_kind_of_record_has_a_saved_file():
    with pytest.raises(ValueError, match="newer fastcred"):
        records._find_kind("loads every module")
    saved = "".join(path.read_text() for path in RELEASED)
    ours = [kind for kind, record in KINDS.items() if record.__module__.startswith("fastcred.")]
    assert [kind for kind in ours if f'"kind": "{kind}"' not in saved] == []


def test_a_file_is_strict_json_and_does_not_grow_with_the_portfolio(tmp_path):
    for contracts in (5000, 50_000):
        fc.OptimalSemilinear().fit(fc.Panel(fc.simulate(contracts=contracts))).save(tmp_path / "model.json")
        assert (tmp_path / "model.json").stat().st_size < 20_000
    text = (FOLDER / "1" / "optimal-unsmoothed.json").read_text()
    document = json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
    (tmp_path / "tidied.json").write_text(json.dumps(document, indent=2, sort_keys=True))
    assert fc.load(tmp_path / "tidied.json").floor == float("-inf")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace('"contracts": 1500', '"contracts": 1501'), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "format 99.*Upgrade"),
        (lambda text: "[1, 2]", "not a fastcred model"),
        (lambda text: "[" * 200_000, "not a fastcred model"),
        (lambda text: "\0" * 5_000_000, "not a fastcred model"),
        (lambda text: "", "not a fastcred model"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(damage, message, tmp_path):
    (tmp_path / "model.json").write_text(damage((FOLDER / "1" / "optimal.json").read_text()))
    with pytest.raises(fc.DataError, match=message):
        fc.load(tmp_path / "model.json")


def test_a_python_function_is_not_saved_and_the_earlier_file_stays(tmp_path):
    (tmp_path / "model.json").write_text("earlier")
    with pytest.raises(fc.DataError, match="'abs', a Python function"):
        fc.OptimalSemilinear(target=abs).fit(fc.Panel(fc.thyrion())).save(tmp_path / "model.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_the_schema_lists_every_field_of_every_record_that_a_file_holds(monkeypatch):
    met, saved_fields = set(), schema.saved_fields
    monkeypatch.setattr(records, "saved_fields", lambda record: met.add(record) or saved_fields(record))
    for path in RELEASED:
        records.encode(fc.load(path))
    assert schema.RECORDS.keys() <= {name for record in met for name in schema.own_classes(record)}
    monkeypatch.setitem(schema.RECORDS, "Drift", "persistence")
    with pytest.raises(TypeError, match=r"lacks Drift\.excess"):
        saved_fields.__wrapped__(next(record for record in met if record.__name__ == "Drift"))


def test_renaming_a_field_leaves_the_format_as_it_is(monkeypatch):
    renamed = make_dataclass("Drift", [("persistence", float), ("surplus", float)])
    renamed.__module__ = "fastcred.renamed"
    monkeypatch.setitem(schema.RECORDS, "Drift", "persistence excess=surplus")
    written = records.encode(renamed(0.5, 2.0))
    assert written == {"persistence": 0.5, "excess": 2.0}
    assert records.Reader(schema.VERSION).decode(written, resolve(renamed, __name__, {})) == renamed(0.5, 2.0)


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_file_is_written_again_with_all_that_it_held(path):
    def holds(new, old):
        if isinstance(old, dict):
            return all(holds(new[name], value) for name, value in old.items())
        return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old

    assert holds(records.encode(fc.load(path)), json.loads(path.read_text())["fit"])
