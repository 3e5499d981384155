import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fastcred as fc
from fastcred.cli import main
from fastcred.simulation import PORTFOLIOS
from tests.portfolios import by_contract, ragged, textbook_premiums

COLUMNS = "--contract policy --period year --claims paid --weight exposure"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"contract": "policy", "period": "year", "claims": "paid", "weight": "exposure"}
    ragged(contracts=3000).rename(columns=names).to_csv("claims.csv", index=False)
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)


def test_price_writes_the_textbook_premiums(run):
    assert run(f"price claims.csv {COLUMNS} --model buhlmann-straub -o out.csv").exit_code == 0
    np.testing.assert_allclose(by_contract(pd.read_csv("out.csv")), textbook_premiums(ragged(contracts=3000)))


def test_a_saved_model_prices_as_a_fresh_one(run):
    assert "Gain over the linear premium" in run(f"fit claims.csv {COLUMNS} -o model.json").stdout
    run(f"price claims.csv {COLUMNS} --fitted model.json -o saved.parquet")
    run(f"price claims.csv {COLUMNS} -o fresh.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("saved.parquet"), pd.read_parquet("fresh.parquet"))


def test_with_no_output_it_shows_the_summary_and_first_premiums(run):
    result = run("price --example thyrion")
    assert "1,094" in result.stdout
    assert result.stdout.splitlines()[-12].split() == [
        "contract",
        "periods",
        "weight",
        "mean",
        "premium",
        "credibility",
    ]
    assert result.stderr == ""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("price absent.csv", "absent.csv"),
        ("price", "--example"),
        ("price claims.csv", "'contract'"),
        (f"price claims.csv {COLUMNS} -o ./claims.csv", "input"),
        (f"price claims.csv {COLUMNS} -o nowhere/out.csv", "nowhere"),
        (f"fit claims.csv {COLUMNS} -o claims.csv", ".json"),
        (f"price claims.csv {COLUMNS} --method ohlsson", "does not apply to optimal"),
        (f"price claims.csv {COLUMNS} --model hierarchical", "needs --levels"),
        (f"price claims.csv {COLUMNS} --fitted claims.csv", "not a fastcred model"),
        (f"price claims.csv {COLUMNS} --fitted model.json --by year", "does not go with --fitted"),
    ],
)
def test_bad_input_gets_a_message_and_writes_nothing(run, line, message):
    result = run(line)
    assert result.exit_code != 0
    assert message in result.stderr
    assert os.listdir() == ["claims.csv"]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("portfolio", PORTFOLIOS)
def test_simulated_claims_average_their_true_premium(run, portfolio, weighted):
    run(f"simulate --portfolio {portfolio} --contracts 110000 -o sim.parquet {'--weighted' * weighted}")
    frame = pd.read_parquet("sim.parquet")
    assert frame.equals(fc.simulate(portfolio, contracts=110_000, weighted=weighted))
    assert frame["contract"].nunique() == 110_000
    expected = frame["true_premium"] * frame.get("weight", 1)
    for half in (frame["true_premium"] > frame["true_premium"].median(), frame["period"] > 0):
        assert frame["claims"][half].sum() == pytest.approx(expected[half].sum(), rel=0.025)


def test_help_does_not_import_numba():
    program = (
        "import sys; from fastcred.cli import main\n"
        "for name in ([], *([name] for name in main.commands)): main([*name, '--help'], standalone_mode=False)\n"
        "sys.exit(bool({'numba', 'pandas', 'dask'} & set(sys.modules)))"
    )
    assert (
        "--renewals"
        in subprocess.run([sys.executable, "-c", program], capture_output=True, check=True, text=True).stdout
    )


def test_workers_give_the_same_premiums_and_keep_quiet_in_a_pipe(run):
    run(f"price claims.csv {COLUMNS} -o here.csv")
    line = f"-m fastcred price claims.csv {COLUMNS} --workers 2 -o there.csv"
    assert subprocess.run([sys.executable, *line.split()], capture_output=True, check=True).stderr == b""
    np.testing.assert_allclose(*(by_contract(pd.read_csv(name)) for name in ("here.csv", "there.csv")), rtol=1e-9)


def keep_reading(screen):
    """As a terminal does. Else a job that is slow to stop fills the buffer with its progress, and waits for ever."""
    with suppress(OSError), open(screen, "rb", buffering=0) as shown:
        while shown.read(1000):
            pass


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_leaves_nothing(run):
    screen, terminal = os.openpty()
    line = "-m fastcred simulate --contracts 2000000000 -o big.csv.gz"
    # A test run in the background would hand down its deafness to Ctrl-C.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    environment = {"TERM": "xterm", "TTY_INTERACTIVE": "1", "TTY_COMPATIBLE": "1"}
    command = [sys.executable, *line.split()]
    with subprocess.Popen(command, stderr=terminal, env=os.environ | environment, preexec_fn=listen) as job:
        os.close(terminal)
        try:
            shown = b""
            while b"Simulating" not in shown:
                shown += os.read(screen, 1000)
            job.send_signal(signal.SIGINT)
            threading.Thread(target=keep_reading, args=(os.dup(screen),), daemon=True).start()
            assert job.wait(60) == 130
        finally:
            job.kill()
            os.close(screen)
    assert os.listdir() == ["claims.csv"]


def test_the_real_motor_portfolio(run, real_data):
    data = real_data("fremotor2.csv.gz")
    run(f"price {data} --contract IDpol --period Year --claims NbClaim --weight Expo -o out.csv")
    result = pd.read_csv("out.csv")
    assert len(result) == 72_749
    assert result["premium"].min() > 0
    assert result["premium"] @ result["weight"] == pytest.approx(pd.read_csv(data)["NbClaim"].sum())
