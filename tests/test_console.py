"""Redirected output on Windows is in a code page that lacks most of Unicode."""

import pytest
from click.testing import CliRunner

from fastcred.cli import main


@pytest.mark.parametrize("charset", ["cp1252", "cp437"])
def test_the_command_escapes_what_the_console_cannot_show(charset, tmp_path):
    rows = "".join(f"{name},{year},{year * len(name) ** 2}\n" for name in ("Łódź", "東京", "Köln") for year in (5, 6))
    (tmp_path / "in.csv").write_text("contract,period,claims\n" + rows, encoding="utf-8")
    arguments = ["price", str(tmp_path / "in.csv"), "--model", "buhlmann-straub"]
    outcome = CliRunner(charset=charset).invoke(main, arguments, catch_exceptions=False)
    assert outcome.exit_code == 0
    assert "\\u6771\\u4eac" in outcome.stdout and "Köln" in outcome.stdout
