"""Row order, blocks, partitions and threads change a result only through rounding."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from fastcred.core import block
from fastcred.panel.cluster import lazy
from tests.contract.cases import (
    FRAME,
    every_case,
    every_case_and_basic_ones_by_sector,
    every_model,
)
from tests.contract.results import assert_same, priced, result_of
from tests.portfolios import shuffled


def examples(count):
    return settings(max_examples=count, derandomize=True, database=None, deadline=None, phases=PHASES)


#: Each example is a whole fit, and a smaller seed is no simpler a portfolio, so failures are not shrunk.
PHASES = (Phase.explicit, Phase.generate)
SEEDS = st.integers(0, 2**32 - 1)
#: The columns that shuffled rows are then sorted by. Each leads to another way of grouping them.
SORTINGS = st.sampled_from([[], ["contract"], ["period"], ["claims"]])


@every_case
@examples(3)
@given(seed=SEEDS, sorting=SORTINGS, rows=st.integers(300, 1500))
def test_row_order_and_blocks_do_not_matter(case, seed, sorting, rows):
    expected = result_of(case, None)
    frame = shuffled(FRAME, seed).sort_values(sorting, kind="stable", ignore_index=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(block, "BLOCK_ROWS", rows)
        assert_same(priced(case, frame), expected)


@every_case
def test_threads_and_tiny_blocks_do_not_matter(case, monkeypatch):
    expected = result_of(case, None)
    monkeypatch.setattr(block, "BLOCK_ROWS", 30)
    for threads in ("1", "3") if case.label == "weighted" else ("3",):
        monkeypatch.setenv("FASTCRED_THREADS", threads)
        assert_same(priced(case, shuffled(FRAME)), expected)


def check_partitions(case, by, seed, partitions, rows):
    expected = result_of(case, by)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lazy, "PARTITION_ROWS", rows)
        assert_same(priced(case, shuffled(FRAME, seed), by, partitions), expected)


@every_case_and_basic_ones_by_sector
def test_dask_gives_what_memory_does(case, by):
    check_partitions(case, by, seed=0, partitions=2, rows=800)


@every_model
@examples(2)
@given(seed=SEEDS, partitions=st.integers(1, 4), rows=st.integers(400, 1500))
def test_partitions_do_not_matter(case, seed, partitions, rows):
    check_partitions(case, None, seed, partitions, rows)
