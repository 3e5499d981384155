"""The models that a backtest compares, their names, and the one thing that all of them forecast."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np

from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Estimation, on
from fastcred.evaluation.target import Target
from fastcred.models.buhlmann_straub import BuhlmannStraub
from fastcred.models.evolutionary.model import Evolutionary
from fastcred.models.optimal.model import OptimalSemilinear
from fastcred.models.shared.fit import Estimator, Fit
from fastcred.models.shared.model import Model
from fastcred.models.shared.observables import RATIO, Observable
from fastcred.models.shared.on_tariff import OnTariff, TariffAlone
from fastcred.models.shared.portfolio import survey_portfolio
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.errors import DataError
from fastcred.tariff.options import FitOptions

Entrant = Estimator | tuple[Estimator, Mapping[str, Any]]
Models = Entrant | Iterable[Entrant] | Mapping[str, Entrant] | None
#: The places of the portfolio mean and of Bühlmann-Straub, from which all differences are measured.
MEAN, REFERENCE = 0, 1
ON_THE_TARIFF = "buhlmann-straub on the tariff"


@dataclass(frozen=True)
class _PortfolioMean(Estimator):
    def _name(self) -> str:
        return "mean"

    def _estimate(self, outline: Outline) -> Estimation[Fit]:
        portfolio = yield from survey_portfolio(outline)
        return TariffAlone(portfolio=portfolio, collective_mean=portfolio.mean)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GivenRates(TariffAlone):
    """Stands for the rates in a column, times a scale."""

    key: str

    def _needs(self) -> Needs:
        return Needs(numbers=(self.key,))

    def _pricer(self, outline: Outline) -> Pricer:
        return lambda block: {
            "premium": np.where((own := block.upcoming[self.key]) > 0, own * self.collective_mean, np.nan)
        }


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str
    model: Estimator
    #: Applied to the ratios first, so that a model that takes no target forecasts the others'.
    view: Target

    @property
    def needs(self) -> Needs:
        return self.model._needs()

    def estimate(self, outline: Outline) -> Estimation[Any]:
        if self.view.observable != RATIO:  # the counts and the single claims are not those of the new ratios
            outline = replace(outline, counts=None, has_single_claims=False)
        return on(self.view.applied_to, self.model._estimate(outline))


def line_up(
    models: Models, options: FitOptions, counts: str | None, *, in_full: bool = False
) -> tuple[list[Candidate], Target, int]:
    """The portfolio mean, Bühlmann-Straub, the optimal premium and the given models; their target; and the place of
    the first model that was given, or else of the last.

    The first two are the yardsticks, and stay plain. `in_full` adds the evolutionary premium.
    """
    given = _listed(models)
    shared = _shared_target([model for _, model, _ in given])
    target = Target(shared, counts)
    # The optimal premium can forecast a function of the ratio. Other targets it must be given as its ratios.
    takes_it = shared.source == "ratio" and shared != RATIO and not options.rescales
    plain = options.shares_only
    entries = [_Entry(_PortfolioMean(), target), _Entry(BuhlmannStraub(), target, plain)]
    if plain.has_tariff:
        entries[MEAN] = _Entry(OnTariff(_PortfolioMean(), plain), target)
    if replace(options, by=()) != plain:
        entries.append(_Entry(BuhlmannStraub(), target, options, ON_THE_TARIFF))
    optimal = OptimalSemilinear(target=shared.definition if takes_it else None)
    entries.append(_Entry(optimal, Target() if takes_it else target, options))
    if in_full:
        entries.append(_Entry(Evolutionary(), target, options))
    for name, model, own in given:
        entry = _Entry(model, Target(), options.changed(own), name, named=name is not None, given=True)
        twin = next((place for place, known in enumerate(entries) if known.estimator() == entry.estimator()), None)
        if twin is None or (entry.named and entries[twin].named):
            entries.append(entry)
        else:
            entries[twin] = replace(
                entries[twin], name=name or entries[twin].name, named=entry.named or entries[twin].named, given=True
            )
    taken = {entry.name for entry in entries if entry.name is not None}
    candidates = [
        Candidate(each.name or _free_name(each.model, taken), each.estimator(), each.view) for each in entries
    ]
    if options.by:
        for entry, whole in list(zip(entries, candidates, strict=True))[REFERENCE:]:
            name = _numbered(f"{whole.name} by {' and '.join(options.by)}", taken)
            candidates.append(Candidate(name, entry.estimator(options.by), whole.view))
    featured = next((place for place, each in enumerate(entries) if each.given), len(entries) - 1)
    return candidates, target, featured


@dataclass(frozen=True, eq=False)
class _Entry:
    model: Estimator
    view: Target
    options: FitOptions = field(default_factory=FitOptions)
    name: str | None = None
    #: Whether the user gave the name.
    named: bool = False
    given: bool = False

    def estimator(self, by: tuple[str, ...] = ()) -> Estimator:
        """A report hands over its fit's own estimator, which has its options already."""
        return self.model._wrapped(replace(self.options, by=by)) if isinstance(self.model, Model) else self.model


def _listed(models: Any) -> list[tuple[str | None, Estimator, Mapping[str, Any]]]:
    def is_pair(model: Any) -> bool:
        return isinstance(model, tuple) and len(model) == 2 and isinstance(model[1], Mapping)

    given: list[Any]
    if isinstance(models, Mapping):
        given = [(str(name), model) for name, model in models.items()]
    elif isinstance(models, Iterable) and not (isinstance(models, str) or is_pair(models)):
        given = [(None, model) for model in models]
    else:
        given = [] if models is None else [(None, models)]
    given = [(name, *model) if is_pair(model) else (name, model, {}) for name, model in given]
    for _, model, _ in given:
        if isinstance(model, Fit):
            raise DataError(
                f"models holds a fit, {model!r}, which may have seen the periods to be forecast. "
                "Give the model itself, such as fc.OptimalSemilinear(): the backtest fits it."
            )
        if not isinstance(model, Estimator):
            raise DataError(f"models holds {model!r}, which is not a model. Give one such as fc.OptimalSemilinear().")
    return given


def _shared_target(models: list[Estimator]) -> Observable:
    first, *others = [model._forecasts() for model in models] or [RATIO]
    for other in others:
        if other != first:
            raise DataError(
                f"The models forecast different targets, {first} and {other}, so their errors do not compare. "
                "Backtest each target on its own: the portfolio mean and Bühlmann-Straub are then fitted to it too."
            )
    return first


def _free_name(model: Estimator, taken: set[str]) -> str:
    """The model's name in the command, with its settings if another model has that name."""
    name = model._name()
    if name in taken and isinstance(model, Model) and is_dataclass(model):
        settings = [(part, getattr(model, part.name)) for part in fields(model) if part.name != "target"]
        changed = [f"{part.name}={_spelled(value)}" for part, value in settings if value != part.default]
        name = f"{name} ({textwrap.shorten(', '.join(changed), 60, placeholder='…') or 'default'})"
    return _numbered(name, taken)


def _spelled(setting: Any) -> str:
    if isinstance(setting, list | tuple):
        return ",".join(map(_spelled, setting))
    return str(getattr(setting, "__name__", setting))


def _numbered(name: str, taken: set[str]) -> str:
    free, number = name, 1
    while free in taken:
        number += 1
        free = f"{name} #{number}"
    taken.add(free)
    return free
