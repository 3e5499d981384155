"""Check, before any work, where a model or a report is to go."""

import os
from collections.abc import Sequence
from pathlib import Path

from fastcred.errors import DataError


def check_side_output(path: str, suffix: str, inputs: Sequence[str]) -> None:
    place = Path(path)
    if place.suffix.lower() != suffix or place.is_dir():
        raise DataError(f"Cannot write to {path}. Give the name of a file that ends in {suffix}.")
    if place.exists() and any(os.path.exists(source) and place.samefile(source) for source in inputs):
        raise DataError(f"The output {path} is also an input. Choose another name.")
    if not os.access(place.resolve().parent, os.W_OK):
        raise DataError(f"Cannot write to {path}: its folder is absent or read-only. Choose another place.")
