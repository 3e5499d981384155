"""The options that every model is fitted with, checked before any data is read."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.timeline import Timeline
from fastcred.files import place_of
from fastcred.ids.identity import as_text
from fastcred.panel.intake.roles import as_names
from fastcred.panel.intake.sources import is_path, open_source
from fastcred.support.errors import DataError
from fastcred.values.column_names import column_names, find_column
from fastcred.values.factor_labels import spell_labels
from fastcred.values.numbers import parse_numbers
from fastcred.values.options import ReadOptions

#: The second is a model's default, which is left out where the data allow no index.
ESTIMATE, WHERE_POSSIBLE = "estimate", "where possible"
Levels = tuple[tuple[str, float], ...]
#: A rate a period, or text such as "4%/year".
Growth = float | str
#: None, a word of `_FORMS`, the edges of bands, or each label with its relativity.
Form = str | tuple[float, ...] | Levels | None
_FORMS = ("labels", "curve", "rising", "falling")
_A_YEAR = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*(%?)\s*(?:/|a |per )\s*y(?:ea)?r?\s*", re.IGNORECASE)
#: A share of the final claims may pass 1 where reserves are released, but not by this much.
_MOST_SHARE = 2.0


@dataclass(frozen=True)
class FitOptions:
    """What `Model.fit`, `fastcred.backtest` and the command were given. All but `by` describe the tariff."""

    factors: tuple[str, ...] = ()
    #: ESTIMATE, False, a growth rate, or each period's level. None leaves it to the model.
    index: Growth | bool | Levels | None = None
    trend: Growth | None = None
    claim_cap: float | None = None
    #: The columns of the sectors that each get a fit of their own.
    by: tuple[str, ...] = ()
    #: The share of each period's final claims that is known, and the periods that are left out.
    development: Levels = ()
    exclude: tuple[str, ...] = ()
    #: Of the factors that were given one.
    forms: tuple[tuple[str, Form], ...] = ()

    @classmethod
    def of(
        cls, *, by: Any, factors: Any, index: Any, trend: Any, claim_cap: Any, development: Any, exclude: Any
    ) -> "FitOptions":
        if claim_cap is not None and not (_is_number(claim_cap) and claim_cap > 0):
            raise DataError(f"claim_cap is {claim_cap!r}. Give the amount up to which each claim counts, above 0.")
        periods = [] if exclude is None else exclude if isinstance(exclude, Iterable) else [exclude]
        forms = factors if isinstance(factors, Mapping) else {}
        return cls(
            () if factors is None else column_names("factors", factors, may_be_empty=True),
            _as_index(index),
            None if trend is None else _as_growth("trend", trend),
            None if claim_cap is None else float(claim_cap),
            () if by is None else as_names(by),
            () if development is None else _as_development(development),
            tuple(map(_as_period, [periods] if isinstance(periods, str) else periods)),
            tuple((str(name), _as_form(name, form)) for name, form in forms.items() if form is not None),
        )

    def changed(self, own: Mapping[str, Any]) -> "FitOptions":
        """With the keywords that one model of a backtest has for itself."""
        allowed = ("factors", "index", "trend", "claim_cap")
        if unknown := [name for name in own if name not in allowed]:
            raise DataError(f"A model in a backtest has the option {unknown[0]!r}. Give it only {', '.join(allowed)}.")
        read = FitOptions.of(**dict.fromkeys((*allowed, "by", "development", "exclude")) | dict(own))
        return replace(self, **{name: getattr(read, name) for name in (*own, *["forms"] * ("factors" in own))})

    @property
    def shares_only(self) -> "FitOptions":
        """What says how much of the claims is in the data, without which no model can be compared with them."""
        return FitOptions(development=self.development, exclude=self.exclude)

    @property
    def rescales(self) -> bool:
        """Whether a row's expected claims differ by more than its weight."""
        return bool(self.factors or self.has_index or self.development)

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
            "development": bool(self.development),
            f"the exclusion of {', '.join(self.exclude)}": bool(self.exclude),
        }
        return "; ".join(part for part, used in parts.items() if used)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _yearly_rate(text: Any) -> float | None:
    found = _A_YEAR.fullmatch(text) if isinstance(text, str) else None
    return float(found[1] + "e-2" * bool(found[2])) if found else None


def per_period(growth: Growth, timeline: Timeline) -> float:
    if (rate := _yearly_rate(growth)) is None:
        return float(growth)
    if timeline.per_year is None:
        raise DataError(
            f"{growth!r} is a rate a year, and periods such as {timeline.scale.label(timeline.last)} do not say how "
            "long they are. Give the rate a period, or write the periods as years, quarters, months or dates."
        )
    return rate if timeline.per_year == 1 else float((1 + rate) ** (1 / timeline.per_year) - 1)


def _as_growth(name: str, value: Any) -> Growth:
    rate = _yearly_rate(value) if isinstance(value, str) else value
    if not (rate is not None and _is_number(rate) and -1 < rate < 1):
        raise DataError(
            f"{name} is {value!r}. Give the growth per period between -1 and 1, such as 0.04 (or 4% in the command), "
            "or the growth a year, such as '4%/year'."
            + (" For faster growth, give each period's level." if name == "index" else "")
        )
    return value if isinstance(value, str) else float(value)


def _as_form(name: str, form: Any) -> Form:
    if isinstance(form, str) and form in _FORMS:
        return form
    if isinstance(form, list | tuple | range | np.ndarray):
        if not (len(form) and all(map(_is_number, form)) and (np.diff(form) > 0).all()):
            raise DataError(f"The bands of the factor {name!r} have the edges {form!r}. Give numbers that rise.")
        return tuple(map(float, form))
    others = f"None, {', '.join(map(repr, _FORMS))}, the edges of bands, "
    fixed = _by_key(f"The form of the factor {name!r}", name, "relativity", form, others)
    labels = [spell_labels(pa.array([label])).to_pylist()[0] for label, _ in fixed]
    for label, (_, relativity) in zip(labels, fixed, strict=True):
        if not (_is_number(relativity) and relativity > 0) or labels.count(label) > 1:
            raise DataError(f"The factor {name!r} has {relativity!r} for {label!r}. Give one relativity, above 0.")
    if not fixed:
        raise DataError(f"The factor {name!r} has an empty table of relativities. Fill it, or give None.")
    return tuple((label, float(relativity)) for label, (_, relativity) in zip(labels, fixed, strict=True))


def _as_period(period: Any) -> str:
    return str(period).removesuffix(".0")


def _as_index(index: Any) -> Growth | bool | Levels | None:
    if index is None or index is False:
        return index
    if index is True or (isinstance(index, str) and index == ESTIMATE):
        return ESTIMATE
    if isinstance(index, Real) or _yearly_rate(index) is not None:
        return _as_growth("index", index)
    levels = _by_period("index", "level", index, "'estimate', False, a growth rate such as 0.04 or '4%/year', ")
    for period, level in levels:
        if not (_is_number(level) and level > 0):
            raise DataError(f"The index has the level {level!r} for period {period}. Give a number above 0.")
    return tuple((period, float(level)) for period, level in levels)


def _as_development(development: Any) -> Levels:
    shares = _by_period("development", "share", development)
    for period, share in shares:
        if not (_is_number(share) and 0 < share <= _MOST_SHARE):
            raise DataError(
                f"development has {share!r} for period {period}. Give the share of its final claims that is known, "
                "such as 0.7 (or 70% in the command). To leave a period out, use exclude."
            )
    return tuple((period, float(share)) for period, share in shares)


def _by_period(option: str, figure: str, given: Any, other_forms: str = "") -> list[tuple[str, Any]]:
    return [(_as_period(period), value) for period, value in _by_key(option, "period", figure, given, other_forms)]


def _by_key(option: str, key: str, figure: str, given: Any, other_forms: str) -> list[tuple[Any, Any]]:
    """From a mapping, a series, or a table of two columns."""
    if isinstance(given, Mapping) or (getattr(given, "ndim", 0) == 1 and hasattr(given, "items")):
        return list(given.items())
    if not (hasattr(given, "columns") or (is_path(given) and place_of(given).exists())):
        shown = f"{str(place_of(given))!r}, and there is no such file" if is_path(given) else repr(given)
        raise DataError(
            f"{option} is {shown}. Give {other_forms}a mapping from {key} to {figure}, or a file with those two "
            "columns."
        )
    source = open_source(given, ReadOptions(), [])
    keys = find_column(key, source.names) or source.names[0]
    others = [name for name in source.names if name != keys]
    column = find_column(figure, others) or find_column(option, others) or (others[0] if len(others) == 1 else None)
    if column is None:
        raise DataError(f"{option} has the columns {source.names}. Give it two: the {key}, and then its {figure}.")
    table = source.read([keys], [column])
    values = parse_numbers(table[column], column, source.locate, ReadOptions())
    return list(zip(as_text(table[keys]).to_pylist(), values.tolist(), strict=True))
