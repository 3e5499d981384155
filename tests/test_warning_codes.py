"""Every warning has a code, and the manual lists them all."""

import ast
import copy
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from fastcred.panel.intake.findings import _NOTES

ROOT = Path(__file__).parents[1]


def codes_in_the_source():
    codes = {"other", *(code for _, code, _ in _NOTES.values())}
    for path in (ROOT / "fastcred").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("warn", "Note", "coded"):
                codes.update(first.value for first in node.args[:1] if isinstance(first, ast.Constant))
    return codes


def test_the_manual_lists_each_code_once():
    table = (ROOT / "docs" / "jobs.md").read_text(encoding="utf-8").partition("| Code | Cause |")[2]
    listed = re.findall(r"^\| `([a-z-]+)` \|", table, re.MULTILINE)
    assert sorted(listed) == sorted(codes_in_the_source())


def alike(sector, contracts=60):
    """Contracts with equal means, so that the between variance is negative."""
    ids = np.repeat([f"{sector}{n}" for n in range(contracts)], 2)
    return pd.DataFrame({"contract": ids, "period": [1, 2] * contracts, "claims": [0, 2] * contracts, "line": sector})


def test_a_code_survives_pickling():
    with pytest.warns(fc.FastcredWarning) as told:
        fit = fc.BuhlmannStraub().fit(fc.Panel(alike("a")))
    warning = pickle.loads(pickle.dumps(told[0].message))
    assert (warning.code, str(warning)) == ("no-variance", fit.notes[0])
    assert pickle.loads(pickle.dumps(fit)).notes[0].code == copy.deepcopy(fit).notes[0].code == "no-variance"


def test_each_kind_of_a_sectors_warnings_keeps_its_code():
    varied = alike("b").assign(claims=[0, 0, 9, 10, 20, 21] * 20)
    panel = fc.Panel(pd.concat([alike("a"), varied]))
    with pytest.warns(fc.FastcredWarning) as told:
        fc.Semilinear(functions=["identity", "cap:15"]).fit(panel, by="line")
    about_sectors = [each.message.code for each in told if str(each.message).startswith("Sectors whose")]
    assert {"idle-cap", "no-variance"} <= set(about_sectors)
    assert len(about_sectors) == len(set(about_sectors))


def test_a_warning_made_into_an_error_has_its_code():
    with warnings.catch_warnings(action="error"), pytest.raises(fc.FastcredWarning) as raised:
        fc.Terms(loading=10)
    assert raised.value.code == "large-share"
