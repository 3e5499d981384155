"""Replace a file whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, with its suffix. It replaces `path` if the block succeeds."""
    # Writing through a link keeps the link. The leading dot hides a leftover from readers of the folder.
    target = Path(os.path.realpath(os.path.expanduser(path)))
    temporary = target.with_name(f".unfinished-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())  # some file systems report a full disk only now
        with suppress(OSError):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        if error.errno is None or not (error.errno in _NO_ROOM or str(temporary) in str(error)):
            raise
        raise OSError(error.errno, os.strerror(error.errno), os.fspath(path)) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
