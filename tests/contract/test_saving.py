import pickle

import pandas as pd
import pytest

import fastcred as fc
from tests.contract.cases import every_case, whole_and_by_sector
from tests.contract.results import fit_of, in_order, panel_of, result_of


@every_case
@whole_and_by_sector
def test_a_fit_comes_back_whole_from_a_file_and_from_a_pickle(case, by, tmp_path):
    fit = fit_of(case, by)
    fit.save(tmp_path / "model.json")
    for copy in (fc.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fit))):
        assert type(copy) is type(fit) and copy.summary() == fit.summary()
        pd.testing.assert_frame_equal(in_order(copy.predict(panel_of(case))), result_of(case, by), check_exact=True)
        copy.save(tmp_path / "again.json")
        assert (tmp_path / "again.json").read_bytes() == (tmp_path / "model.json").read_bytes()
    with pytest.raises(AttributeError):
        fit.notes = ()
