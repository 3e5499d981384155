"""The part of a saved fit that says how it was made."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from fastcred.models import registry
from fastcred.models.shared.origin.likeness import find_doubts
from fastcred.panel.engine.profile import Profile
from fastcred.panel.engine.store import Store
from fastcred.panel.intake.policy import RowPolicy
from fastcred.tariff.options import FitOptions
from fastcred.values.column_names import plain_name
from fastcred.values.dates import spell_day
from fastcred.values.options import PeriodStyle


@dataclass(frozen=True)
class Origin:
    """Settings are kept as JSON text, since a model's own may be of any shape."""

    profile: Profile
    #: The arguments of `Panel`, or with "start" those of `Panel.from_policies`, that give columns their meaning.
    reading: Mapping[str, str]
    #: The name in the registry. None if there is none, or if the settings cannot be written.
    model: str | None
    settings: Mapping[str, str]
    by: tuple[str, ...]
    tariff: Mapping[str, str]
    #: As the fit's portfolio has it, unless that is of another target than the ratio.
    between_squares: float | None = None
    periods: PeriodStyle | None = None
    #: What the summary says of how the data were read.
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(cls, model: Any, options: FitOptions, store: Store, between_squares: float | None) -> "Origin":
        profile = store.profile()
        assert profile is not None
        name = registry.name_of(type(model))
        try:
            settings = _written(_settings_of(model))
        except (TypeError, ValueError):  # such as a Python function
            name, settings = None, {}
        tariff = _written({part.name: getattr(options, part.name) for part in fields(options) if part.name != "by"})
        reading, style = _written(reading_of(store)), store.period_style()
        return cls(profile, reading, name, settings, options.by, tariff, between_squares, style, _remarks(store))

    def panel_keywords(self) -> dict[str, Any]:
        return _read(self.reading)

    def estimator(self) -> Any:
        """The model with its sectors and tariff, or None if it cannot be made again."""
        if self.model is None or self.model not in registry.names():
            return None
        try:
            model = registry.model_class(self.model)(**_read(self.settings))
            return model._wrapped(FitOptions(by=self.by, **_read(self.tariff)))
        except (TypeError, ValueError):  # another package's model may have changed its settings since
            return None

    def doubts(self, panel: Profile) -> list[str]:
        return find_doubts(self.profile, self.between_squares, panel)


def _settings_of(model: Any) -> dict[str, Any]:
    if is_dataclass(model):
        return {part.name: getattr(model, part.name) for part in fields(model) if part.init}
    if vars(model):
        raise TypeError("Only a dataclass says which of its attributes are settings.")
    return {}


def reading_of(store: Store) -> dict[str, Any]:
    """A file's dialect and sheet belong to that file, and the next one's are worked out afresh."""
    settings = store.settings
    roles, cover, policy, options = settings.roles, settings.cover, settings.policy, settings.options
    passed_over = False if "weight" in map(plain_name, store.names) else None
    keywords: dict[str, Any] = {"contract": roles.contract, "weight": roles.weight_column or passed_over}
    keywords |= {"claim_size": settings.claim_size, "claim_date": settings.claim_date, "dash": options.dash}
    keywords |= {"claim_id": settings.claim_id, "latest": settings.latest or None, "counts": roles.counts_column}
    if cover is None:
        keywords |= {"period": roles.period, "claims" if roles.are_totals else "ratio": roles.values_column}
        keywords |= {"period_unit": options.period_unit if policy.grouped else None, "year_start": options.year_start}
        repeats = "sum-claims" if roles.sums_claims and not roles.weight else "sum" if policy.grouped else "refuse"
        usual = vars(RowPolicy(repeats=repeats, grouped=policy.grouped))
        keywords |= {name: value for name, value in vars(policy).items() if value != usual[name]}
    else:
        calendar, keywords["repeats"] = cover.calendar, cover.repeats
        keywords |= {"start": roles.period, "end": roles.end, "end_is": cover.end_is, "period_unit": calendar.unit}
        keywords |= {"weight_is": cover.weight_is, "claims": roles.values_column}
        keywords |= {"blank_claims": None if policy.blank_claims == "missing" else policy.blank_claims}
        keywords |= {"year_start": f"{calendar.first_month:02}-{calendar.first_day:02}" if calendar.moved else None}
        keywords |= {name: spell_day(day) for name, day in (("since", cover.since), ("as_of", cover.as_of)) if day}
    counted = {"claim_size": None} if roles.counts_claims and cover is None else {}
    return {name: value for name, value in keywords.items() if value is not None} | counted


def _remarks(store: Store) -> tuple[str, ...]:
    roles = store.settings.roles
    if not (roles.weight_by_name and roles.weight):
        return ()
    return (f"Column {roles.weight!r} is the exposure, for its name. If it is not, give weight=False (--no-weight).",)


def _written(settings: Mapping[str, Any]) -> dict[str, str]:
    return {name: json.dumps(value, default=_plain, ensure_ascii=False) for name, value in settings.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "strftime"):  # a date or a period
        return str(value)
    raise TypeError(f"A {type(value).__name__} cannot be written.")


def _read(settings: Mapping[str, str]) -> dict[str, Any]:
    return {name: _with_tuples(json.loads(text)) for name, text in settings.items()}


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
