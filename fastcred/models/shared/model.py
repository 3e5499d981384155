"""What every model does, and the little that each must supply."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar, overload

from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Estimation, run
from fastcred.models.shared.fit import Fit
from fastcred.panel import Panel, store_of
from fastcred.panel.intake.roles import as_names
from fastcred.support.errors import warn

Fitted = TypeVar("Fitted", bound=Fit)


class Model(ABC, Generic[Fitted]):
    """A method of estimation and its settings."""

    @overload
    def fit(self, panel: Panel) -> Fitted: ...

    @overload
    def fit(self, panel: Panel, *, by: str | Sequence[str] | None) -> Fit: ...

    def fit(self, panel: Panel, *, by: str | Sequence[str] | None = None) -> Fit:
        """Estimate the structure of the portfolio, or with `by`, of each sector in that column."""
        if by is not None and as_names(by):
            from fastcred.models.shared.sectors import BySector

            return BySector(self, as_names(by)).fit(panel)
        dataset = store_of(panel).dataset(self._needs())
        fit = run(self._estimate(dataset.outline), dataset.make_pass)
        vars(fit)["_model"] = self
        for note in fit.notes:
            warn(note)
        return fit

    def _needs(self) -> Needs:
        return Needs()

    @abstractmethod
    def _estimate(self, outline: Outline) -> Estimation[Fitted]:
        """Raise `TooLittleData` if the panel cannot support the model."""
