"""Every example in the README and the manual runs."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import fastcred as fc
from fastcred.cli import main
from fastcred.models import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def commands(script):
    lines = re.split(r"\n| && ", script.replace("\\\n", " "))
    words = [shlex.split(line.removeprefix(".venv/bin/"), comments=True) for line in lines]
    return [line[1:] for line in words if line[:1] == ["fastcred"]]


def examples(page):
    blocks = EXAMPLE.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for language, code in blocks if language == "python" or commands(code)]


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "__main__"}
    monkeypatch.setattr(registry, "_MODELS", dict(registry._MODELS))  # an example registers a model
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for arguments in commands(code):
            result = CliRunner().invoke(main, arguments, catch_exceptions=False)
            assert result.exit_code == 0, result.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_examples_are_found():
    assert {language for language, _ in examples(ROOT / "README.md")} == {"python", "sh"}
    assert sum(len(examples(page)) for page in PAGES) > 50


def test_every_public_name_loads_and_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    manual = re.sub(r"::: fastcred\.(?=\w*Fit\b)", "fc.", manual)  # nobody calls a fit's class
    assert [name for name in fc.__all__ if f"fc.{name}" not in manual or not getattr(fc, name).__doc__] == []
