"""The manual's outside model, installed as a package of its own would be."""

import os
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest

import fastcred as fc
from fastcred.extension import register
from fastcred.models import registry
from fastcred.models.command_options import BUILT_IN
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


def test_the_help_lists_every_models_settings_without_importing_one():
    program = (
        "import sys; from click.testing import CliRunner; from fastcred.cli import main;"
        "print(CliRunner().invoke(main, ['price', '--help']).output, 'numba' in sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "--level-variances" in printed and printed.split()[-1] == "False"


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_declared_options_are_the_models_settings(name):
    model = registry.model_class(name)
    assert model.command_options is registry.command_options(name)
    assert set(model.command_options) <= {part.name for part in fields(model)}


def test_a_name_is_not_taken_over():
    with pytest.raises(fc.DataError, match="belongs to"):
        register("optimal", fc.BuhlmannStraub)


def test_the_package_stays_easy_to_find_ones_way_in():
    package = Path(fc.__file__).parent
    sizes = {path.parent: len(list(path.parent.glob("*.py"))) for path in package.rglob("__init__.py")}
    assert sizes[package] <= 5 and max(sizes.values()) <= 16
