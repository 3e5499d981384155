"""Write a fit as a JSON file with a version and a checksum, and read it back."""

import hashlib
import json
import os
from typing import Any

from fastcred.files import Place, atomic_path
from fastcred.files.places import StorageOptions, place_of
from fastcred.models.shared.fit import Fit
from fastcred.saving.records import Reader, encode
from fastcred.saving.schema import VERSION
from fastcred.support.annotations import resolve
from fastcred.support.errors import DataError
from fastcred.support.saved import Saved

FORMAT = "fastcred model"
_LARGEST_FILE = 1 << 30
_TABLES = (".csv", ".tsv", ".gz", ".parquet", ".pq", ".xlsx")


def load(path: str | os.PathLike[str], *, storage_options: StorageOptions | None = None) -> Fit:
    """Read a fit that `save` wrote.

    Parameters
    ----------
    path
        A path or URL. Files of every released format open.
    storage_options
        What fsspec needs to reach a URL.

    Returns
    -------
    Fit
        It gives the premiums that it gave when it was saved.

    Examples
    --------
    >>> import fastcred as fc
    >>> fc.BuhlmannStraub().fit(fc.Panel(fc.thyrion())).save("model.json")
    >>> fc.load("model.json")
    <Bühlmann-Straub credibility, fitted to 1,094 contracts>
    """
    place = place_of(path, storage_options)
    fit = read(place)
    if not isinstance(fit, Fit):
        raise DataError(f"{place} holds no fitted model. Fit and save again.")
    return fit


def save(fit: Saved, path: Place) -> None:
    if path.name.lower().endswith(_TABLES):
        raise DataError(f"{path} is the name of a table, and may be the claims. Save the model as a .json file.")
    content = encode(fit)
    document = {"format": FORMAT, "version": VERSION, "checksum": _checksum(content), "fit": content}
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")


def read(path: Place) -> Saved:
    document = _read_document(path)
    version: Any = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise DataError(
            f"{path} is in model format {version}, and this fastcred reads up to format {VERSION}. Upgrade fastcred."
        )
    try:
        if version not in range(1, VERSION + 1) or document["checksum"] != _checksum(document["fit"]):
            raise ValueError("its contents do not match its checksum")
        return Reader(version).decode(document["fit"], resolve(Saved, __name__, {}))
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise DataError(_damaged(path, str(error))) from None


def _read_document(path: Place) -> dict[str, Any]:
    try:
        with path.open() as file:
            # Tools that reformat JSON may move the format's name, but only in a file small enough to parse.
            head, size = file.read(4096), path.size()
            if size > _LARGEST_FILE or (FORMAT.encode() not in head and size > 1 << 22):
                raise ValueError("it does not start as one")
            document = json.loads(head + file.read())
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError("it does not name the format")
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"Cannot read the model file {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise DataError(_damaged(path, str(error))) from None
    return document


def _damaged(path: Place, cause: str) -> str:
    return f"{path} is damaged, or is not a fastcred model file ({cause}). Restore it, or fit and save again."


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
