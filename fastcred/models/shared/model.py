"""What every model does, and the little that each must supply."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypedDict, Unpack, overload

from fastcred.core.passes import run
from fastcred.models import registry
from fastcred.models.command_options import Options
from fastcred.models.shared.fit import Estimator, Fit, Fitted
from fastcred.models.shared.observables import RATIO
from fastcred.models.shared.on_tariff import OnTariff
from fastcred.models.shared.origin.record import Origin
from fastcred.models.shared.sectors import BySector, SectorFit
from fastcred.panel import Panel, store_of
from fastcred.panel.engine.store import Store
from fastcred.support.errors import warn_of
from fastcred.tariff.options import WHERE_POSSIBLE, FitOptions

Columns = str | Sequence[str] | None
Factors = Columns | Mapping[str, Any]


class TariffKeywords(TypedDict, total=False):
    factors: Factors
    index: Any
    trend: float | str | None
    claim_cap: float | None
    development: Any
    exclude: Any


class Model(Estimator, Generic[Fitted]):
    """A method of estimation and its settings."""

    #: The settings that the command offers: see docs/adding-a-model.md.
    command_options: ClassVar[Options] = {}

    #: Whether `fit` estimates a period index unless it is told otherwise.
    _estimates_index: ClassVar[bool] = False

    @overload
    def fit(self, panel: Panel, *, by: None = None, **tariff: Unpack[TariffKeywords]) -> Fitted: ...

    @overload
    def fit(self, panel: Panel, *, by: str | Sequence[str], **tariff: Unpack[TariffKeywords]) -> SectorFit[Fitted]: ...

    def fit(  # type: ignore[misc]
        self,
        panel: Panel,
        *,
        by: Columns = None,
        factors: Factors = None,
        index: Any = None,
        trend: float | str | None = None,
        claim_cap: float | None = None,
        development: Any = None,
        exclude: Any = None,
    ) -> Fit:
        """Estimate the structure of the portfolio.

        Parameters
        ----------
        panel
            The claims histories.
        by
            A column of sectors, each of which gets a fit of its own.
        factors
            Columns of rating factors: labels or numbers. Each gets multiplicative relativities. "tenure" needs no
            column. A mapping gives each its form: None, "labels", "curve", "rising", "falling", the edges of bands,
            or fixed relativities as a mapping or a file.
        index
            The level of each period: "estimate", False, a growth rate, a mapping from period to level, or a file of
            them. It is estimated by default for `Evolutionary`, and not used for the other models.
        trend
            The growth per period from the last period to the one priced, or the growth a year, as "4%/year".
        claim_cap
            Each single claim counts up to this amount, and the excess is spread as a load.
        development
            By period, the share of its final claims that is known: a mapping, a series or a file.
        exclude
            Periods that count neither in the estimates nor in anyone's experience.

        Returns
        -------
        Fit
            It prices any panel, and holds nothing about single contracts.

        Examples
        --------
        >>> import fastcred as fc
        >>> panel = fc.Panel(fc.simulate("motor", contracts=2000))
        >>> fit = fc.BuhlmannStraub().fit(panel, factors=["usage"], index=0.04)
        >>> fit.index.round(2).tolist()
        [0.85, 0.89, 0.92, 0.96, 1.0, 1.04]
        """
        options = FitOptions.of(
            by=by,
            factors=factors,
            index=index,
            trend=trend,
            claim_cap=claim_cap,
            development=development,
            exclude=exclude,
        )
        return self._fit(panel, options)

    def _fit(self, panel: Panel, options: FitOptions) -> Fit:
        store = store_of(panel)
        model = self._suited_to(store)
        estimator = model._wrapped(options)
        dataset = store.dataset(estimator._needs())
        fit: Fit = run(estimator._estimate(dataset.outline), dataset.make_pass)
        warn_of(fit.notes)
        between_squares = fit.portfolio.between_squares if fit._forecasts() == RATIO else None
        return replace(fit, _origin=Origin.of(model, options, store, between_squares), _fitted_by=estimator)

    def _wrapped(self, options: FitOptions) -> Estimator:
        """Sectors split a block, and one tariff for all of them rescales it first."""
        estimator: Estimator = BySector(self, options.by, self._gather_sectors) if options.by else self
        by_default = self._estimates_index and options.index is None
        options = replace(options, by=(), index=WHERE_POSSIBLE if by_default else options.index)
        return OnTariff(estimator, options, self._period_priced()) if options.has_tariff else estimator

    def _period_priced(self) -> Any:
        """The period that the user named, if the model takes one."""
        return None

    def _name(self) -> str:
        return registry.name_of(type(self)) or re.sub(r"(?<=[a-z])(?=[A-Z])", "-", type(self).__name__).lower()

    def _suited_to(self, store: Store) -> Self:
        """The model as it applies to this panel's columns."""
        return self

    @staticmethod
    def _gather_sectors(fit: SectorFit[Any]) -> SectorFit[Any]:
        """A last word on the fits of all sectors."""
        return fit

    @staticmethod
    def _read_option(name: str, value: Any) -> Any:
        """The setting for a command option's value. Raise ValueError with the remedy if there is none."""
        return value
