"""The workbook alone gives the premiums, by the steps that its first sheet states."""

import re

import pandas as pd
import pytest

from tests.contract.cases import FRAME, Case, claims_of, every_case, whole_and_by_sector
from tests.contract.rating_engine import Engine, histories, read_workbook
from tests.contract.results import fit_of, panel_of, result_of

TOTALS = FRAME.groupby("contract")[["claims", "weight", "number"]].sum()
#: The extremes of claims, weight and length, and two others.
CHOSEN = sorted({*TOTALS.idxmax(), *TOTALS.idxmin(), FRAME["contract"].value_counts().idxmin(), 7, 8})
ROWS = FRAME[FRAME["contract"].isin(CHOSEN)]
#: New business in a town that the fit never saw, and a contract that moves.
BOOK = pd.DataFrame({"contract": [-1, 7], "region": ["R1", "R9"], "town": ["T99", "T2"], "trade": "J1", "size": 2.5})
BOOK["weight"] = 1.0


@every_case
@whole_and_by_sector
def test_the_workbook_alone_gives_the_premiums(case, by, tmp_path):
    fit = fit_of(case, by)
    fit.rating_tables(tmp_path / "manual.xlsx")
    sheets = read_workbook(tmp_path / "manual.xlsx")
    engine = Engine(sheets)
    found = histories(ROWS, claims_of(ROWS), weighted=case.weighted)
    rebuilt = [engine.premium(found[contract]) for contract in CHOSEN]
    assert rebuilt == pytest.approx(result_of(case, by)["premium"][CHOSEN].tolist(), rel=1e-8)
    renewed = [engine.premium(found.get(row["contract"], []), row) for row in BOOK.to_dict("records")]
    assert renewed == pytest.approx(fit.predict(panel_of(case), renewals=BOOK)["premium"].tolist(), rel=1e-8)

    steps = sheets["Steps"]
    for place, result in enumerate(steps["result"]):
        later = " ".join(steps["formula"][place + 1 :])
        assert result in ("sector", "must hold", "keep if", "premium") or re.search(rf"\b{result}\b", later), (
            f"No step needs {result}."
        )


def test_the_workbook_counts_tenure():
    case = Case("tenure", options={"factors": ["tenure"]}, name="buhlmann-straub")
    fit, found = case.fit(case.panel()), histories(FRAME, claims_of(FRAME), weighted=True)
    rebuilt = list(map(Engine(fit.rating_tables()).premium, map(found.get, sorted(found))))
    assert rebuilt == pytest.approx(fit.predict(case.panel())["premium"].tolist(), rel=1e-8)
