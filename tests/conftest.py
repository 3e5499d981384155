import gc
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

# Numba's cache ignores the bounds-check switch, so checked kernels get a cache of their own.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["NUMBA_CACHE_DIR"] = os.environ.get("FASTCRED_TEST_CACHE", str(ROOT / ".numba_cache"))
# The test workers fill the cores already, and BLAS's idle threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Each dask worker would sample its own stack a hundred times a second, for a dashboard that nobody opens.
os.environ.setdefault("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "False")
# Imports and the compiler make millions of objects that last. Do not search them for garbage again and again.
gc.set_threshold(100_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    """Find a real portfolio by file name. These files are not part of the project."""
    folder = Path(os.environ.get("FASTCRED_DATA", ROOT.parent / "shared" / "data"))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is absent: set FASTCRED_DATA to the folder of real portfolios")
        return folder / name

    return find


@pytest.fixture(autouse=True)
def every_warning_has_a_code(monkeypatch):
    from fastcred.support.errors import FastcredWarning

    make, uncoded = FastcredWarning._of, []

    def watched(note):
        warning = make(note)
        if warning.code == "other":
            uncoded.append(str(note))
        return warning

    monkeypatch.setattr(FastcredWarning, "_of", watched)
    yield
    assert not uncoded, "Make these with Note(code, text) or coded(code, text), and list the code in docs/jobs.md"
