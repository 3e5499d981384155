"""Small runs of the documented jobs, which between them call every kernel on the usual types of column."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.evaluation.backtest import backtest
from fastcred.examples import motor_files
from fastcred.files import write_table
from fastcred.fredholm import FinitePortfolio, JointTable, problems, solve
from fastcred.models import registry
from fastcred.models.command_options import BUILT_IN
from fastcred.panel import Panel
from fastcred.panel.engine.terms import Terms
from fastcred.simulation import simulate
from fastcred.support.errors import DataError

_TARIFF: dict[str, Any] = {"factors": ["usage", "zone", "age"], "trend": 0.04}
_SETTINGS: dict[str, dict[str, Any]] = {
    "limited-fluctuation": {"standard": 5},
    "semilinear": {"functions": ["identity", "cap:auto"]},
    "hierarchical": {"levels": ["usage", "zone"]},
    "iterative": {"criteria": ["usage", "zone"]},
    "crossed": {"criteria": ["usage", "zone"]},
}


def jobs(folder: Path) -> Iterator[Callable[[], object]]:
    """They keep their files in this folder."""
    book = simulate("motor", contracts=40_000, periods=4)  # smaller files are read and written without kernels
    for ids, suffix, lazy in product((int, str), ("csv", "parquet"), (False, True)):
        yield partial(_from_file, book.astype({"contract": ids}), folder / f"book.{suffix}", lazy)
    for name, weighted in product(BUILT_IN, (False, True)):
        yield partial(_with_model, name, book[:8000].assign(**{"weight": 1 + book["period"] / 9} if weighted else {}))
    yield partial(_renewal_round, folder)
    yield _solver


def _model(name: str) -> Any:
    return registry.model_class(name)(**_SETTINGS.get(name, {}))


def _from_file(book: Any, path: Path, lazy: bool) -> None:
    texts = book.assign(contract="P" + book["contract"]) if book["contract"].dtype.kind != "i" else book
    for rows in (texts, texts.sample(frac=1, random_state=0).assign(weight=0.5, claims=book["claims"].astype(int))):
        write_table(pa.Table.from_pandas(rows, preserve_index=False), path)
        panel = Panel(path, lazy=lazy)
        _model("buhlmann-straub").fit(panel, factors=["usage"]).write(panel, path.with_name(f"{lazy}{path.suffix}"))


def _with_model(name: str, book: Any) -> None:
    claims = book.loc[book["claims"] > 0, ["contract", "period", "claims"]].rename(columns={"claims": "size"})
    counted = book.assign(count=(book["claims"] > 0) * 1)
    for panel in (
        Panel(book),
        Panel(counted, counts="count"),
        Panel(counted, claims="count"),
        Panel(book, single_claims=claims),
    ):
        fit = _model(name).fit(panel)
        fit.predict(panel)
        with suppress(DataError):  # not every model has an interval
            fit.predict(panel, interval=0.9)
        fit.explain(panel, book["contract"].iloc[0])


def _renewal_round(folder: Path) -> None:
    for name, table in motor_files().items():
        table.to_csv(folder / f"{name}.csv", index=False)
    columns: dict[str, Any] = {"contract": "policy", "claim_date": "occurred", "claim_size": "paid"}
    panel = Panel.from_policies(folder / "policies.csv", folder / "claims.csv", as_of="2025-12-31", **columns)
    backtest(panel, _model("evolutionary"), periods=1, against="rate", claim_cap=50_000, **_TARIFF).summary()
    terms = Terms(current="rate_now", max_rise=0.25, max_fall=0.15, rebalance=True)
    fit = _model("evolutionary").fit(panel, claim_cap=50_000, **_TARIFF)
    fit.write(panel, folder / "premiums.csv", renewals=folder / "renewals.csv", interval=0.9, terms=terms)


def _solver() -> None:
    for problem in (problems.table(600), problems.density(None), problems.compound(None)):
        solve(problem.model(), periods=2)(problem.claims)
    solve(JointTable(np.eye(40, dtype=int) + 1), periods=2)
    solve(FinitePortfolio([0.5, 0.5], [[0.9, 0.1], [0.5, 0.5]]).with_sizes([0.5, 0.5], [1, 2]), periods=2)
