import dask.dataframe as dd
import pytest

from fastcred.panel.cluster import lazy


@pytest.fixture(params=["memory", "dask"])
def hold(request, monkeypatch):
    """Gives a frame as it is, or as a dask frame whose contracts end up in several partitions."""
    monkeypatch.setattr(lazy, "_count_partitions", lambda rows: 3)
    return lambda frame: frame if request.param == "memory" else dd.from_pandas(frame.reset_index(drop=True), 3)
