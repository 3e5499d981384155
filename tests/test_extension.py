"""The manual's outside model, installed as a package of its own would be."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import fastcred as fc
from fastcred.extension import register
from fastcred.models import registry
from tests.test_docs import ROOT, examples


def test_an_entry_point_gives_a_model_the_command_and_saved_files(tmp_path):
    ((_, code),) = examples(ROOT / "docs" / "adding-a-model.md")
    (tmp_path / "fading.py").write_text(code.split("\nregister(")[0])
    (tmp_path / "fading-1.dist-info").mkdir()
    (tmp_path / "fading-1.dist-info" / "METADATA").write_text("Name: fading\nVersion: 1\n")
    (tmp_path / "fading-1.dist-info" / "entry_points.txt").write_text("[fastcred.models]\nfading = fading:Fading\n")
    # The second contract has a gap, which ages its first period.
    (tmp_path / "claims.csv").write_text("contract,period,claims\n1,2,0\n1,3,0\n2,1,8\n2,3,0\n")
    places = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    for words in ("fit --model fading --memory 0.5 -o fit.json", "price --fitted fit.json -o out.csv"):
        command = [sys.executable, "-m", "fastcred", *words.split(), "claims.csv"]
        subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": places}, check=True)
    expected = [2 - 2 * 0.75 / 1.75, 2 + (6 * 0.125 - 2 * 0.5) / 1.625]
    assert pd.read_csv(tmp_path / "out.csv")["premium"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("body", "imported"),
    [
        ("    command_options = {'rate': {}}  # a comment\n    other = 1\n", False),
        ("    command_options: dict = {\n        'rate': {\n        },\n\n    }\n    other = {}\n", False),
        ("    command_options = {\n        'rate': {},\n    } | {}\n", True),
        ("    command_options = {\n    'rate': {},\n    }\n", True),
        ("    pass\n\n\nclass Later:\n    command_options = {}\n", True),
    ],
)
def test_settings_are_read_from_the_source_only_where_they_are_a_literal(tmp_path, monkeypatch, body, imported):
    (tmp_path / "rated.py").write_text(
        f"class OwnBase:\n    command_options = {{'rate': {{}}}}\n\n\nclass Own(OwnBase):\n{body}"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(registry._MODELS, "own", "rated:Own")
    assert registry.command_options("own") == {"rate": {}}
    assert (sys.modules.pop("rated", None) is not None) == imported


def test_a_name_is_not_taken_over():
    with pytest.raises(fc.DataError, match="belongs to"):
        register("optimal", fc.BuhlmannStraub)


def test_the_package_stays_easy_to_find_ones_way_in():
    package = Path(fc.__file__).parent
    sizes = {path.parent: len(list(path.parent.glob("*.py"))) for path in package.rglob("__init__.py")}
    assert sizes[package] <= 5 and max(sizes.values()) <= 16
