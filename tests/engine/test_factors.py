"""Columns of rating factors, as a model sees them."""

from dataclasses import dataclass

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fastcred as fc
from fastcred.core.outline import Needs
from fastcred.core.passes import Totals
from fastcred.panel.cluster import lazy
from fastcred.panel.engine.store import Request
from fastcred.panel.panel import store_of

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


@dataclass(frozen=True)
class Seen(Totals):
    rows: list
    upcoming: list


def labels_of(panel, name, view=lambda block: block, **needs):
    """The factor's table, its label by contract and period, and its next label by contract."""
    dataset = store_of(panel).dataset(Needs(factors=(name,), **needs))
    table, scale = dataset.outline.factors[name], dataset.outline.scale
    labels = table.labels.to_pylist()
    assert labels == sorted(set(labels)) and table.labels.type == pa.large_string()

    def look(block):
        block = view(block)
        ids, codes = block.ids.column(0).to_pylist(), block.factors[name]
        assert codes.dtype == block.next_factors[name].dtype == np.int32 and not codes.flags.writeable
        cells = zip(block.owner, block.period, codes, strict=True)
        return Seen(
            [((ids[owner], int(scale.label(period))), labels[code]) for owner, period, code in cells],
            [(id, labels[code]) for id, code in zip(ids, block.next_factors[name], strict=True)],
        )

    seen = dataset.make_pass(look)
    return table, dict(seen.rows), dict(seen.upcoming)


class NextLabel:
    """Prices each contract at its next label."""

    def _needs(self):
        return Needs(factors=("size",))

    def _pricer(self, outline):
        worth = np.array([float(label or 0) for label in outline.factors["size"].labels.to_pylist()] + [-1.0])
        return lambda block: {"tariff": worth[block.next_factors["size"]], "premium": np.ones(block.contracts)}


@pytest.fixture(params=["memory", "dask"])
def hold(request, monkeypatch):
    monkeypatch.setattr(lazy, "_count_partitions", lambda rows: 3)
    return lambda frame: frame if request.param == "memory" else dd.from_pandas(frame.reset_index(drop=True), 3)


def one_row_each(values):
    return pd.DataFrame({"contract": range(len(values)), "period": 1, "claims": 1.0, "f": values})


@pytest.mark.parametrize("in_order", [True, False])
@pytest.mark.parametrize("blanks", [0, 0.3])
def test_rows_keep_their_labels_and_contracts_their_latest(hold, in_order, blanks):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"contract": np.repeat(np.arange(60), 4), "period": np.tile([1, 2, 3, 4], 60)})
    frame["claims"] = np.where(rng.random(240) < blanks, np.nan, 1.0)
    frame["f"] = rng.choice([f"z{n}" for n in range(40)] + [""], 240)
    frame["sector"] = frame["contract"] % 3
    panel = fc.Panel(hold(frame if in_order else frame.sample(frac=1, random_state=1)))
    table, rows, upcoming = labels_of(panel, "f", labels=("sector",), sorted_by_group=True)
    seen = frame.dropna()
    assert not table.numeric
    assert rows == seen.set_index(["contract", "period"])["f"].to_dict()
    assert upcoming == frame.groupby("contract")["f"].last().to_dict()
    _, _, earlier = labels_of(panel, "f", lambda block: block.before(3))
    first, last = seen.groupby("contract")["f"].first(), seen[seen["period"] < 3].groupby("contract")["f"].last()
    assert earlier == upcoming | first.to_dict() | last.to_dict()
    book = store_of(panel).contract(Needs(factors=("f",)), pa.table({"contract": [7]}))
    assert store_of(panel).outline(book).factors["f"].labels[book.block.next_factors["f"][0]].as_py() == upcoming[7]


@pytest.mark.parametrize(
    ("values", "labels", "numeric"),
    [
        ([7, 10, -3], ["7", "10", "-3"], True),
        ([2**60 + 1, 1], [str(2**60 + 1), "1"], True),
        ([7.0, np.nan, 0.123456789, 1234567.0, 123456.7, -0.0], ["7", "", "0.12346", "1234567", "123460", "0"], True),
        (np.array([0.1, 2.5], np.float32), ["0.1", "2.5"], True),
        (["007", "7", None], ["007", "7", ""], False),
        (["NA", "EU", "3.10", "3.1"], ["NA", "EU", "3.10", "3.1"], False),
        ([True, False], ["True", "False"], False),
    ],
)
def test_a_frame_and_its_files_have_the_same_labels(tmp_path, values, labels, numeric):
    frame = one_row_each(values)
    frame.to_csv(tmp_path / "point.csv", index=False)
    frame.to_csv(tmp_path / "comma.csv", index=False, sep=";", decimal=",")
    frame.to_parquet(tmp_path / "typed.parquet")
    for panel in (*map(fc.Panel, (frame, *tmp_path.iterdir())), fc.Panel(tmp_path / "comma.csv", lazy=True)):
        table, _, upcoming = labels_of(panel, "f")
        assert ([upcoming[row] for row in range(len(labels))], table.numeric) == (labels, numeric)


@pytest.mark.parametrize("values", [["1", "2", None], pd.Categorical([1.0, 2.0, None], [1.0, 2.0, 3.0])])
def test_text_and_categories_of_a_frame_are_not_numeric(hold, values):
    table, _, _ = labels_of(fc.Panel(hold(one_row_each(values))), "f")
    assert (table.labels.to_pylist(), table.numeric) == (["", "1", "2"], False)


def test_all_files_of_a_folder_decide_together(tmp_path):
    (tmp_path / "a.csv").write_text("contract,period,claims,f\n1,1,0,1.50\n")
    (tmp_path / "b.csv").write_text("contract,period,claims,f\n2,1,0,M\n")
    table, _, upcoming = labels_of(fc.Panel(tmp_path), "f")
    assert (upcoming, table.numeric) == ({1: "1.50", 2: "M"}, False)


def test_many_labels_pass_through_the_shuffle(hold):
    frame = pd.concat([one_row_each(np.arange(3000)), one_row_each(np.arange(3000) + 0.5).assign(period=2)])
    table, _, upcoming = labels_of(fc.Panel(hold(frame)), "f")
    assert table.numeric and upcoming == {n: f"{n}.5" for n in range(3000)}


@pytest.mark.parametrize("seed", range(3))
def test_summed_rows_take_the_label_of_the_heaviest(hold, seed):
    frame = pd.DataFrame({"contract": [1, 1, 1, 2, 2], "weight": [1, 3, 2, 1, 1], "f": list("bacxy")})
    frame = frame.assign(period=1, claims=1.0).sample(frac=1, random_state=seed)
    _, rows, upcoming = labels_of(fc.Panel(hold(frame), repeats="sum"), "f")
    assert (rows, upcoming) == ({(1, 1): "a", (2, 1): "y"}, {1: "a", 2: "y"})


def test_renewals_give_the_next_label_or_leave_it(hold):
    frame = pd.DataFrame({"contract": [1, 1, 2], "period": [2, 1, 1], "claims": 1.0, "size": [5, 4, 7]})
    store = store_of(fc.Panel(hold(frame)))

    def tariffs(**columns):
        priced = store.predict(Request(NextLabel(), pd.DataFrame({"contract": [1, 2, 3], **columns})))
        priced = priced if isinstance(priced, pd.DataFrame) else priced.compute()
        assert list(priced.columns[4:6]) == ["tariff", "premium"]
        return priced.sort_values("contract")["tariff"].tolist()

    assert tariffs() == [5, 7, -1]
    assert tariffs(size=["7,0", "", "1,5"]) == [7, 0, 1.5]


def test_a_change_needs_periods_in_order(hold):
    frame = pd.DataFrame({"contract": 1, "period": ["wet", "dry"], "claims": 1.0, "f": ["a", "b"]})
    with pytest.raises(fc.DataError, match=r"changes 'f' .* no order"):
        labels_of(fc.Panel(hold(frame)), "f")


@pytest.mark.parametrize(
    ("name", "reason"),
    [("contract", "id"), ("period", "the period"), ("claims", "the claims"), ("n", "counts"), ("zome", "factor.*zone")],
)
def test_some_columns_cannot_be_factors(hold, name, reason):
    frame = one_row_each([1, 2]).assign(n=1, zone="a")
    with pytest.raises(fc.DataError, match=reason):
        labels_of(fc.Panel(hold(frame), counts="n"), name)
    assert labels_of(fc.Panel(hold(frame), contract=["contract", "zone"]), "zone")[2] == {0: "a", 1: "a"}


@pytest.mark.parametrize("lazy", [False, True])
def test_points_that_may_mark_thousands_are_a_question(tmp_path, lazy):
    (tmp_path / "a.csv").write_text("contract;period;claims;f\n1;1;0,5;1.000\n2;1;0;500\n")
    with pytest.raises(fc.DataError, match=r"'1\.000' on line 2"):
        labels_of(fc.Panel(tmp_path / "a.csv", lazy=lazy), "f")
    assert labels_of(fc.Panel(tmp_path / "a.csv", lazy=lazy, decimal=","), "f")[2] == {1: "1000", 2: "500"}
