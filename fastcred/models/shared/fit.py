"""What every fit does, and the little that each must supply."""

import os
from abc import ABCMeta, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Estimation
from fastcred.core.portfolio import PortfolioSums
from fastcred.files.places import StorageOptions, place_of, storage_defaults
from fastcred.models.shared.members import adapt_to_tariffs, overridable
from fastcred.models.shared.observables import RATIO, Observable
from fastcred.models.shared.origin.batches import open_batch
from fastcred.models.shared.origin.period_lengths import check_periods
from fastcred.models.shared.origin.record import Origin
from fastcred.models.shared.rules.pricing_rule import Facts, PricingRule
from fastcred.models.shared.rules.tariff_rule import TariffRule
from fastcred.models.shared.rules.tariff_summary import index_series, relativity_frame
from fastcred.panel import Panel, store_of
from fastcred.panel.engine.impact import Impact
from fastcred.panel.engine.intervals import WithInterval
from fastcred.panel.engine.pricing import Priceable, Receipt
from fastcred.panel.engine.profile import Profile
from fastcred.panel.engine.renewals import InForce
from fastcred.panel.engine.store import Request, Store
from fastcred.panel.engine.terms import Terms
from fastcred.support import markup, seam
from fastcred.support.errors import DataError, warn, warn_of
from fastcred.support.saved import Saved
from fastcred.support.tables import Table
from fastcred.support.wording import figure
from fastcred.tariff.further import FittedFactors
from fastcred.tariff.options import FitOptions
from fastcred.tariff.tariff import Tariff
from fastcred.values.options import option

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(PricingRule, Saved):
    """A fitted model, with its tariff if it has one. It never changes, and holds nothing about single contracts.

    Examples
    --------
    >>> import fastcred as fc
    >>> isinstance(fc.BuhlmannStraub().fit(fc.Panel(fc.thyrion())), fc.Fit)
    True
    """

    #: What deserves a look. Each note was also given as a warning.
    notes: tuple[str, ...] = ()
    #: None in format 1, and for a fit inside another.
    _origin: Origin | None = None
    #: What was fitted. A file has only the origin's account of it, which leaves out Python functions.
    _fitted_by: "Estimator | None" = None
    #: Both or neither. They are set by `_on_tariff`.
    _tariff: Tariff | None = None
    _experience_fit: "Fit | None" = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        adapt_to_tariffs(cls, Fit)

    @overridable
    def experience_fit(self) -> Self:
        """The model's fit with no tariff: to capped claims, per unit of weight × relativities × index."""
        return cast(Self, self._experience_fit or self)

    @overridable
    def base_rate(self) -> float:
        """The tariff of the period priced, where every relativity is 1. It includes the load."""
        return self._full_rule._typical_premium()

    @overridable
    def index(self) -> Any:
        """A pandas series of the level by period, up to the one priced. None if there is no index or trend."""
        return self._tariff and self._tariff.index and index_series(self._tariff.index)

    @overridable
    def claim_cap(self) -> float | None:
        """The most that one claim counts for, if there is such a cap."""
        return None if self._tariff is None else self._tariff.claim_cap

    @overridable
    def excess_load(self) -> float:
        """All claims over capped claims, less 1."""
        return 0.0 if self._tariff is None else self._tariff.excess_load

    def relativities(self, factor: str) -> Any:
        """A pandas frame of the factor's labels as text, each one's `relativity` and its `credibility`.

        For a number with a curve it has the knots instead, between which the relativity is interpolated. Under a cap,
        `relativity` includes the class's load, and `capped` is the relativity of the history's capped claims.
        """
        return relativity_frame(self._tariff or Tariff(), factor)

    def at(self, when: Any) -> Self:
        """The same fit, pricing another period. For a model with regressors, give a dict of their values."""
        if not self._full_rule._minds_time():
            raise DataError("This fit has no index, trend or ages, so it prices every period alike. Leave out at.")
        moved = self.experience_fit._retimed(when)
        if self._tariff is not None:
            moved = moved._on_tariff(self._tariff.at(when), self.portfolio, self.notes)
        return replace(moved, _origin=self._origin, _fitted_by=self._model)

    def predict(
        self, panel: Any, *, renewals: Any = None, interval: float | None = None, terms: Terms | None = None
    ) -> Any:
        """Next period's premium per unit of weight, with a row for each contract.

        Parameters
        ----------
        panel
            The histories to price from. It need not be the panel that was fitted. A frame or a path, or a pair of them
            with the single claims second, is read as the fit's own data were.
        renewals
            A frame or file of the contracts to price, with next period's weight and rating factors. Or "in-force",
            for those that have not lapsed.
        interval
            A probability such as 0.9. It adds `low` and `high` for the risk premium.
        terms
            Limits and a loading. They add `charged`, `change`, `current_rate` and `charged_amount`.

        Returns
        -------
        frame
            Of the kind that the panel came from: pandas for a file, and lazy under dask.

        Examples
        --------
        >>> import fastcred as fc
        >>> panel = fc.Panel(fc.thyrion())
        >>> fit = fc.BuhlmannStraub().fit(panel)
        >>> list(fit.predict(panel, interval=0.9))
        ['contract', 'periods', 'weight', 'mean', 'premium', 'credibility', 'low', 'high']
        """
        panel = open_batch(self._origin, panel)
        request = self._request(panel, renewals, interval, terms)
        return self._checked(panel).predict(request)

    def write(
        self,
        panel: Any,
        path: str | os.PathLike[str],
        *,
        renewals: Any = None,
        interval: float | None = None,
        terms: Terms | None = None,
        storage_options: StorageOptions | None = None,
    ) -> Impact | None:
        """Write what `predict` gives, whole or not at all.

        Parameters
        ----------
        panel, renewals, interval, terms
            As for `predict`.
        path
            A CSV, Parquet or xlsx file, or a URL.
        storage_options
            What fsspec needs to reach a URL.

        Returns
        -------
        Impact or None
            What the terms do to the book, if there are terms.

        Examples
        --------
        >>> import fastcred as fc
        >>> panel = fc.Panel(fc.thyrion())
        >>> fit = fc.BuhlmannStraub().fit(panel)
        >>> fit.write(panel, "premiums.csv")
        """
        with storage_defaults(storage_options):  # for the batch, and for the renewals if the panel has none
            return self._write(open_batch(self._origin, panel), path, renewals, interval, terms, storage_options).impact

    def _write(
        self, panel: Panel, path: Any, renewals: Any, interval: float | None, terms: Terms | None, options: Any = None
    ) -> Receipt:
        request = self._request(panel, renewals, interval, terms)
        store = self._checked(panel)
        return store.write(request, store.place_of(path, options))

    def impact(self, panel: Any, *, terms: Terms, renewals: Any = None) -> Impact:
        """What the terms do to the book: contracts and income by band of change, and how many sit at each limit.

        Parameters
        ----------
        panel, terms, renewals
            As for `predict`.

        Returns
        -------
        Impact
            It prints as a table, and has the frames `bands` and `at_limits`.

        Examples
        --------
        >>> import fastcred as fc
        >>> panel = fc.Panel(fc.thyrion())
        >>> fit = fc.BuhlmannStraub().fit(panel)
        >>> impact = fit.impact(panel, terms=fc.Terms(loading=0.1))
        >>> round(impact.charged, 1)  # 219.5 claims a year, loaded
        241.5
        """
        panel = open_batch(self._origin, panel)
        request = self._request(panel, renewals, None, Terms() if terms is None else terms)
        return self._checked(panel).impact(request)

    def summary(self) -> str:
        """The portfolio and the fitted parameters, as text.

        Returns
        -------
        str
            With any notes at its end.

        Examples
        --------
        >>> import fastcred as fc
        >>> panel = fc.Panel(fc.thyrion())
        >>> fit = fc.BuhlmannStraub().fit(panel)
        >>> fit.summary().splitlines()[0]
        'Bühlmann-Straub credibility'
        """
        lines = [self.title, Table((), self._all_facts(), words=2).as_text()]
        notes = (*(self._origin.remarks if self._origin else ()), *self.notes)
        return "\n".join([*lines, *(f"Note: {note}" for note in notes)])

    def explain(self, panel: Any, contract: Any, *, renewals: Any = None, terms: Terms | None = None) -> Any:
        """One contract's worksheet, from the base rate to the amount charged.

        Parameters
        ----------
        panel
            The histories to price from.
        contract
            Its id, or a tuple if the id has several columns.
        renewals, terms
            As for `predict`.

        Returns
        -------
        Explanation
            It prints as a table, and has that as the frame `worksheet`, beside `base`, `tariff`, `periods`,
            `components`, `premium` and `amount`.

        Examples
        --------
        >>> import fastcred as fc
        >>> panel = fc.Panel(fc.thyrion())
        >>> fit = fc.BuhlmannStraub().fit(panel)
        >>> fit.explain(panel, 1094).periods["ratio"].tolist()
        [5.0, 0.0]
        """
        panel = open_batch(self._origin, panel)
        return seam.call("explain", self, self._checked(panel), contract, self._request(panel, renewals, None, terms))

    def plot(self, panel: Panel | None = None, *, kind: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the fit with matplotlib. By default a new figure gets every plot that the model offers.

        Parameters
        ----------
        panel
            It adds the spread of its data.
        kind
            One plot, such as "curve", "credibility" or "histories".
        ax
            Axes to draw one plot on.

        Returns
        -------
        matplotlib.axes.Axes
            The first axes.

        Examples
        --------
        >>> import fastcred as fc
        >>> panel = fc.Panel(fc.thyrion())
        >>> fit = fc.BuhlmannStraub().fit(panel)
        >>> fit.plot(kind="credibility").get_ylabel()
        'Credibility'
        """
        return seam.call("plot_fit", self, panel, kind, ax)

    def report(
        self,
        panel: Panel,
        path: str | os.PathLike[str],
        *,
        backtest: Any = None,
        renewals: Any = None,
        terms: Terms | None = None,
        storage_options: StorageOptions | None = None,
    ) -> None:
        """Write one self-contained HTML page for a reviewer. It runs a backtest unless it is given one.

        Parameters
        ----------
        panel
            The history that the page describes.
        path
            A file or URL.
        backtest
            A result of `fastcred.backtest` to show.
        renewals, terms
            As for `predict`. They add their impact.
        storage_options
            What fsspec needs to reach a URL.
        """
        place = store_of(panel).place_of(path, storage_options)
        with storage_defaults(storage_options):  # for the renewals, if the panel has none
            seam.call("report", self, panel, place, backtest, renewals, terms)

    def rating_tables(
        self, path: str | os.PathLike[str] | None = None, *, storage_options: StorageOptions | None = None
    ) -> Any:
        """The steps and tables that give the premiums without Python, as an xlsx workbook.

        With no path they are returned, as a dict of pandas frames under the sheets' names.
        """
        return seam.call("rating_tables", self, None if path is None else place_of(path, storage_options))

    def save(self, path: str | os.PathLike[str], *, storage_options: StorageOptions | None = None) -> None:
        """Write the fit as JSON, for `fastcred.load`.

        Parameters
        ----------
        path
            A path or URL that ends in .json.
        storage_options
            What fsspec needs to reach a URL.

        Examples
        --------
        >>> import fastcred as fc
        >>> panel = fc.Panel(fc.thyrion())
        >>> fit = fc.BuhlmannStraub().fit(panel)
        >>> fit.save("model.json")
        """
        seam.call("save", self, place_of(path, storage_options))

    def __repr__(self) -> str:
        return f"<{self.title}, fitted to {self.portfolio.contracts:,} contracts>"

    def _repr_html_(self) -> str:
        notes = markup.bullets([f"Note: {note}" for note in self.notes])
        return markup.card(self.title, Table((), self._all_facts(), words=2).as_html(), notes)

    def _all_facts(self) -> Facts:
        portfolio = self.portfolio
        return [
            ("Contracts", f"{portfolio.contracts:,}"),
            ("Periods observed", f"{portfolio.observations:,}"),
            *([("Total weight", figure(portfolio.weight))] if portfolio.weighted else []),
            ("Observed mean", figure(portfolio.mean)),
            *self._full_rule._facts(),
        ]

    @property
    def _full_rule(self) -> PricingRule:
        """What gives the premiums that users get. The fit's own `_pricer` and the like leave the tariff out."""
        if self._tariff is None or self._experience_fit is None:
            return self
        return TariffRule(portfolio=self.portfolio, tariff=self._tariff, experience=self._experience_fit)

    def _on_tariff(self, tariff: Tariff, portfolio: PortfolioSums, notes: tuple[str, ...]) -> Self:
        """This fit, which was made to data that the tariff had rescaled, as a fit to the `portfolio` itself."""
        return replace(self, portfolio=portfolio, notes=notes, _tariff=tariff, _experience_fit=self)

    @cached_property
    def _model(self) -> "Estimator | None":
        """The estimator that gave this fit, for a report to backtest, or None if it is not known."""
        return None if self._origin is None else self._fitted_by or self._origin.estimator()

    def _request(self, panel: Panel, renewals: Any, interval: float | None, terms: Terms | None) -> Request:
        check_request(renewals, interval, terms)
        if terms is not None and terms._bounds_experience and self._tariff is None:
            raise DataError(
                "Bounds on experience need a tariff. Fit with factors or an index, or give a floor and a ceiling."
            )
        if _means_in_force(renewals):
            renewals = InForce(self._last_period(store_of(panel)))
        review = self._origin.doubts if self._origin and store_of(panel).profile() is None else None
        rule = self._full_rule
        priced: Priceable = rule if interval is None else WithInterval(rule, float(interval))
        return Request(check_periods(self._origin, store_of(panel), priced), renewals, terms, review)

    def _last_period(self, store: Store) -> int:
        """As a key of the panel's scale. For a fit that does not say, or has other periods, it is the panel's own."""
        if not store.scale.ordered:
            raise DataError("The periods are labels with no order, so none is the last. Give a table of the renewals.")
        origin = self._origin
        if origin and origin.periods and origin.periods.unit == store.scale.unit and origin.profile.last is not None:
            return origin.profile.last
        return int(store.dataset(Needs()).make_pass(Profile.of).last or 0)

    def _checked(self, panel: Panel) -> Any:
        store = store_of(panel)
        weighted = store.settings.roles.weight is not None
        if weighted and not self.portfolio.weighted:
            warn(
                "weights-differ",
                "The fit had no weights and this panel has. A weight of 1 counts as one of the fit's periods.",
            )
        elif self.portfolio.weighted and not weighted:
            warn("weights-differ", "The fit had weights and this panel has none. Each period counts as a weight of 1.")
        if self._origin is not None and (profile := store.profile()) is not None:
            warn_of(self._origin.doubts(profile))
        if (development := self._tariff and self._tariff.development) and len(development.watched):
            warn_of(development.staleness(store))
        return store

    def _forecasts(self) -> Observable:
        """What the premium is a forecast of."""
        return RATIO

    def _signals(self) -> set[str]:
        """Those whose own tariffs the premium uses."""
        return set()

    def _linear_part(self) -> "Fit | None":
        """Bühlmann-Straub's fit to the same data, if this fit holds it or is it."""
        return None

    def _retimed(self, when: Any) -> Self:
        """The model's own fit, for another period."""
        return self

    def _with_option(self, name: str, value: Any) -> "Fit | None":
        """The fit under a command option that is marked `with_fitted`, or None if it takes no such option."""
        return self.at(value) if name == "at" and self._full_rule._minds_time() else None


Fitted = TypeVar("Fitted", bound=Fit, covariant=True)


class Estimator(metaclass=ABCMeta):
    """Whatever can be run over a panel to give a fit: a model, or a wrapper around one."""

    def _needs(self) -> Needs:
        return Needs()

    def _forecasts(self) -> Observable:
        """What its fits forecast."""
        return RATIO

    def _tariff_options(self) -> FitOptions:
        """The factors and the like that the user asked for."""
        return FitOptions()

    def _prepare(self, outline: Outline, fitted: FittedFactors) -> Estimation[tuple["Estimator", dict[str, Tariff]]]:
        """On a tariff: the work that all sectors share, on blocks that still have their rating factors.

        It gives the estimator to go on with, and by signal the tariffs for `Block.signal_weights`.
        """
        yield from ()
        return self, {}

    @abstractmethod
    def _name(self) -> str:
        """What a backtest calls it."""

    @abstractmethod
    def _estimate(self, outline: Outline) -> Estimation[Any]:
        """Raise `TooLittleData` if the panel cannot support the model."""


def _means_in_force(renewals: Any) -> bool:
    return isinstance(renewals, str) and renewals == "in-force" and not os.path.exists(renewals)


def check_request(renewals: Any, interval: Any, terms: Any) -> None:
    """Refuse, before any work, what no fit could price."""
    if interval is not None and not (isinstance(interval, Real) and 0 < float(interval) < 1):
        raise DataError(
            f"{option('interval')} is {interval!r}. Give a level between 0 and 1, such as 0.9 (or 90% in the command)."
        )
    if terms is not None and not isinstance(terms, Terms):
        raise DataError(f"terms is a {type(terms).__name__}. Give fc.Terms(...).")
    if terms is not None and terms.current is not None and (renewals is None or _means_in_force(renewals)):
        raise DataError(f"Today's rates are a column of the renewals. Give that table with {option('renewals')}.")
