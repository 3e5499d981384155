import warnings

import matplotlib
import pytest

import fastcred as fc

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def ignore_notes():
    """A small portfolio gets notes on its estimates, which chance decides."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.FastcredWarning)
        yield
