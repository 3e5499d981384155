"""What every model does, and the little that each must supply."""

import re
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, Self, TypeVar, overload

from fastcred.core.passes import run
from fastcred.models import registry
from fastcred.models.shared.fit import Estimator, Fit
from fastcred.models.shared.sectors import BySector, SectorFit
from fastcred.panel import Panel, store_of
from fastcred.panel.engine.store import Store
from fastcred.panel.intake.roles import as_names
from fastcred.support.errors import warn

Fitted = TypeVar("Fitted", bound=Fit)
Options = dict[str, dict[str, Any]]


class Model(Estimator, Generic[Fitted]):
    """A method of estimation and its settings."""

    #: The settings that the command offers, as a literal: see docs/adding-a-model.md.
    command_options: ClassVar[Options] = {}

    @overload
    def fit(self, panel: Panel) -> Fitted: ...

    @overload
    def fit(self, panel: Panel, *, by: str | Sequence[str] | None) -> Fit: ...

    def fit(self, panel: Panel, *, by: str | Sequence[str] | None = None) -> Fit:
        """Estimate the structure of the portfolio, or with `by`, of each sector in that column."""
        store = store_of(panel)
        estimator: Estimator = self._suited_to(store)
        if by is not None and as_names(by):
            estimator = BySector(estimator, as_names(by), self._gather_sectors)
        dataset = store.dataset(estimator._needs())
        fit = run(estimator._estimate(dataset.outline), dataset.make_pass)
        vars(fit)["_model"] = estimator
        for note in fit.notes:
            warn(note)
        return fit

    def _name(self) -> str:
        return registry.name_of(type(self)) or re.sub(r"(?<=[a-z])(?=[A-Z])", "-", type(self).__name__).lower()

    def _suited_to(self, store: Store) -> Self:
        """The model as it applies to this panel's columns."""
        return self

    @staticmethod
    def _gather_sectors(fit: SectorFit) -> SectorFit:
        """A last word on the fits of all sectors."""
        return fit

    @staticmethod
    def _read_option(name: str, value: Any) -> Any:
        """The setting for a command option's value. Raise ValueError with the remedy if there is none."""
        return value
