import pandas as pd
from click.testing import CliRunner

from fastcred.cli import main
from tests.contract.cases import FRAME, claims_of, every_case
from tests.contract.results import assert_same, fit_of, in_order, result_of


def flags(keywords):
    """Python's keywords as the command spells them."""
    for name, value in keywords.items():
        flag = name.replace("_", "-")
        if (name, value) == ("index", False):
            yield "--index=none"
        elif isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        elif isinstance(value, dict):
            yield f"--{flag}=" + ",".join(f"{key}={item}" for key, item in value.items())
        elif isinstance(value, list):
            yield f"--{flag}=" + ",".join(map(str, value))
        else:
            yield f"--{flag}={value}"


@every_case
def test_the_command_gives_what_python_does(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("in.csv", index=False)
    reading = ({} if case.weighted else {"weight": False}) | ({"counts": "number"} if case.counts else {})
    if case.single_claims:
        claims_of(FRAME).to_csv("claims.csv", index=False)
        reading["single_claims"] = "claims.csv"
    words = ["price", "in.csv", "--model", case.name, *flags(reading | case.settings | case.options), "-o", "out.csv"]
    outcome = CliRunner().invoke(main, words, catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    assert fit_of(case, None).summary() in outcome.stdout
    expected = result_of(case, None)
    assert_same(in_order(pd.read_csv("out.csv")).astype(expected.dtypes), expected)
