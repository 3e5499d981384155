"""The options that every model is fitted with, checked before any data is read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from fastcred.files import place_of
from fastcred.ids.identity import as_text
from fastcred.panel.intake.roles import as_names
from fastcred.panel.intake.sources import is_path, open_source
from fastcred.support.errors import DataError
from fastcred.values.column_names import column_names, find_column
from fastcred.values.numbers import parse_numbers
from fastcred.values.options import ReadOptions

#: The second is a model's default, which is left out where the data allow no index.
ESTIMATE, WHERE_POSSIBLE = "estimate", "where possible"
Levels = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class FitOptions:
    """What `Model.fit`, `fastcred.backtest` and the command were given. All but `by` describe the tariff."""

    factors: tuple[str, ...] = ()
    #: ESTIMATE, False, a growth rate, or each period's level. None leaves it to the model.
    index: str | bool | float | Levels | None = None
    trend: float | None = None
    claim_cap: float | None = None
    #: The columns of the sectors that each get a fit of their own.
    by: tuple[str, ...] = ()

    @classmethod
    def of(cls, *, by: Any, factors: Any, index: Any, trend: Any, claim_cap: Any) -> "FitOptions":
        if claim_cap is not None and not (_is_number(claim_cap) and claim_cap > 0):
            raise DataError(f"claim_cap is {claim_cap!r}. Give the amount up to which each claim counts, above 0.")
        return cls(
            () if factors is None else column_names("factors", factors, may_be_empty=True),
            _as_index(index),
            None if trend is None else _as_growth("trend", trend),
            None if claim_cap is None else float(claim_cap),
            () if by is None else as_names(by),
        )

    @property
    def has_index(self) -> bool:
        return self.index is not None and self.index is not False

    @property
    def has_tariff(self) -> bool:
        return bool(self.describe())

    def describe(self) -> str:
        parts = {
            f"the factors {', '.join(self.factors)}": bool(self.factors),
            "the index": self.has_index,
            "the trend": self.trend is not None,
            "the cap on claims": self.claim_cap is not None,
        }
        return "; ".join(part for part, used in parts.items() if used)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _as_growth(name: str, value: Any) -> float:
    if not (_is_number(value) and -1 < value < 1):
        raise DataError(
            f"{name} is {value!r}. Give the growth per period between -1 and 1, such as 0.04 (or 4% in the command)."
            + (" For faster growth, give each period's level." if name == "index" else "")
        )
    return float(value)


def _as_index(index: Any) -> str | bool | float | Levels | None:
    if index is None or index is False:
        return index
    if index is True or (isinstance(index, str) and index == ESTIMATE):
        return ESTIMATE
    if isinstance(index, Real):
        return _as_growth("index", index)
    if isinstance(index, Mapping) or (getattr(index, "ndim", 0) == 1 and hasattr(index, "items")):
        levels = list(index.items())
    elif hasattr(index, "columns") or (is_path(index) and place_of(index).exists()):
        levels = _read_levels(index)
    else:
        given = f"{str(place_of(index))!r}, and there is no such file" if is_path(index) else repr(index)
        raise DataError(
            f"index is {given}. Give 'estimate', False, a "
            "growth rate such as 0.04, a mapping from period to level, or a file with those two columns."
        )
    for period, level in levels:
        if not (_is_number(level) and level > 0):
            raise DataError(f"The index has the level {level!r} for period {period}. Give a number above 0.")
    return tuple((str(period).removesuffix(".0"), float(level)) for period, level in levels)


def _read_levels(data: Any) -> list[tuple[Any, Any]]:
    source = open_source(data, ReadOptions(), [])
    names = source.names
    period = find_column("period", names) or names[0]
    others = [name for name in names if name != period]
    level = find_column("level", others) or find_column("index", others) or (others[0] if len(others) == 1 else None)
    if level is None:
        raise DataError(f"The index has the columns {names}. Give it two: the period, and then its level.")
    table = source.read([period], [level])
    levels = parse_numbers(table[level], level, source.locate, ReadOptions())
    return list(zip(as_text(table[period]).to_pylist(), levels.tolist(), strict=True))
