"""Every public name has an example, and every example in a docstring runs."""

import doctest
import pkgutil
from importlib import import_module
from pathlib import Path

import pytest

import fastcred as fc

WITH_EXAMPLES = [
    module.name
    for module in pkgutil.walk_packages(fc.__path__, "fastcred.")
    if not module.ispkg
    and ">>>" in Path(module.module_finder.path, module.name.rpartition(".")[2] + ".py").read_text("utf-8")
]


@pytest.mark.parametrize("name", fc.__all__)
def test_a_public_name_has_an_example(name):
    assert "Examples\n" in getattr(fc, name).__doc__


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    failed, tried = doctest.testmod(import_module(module), verbose=False)
    assert tried and not failed
