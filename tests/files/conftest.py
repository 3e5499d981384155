import pytest

from fastcred.files import open_table
from fastcred.values.options import ReadOptions


@pytest.fixture
def opened(tmp_path):
    """Write text or bytes to a file, and open it."""

    def write_and_open(content, name="claims.csv", expected=(), **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_table(path, ReadOptions(**options), expected)

    return write_and_open
