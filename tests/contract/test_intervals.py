import pytest

import fastcred as fc
from tests.contract.cases import FRAME, every_case, whole_and_by_sector
from tests.contract.results import assert_same, fit_of, in_order, panel_of, result_of


@every_case
@whole_and_by_sector
def test_an_interval_holds_the_premium_or_the_model_says_that_it_has_none(case, by):
    fit = fit_of(case, by)
    if case.name in ("crossed", "limited-fluctuation") or "function" in case.settings:
        with pytest.raises(fc.DataError, match="gives no interval"):
            fit.predict(panel_of(case), interval=0.9)
        return
    wide, narrow = (in_order(fit.predict(panel_of(case), interval=level)) for level in (0.9, 0.5))
    assert_same(wide.drop(columns=["low", "high"]), result_of(case, by))
    ladder = [wide["low"], narrow["low"], wide["premium"], narrow["high"], wide["high"]]
    assert all((lower <= upper).all() for lower, upper in zip(ladder, ladder[1:], strict=False))  # noqa: RUF007
    assert (wide["low"] < wide["high"]).all()
    if case.label == "weighted":
        assert_same(in_order(fit.predict(case.panel(FRAME, partitions=2), interval=0.9)), wide)
