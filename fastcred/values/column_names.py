"""Find the column that a user means."""

import difflib
import unicodedata
from collections.abc import Sequence

from fastcred.support.errors import DataError
from fastcred.support.wording import first_few

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
_NAMES_SHOWN = 20


def plain_name(name: object) -> str:
    """A name without its letter case, stray spaces and invisible marks."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).translate(_INVISIBLE).casefold().split())


def find_column(name: str, names: Sequence[str]) -> str | None:
    """The column called `name`, ignoring case and stray spaces if none has exactly that name."""
    matches = [other for other in names if other == name]
    matches = matches or [other for other in names if plain_name(other) == plain_name(name)]
    if len(matches) > 1:
        remedy = "Rename one of them." if len(set(matches)) == 1 else "Spell the one you mean exactly."
        raise DataError(f"{len(matches)} columns are called {name!r}: {_listed(matches)}. {remedy}")
    return matches[0] if matches else None


def match_column(name: str, names: Sequence[str], role: str) -> str:
    """As `find_column`, but a column that is not there is an error that suggests the nearest names."""
    found = find_column(name, names)
    if found is not None:
        return found
    nearest = nearest_columns(name, names)
    hint = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
    raise DataError(f"There is no column {name!r} for the {role}.{hint} The columns are {_listed(names)}.")


def nearest_columns(name: str, names: Sequence[str]) -> list[str]:
    wanted, spellings = plain_name(name), {plain_name(other): other for other in names if plain_name(other)}
    nearest = difflib.get_close_matches(wanted, spellings, n=3, cutoff=0.6)
    nearest += [other for other in spellings if wanted in other and other not in nearest]
    return [spellings[near] for near in nearest[:3]]


def _listed(names: Sequence[str]) -> str:
    return first_few([repr(str(name)[:60]) for name in names], _NAMES_SHOWN)


def column_names(setting: str, columns: str | Sequence[str], *, may_be_empty: bool = False) -> tuple[str, ...]:
    """A setting that names columns, as a tuple of distinct names."""
    if columns is None or isinstance(columns, set | frozenset):
        raise DataError(f"{setting} is {columns!r}. Give a list of column names.")
    names = (str(columns),) if isinstance(columns, str | int) else tuple(map(str, columns))
    if not names and not may_be_empty:
        raise DataError(f"{setting} is empty. Name the columns that classify contracts, or use BuhlmannStraub.")
    for name in names:
        if names.count(name) > 1:
            raise DataError(f"{setting} names {name!r} twice. Name each column once.")
    return names
