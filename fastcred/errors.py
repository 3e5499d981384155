"""The error and the warning that users meet."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class DataError(ValueError):
    """The input cannot be used. The message names the cause, the place and the remedy."""


class FastcredWarning(UserWarning):
    """The result stands, but something about the data or the fit deserves a look."""


def warn(message: str) -> None:
    """Issue a `FastcredWarning` that points at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FastcredWarning, stacklevel=level)
