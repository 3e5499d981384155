"""Labels as codes, and the items of a block's rows, against plain lists."""

import pickle
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest

from fastcred.core.child_table import ChildTable, SingleClaims
from fastcred.core.outline import FactorLabels
from fastcred.support.encoded import EncodedColumn


def texts(values):
    return pa.array(values, pa.large_string())


@pytest.mark.parametrize("count", [0, 7, 9000])
@pytest.mark.parametrize("stem", ["", "Zürich and around "])
def test_a_code_is_a_place_among_the_sorted_labels(count, stem):
    labels = [f"{stem}{n}" if n else "" for n in np.random.default_rng(count).integers(0, count + 1, count)]
    table, codes = FactorLabels.listing(texts(labels), False)
    places = {label: place for place, label in enumerate(sorted(set(labels)))}
    assert table.labels.to_pylist() == list(places) and codes.tolist() == [places[label] for label in labels]
    for wanted in ([], list(places), ["unseen", *labels, "unseen"]):
        assert table.codes_of(texts(wanted)).tolist() == [places.get(label, -1) for label in wanted]
    assert table.merge(FactorLabels(texts(["new"]), True)).labels.to_pylist() == sorted([*places, "new"])


def test_values_are_spread_over_the_rows_of_every_part():
    column = EncodedColumn([texts(["b", "a", "b"]), texts(["c", None, "c", "a"]).dictionary_encode()])
    values = column.values.to_pylist()
    assert [values[place] for place in column.spread(np.arange(len(values)))] == ["b", "a", "b", "c", None, "c", "a"]
    assert column.first_row(values.index(None)) == 4


def as_lists(table):
    items = list(zip(table.columns["weight"].tolist(), table.columns["code"].tolist(), strict=True))
    assert table.offsets[0] == 0 and table.offsets[-1] == len(items)
    return [items[start:stop] for start, stop in pairwise(table.offsets)]


@pytest.mark.parametrize("seed", range(5))
def test_items_stay_with_their_rows(seed):
    random = np.random.default_rng(seed)
    offsets = np.r_[0, random.integers(0, 4, 20).cumsum()]
    codes = random.integers(-1, 100, offsets[-1], np.int32)
    table = ChildTable(offsets, weight=random.random(offsets[-1]), code=codes)
    rows, chosen, packed = as_lists(table), random.integers(0, 20, 30), table.packed()
    assert packed.columns["code"].itemsize == 1 and packed.select(chosen).columns["code"].dtype == np.int32
    assert as_lists(packed.select(chosen)) == [rows[row] for row in chosen]
    parts = [table.select(slice(*cut)) for cut in pairwise([0, 6, 6, 20])]
    assert as_lists(parts[2]) == rows[6:] and [row for part in parts for row in as_lists(part)] == rows


def test_single_claims_unpack_as_offsets_and_sizes():
    claims = pickle.loads(pickle.dumps(SingleClaims(np.array([0, 2, 3]), np.array([5.0, 6.0, 7.0]))))
    offsets, sizes = last = claims.select(np.array([1]))
    assert offsets.tolist() == last.offsets.tolist() == [0, 1] and sizes.tolist() == last.sizes.tolist() == [7.0]
