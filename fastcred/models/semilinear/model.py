"""The settings of the semilinear model with given functions, and the passes that it asks for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Totals, ask, on, together
from fastcred.core.portfolio import PortfolioSums, summarise_portfolio
from fastcred.models.buhlmann_straub import estimate_linear
from fastcred.models.command_options import BUILT_IN
from fastcred.models.semilinear.caps import choose_cap
from fastcred.models.semilinear.fit import SemilinearFit
from fastcred.models.semilinear.moments import FunctionMoments, average_from, sum_moments
from fastcred.models.semilinear.structure import Components, as_covariance, as_numbers, clip_between, scale_of
from fastcred.models.shared.cautions import review_functions
from fastcred.models.shared.floor import check_allow_negative, count_negative_claims
from fastcred.models.shared.model import Model
from fastcred.models.shared.observables import Observable, ObservableLike, as_observable
from fastcred.models.shared.portfolio import survey_portfolio
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError, coded
from fastcred.support.wording import count_of, first_few

_MOST_FUNCTIONS = 200
_STRUCTURE = ("means", "within_covariance", "between_covariance")


@dataclass(frozen=True, kw_only=True)
class Semilinear(Model[SemilinearFit]):
    """The best premium that is linear in a contract's means of given functions (De Vylder 1976, sections 6 and 8).

    Parameters
    ----------
    functions
        Each is one of these, per unit of weight:

        - a function of the period's ratio: text such as "cap:1000", or a Python function;
        - of its number of claims: "count", "count:cap:2" or ("count", function);
        - of both: a Python function of two arguments, the count and then the ratio;
        - summed over its single claims: "claims:cap:1000" or ("claims", function).

        One cap may be "auto", to choose the one with the least error.
    target
        What to forecast of the next period, in any of the same forms. By default it is the ratio.
    means, within_covariance, between_covariance
        The structure m, a and b, if it is known: for the target and then each function. A target that is among
        the functions needs no place of its own.
    allow_negative
        Leave premiums below zero as the formula gives them. By default they are held at zero, unless a target is
        negative.

    Examples
    --------
    >>> import fastcred as fc
    >>> fit = fc.Semilinear(functions=["indicator", "cap:2000"]).fit(fc.Panel(fc.simulate(contracts=5000)))
    >>> fit.factors(5).shape  # one for each function, for a history of five periods
    (2,)
    """

    functions: Sequence[ObservableLike]
    target: ObservableLike | None = None
    means: Any = None
    within_covariance: Any = None
    between_covariance: Any = None
    allow_negative: bool = False

    command_options = BUILT_IN["semilinear"]

    def __post_init__(self) -> None:
        check_allow_negative(self.allow_negative)
        given: Any = self.functions
        single = isinstance(given, str) or not isinstance(given, Iterable)
        functions = (given,) if single else tuple(given)
        if not 1 <= len(functions) <= _MOST_FUNCTIONS or any(part is None for part in functions):
            raise DataError(f"Give from 1 to {_MOST_FUNCTIONS} functions, such as functions=['identity', 'cap:1000'].")
        object.__setattr__(self, "functions", functions)
        open_caps = [part.is_open_cap for part in self._observables()]
        if open_caps[0] or sum(open_caps) > 1:
            raise DataError("Only one cap can be 'auto', and not the target's. Give the others as numbers.")
        if missing := [name for name in _STRUCTURE if getattr(self, name) is None]:
            if len(missing) < len(_STRUCTURE):
                raise DataError(f"The structure is given without {' and '.join(missing)}. Give all three, or none.")
            return
        if any(open_caps):
            raise DataError("A given structure belongs to one cap. Give that cap in place of 'auto'.")
        for name in _STRUCTURE:  # tuples, so that models compare and later edits cannot reach them
            values = as_numbers(name, getattr(self, name), 1 if name == "means" else 2).tolist()
            object.__setattr__(self, name, tuple(values if name == "means" else map(tuple, values)))
        self._given_structure()

    def _observables(self) -> tuple[Observable, ...]:
        return tuple(map(as_observable, (self.target, *self.functions)))

    def _given_structure(self) -> tuple[Floats, Floats, Floats, list[str]]:
        target, *functions = self._observables()
        count, means = len(functions), np.array(self.means)
        places = list(range(count + 1))
        if len(means) == count and target in functions:
            places = [functions.index(target), *range(count)]
        elif len(means) != count + 1:
            raise DataError(
                f"means has {count_of(len(means), 'number')}. Give {count + 1}: the target's, then each function's."
            )
        matrices, notes = [], []
        for name in _STRUCTURE[1:]:
            matrix = np.array(getattr(self, name))
            if matrix.shape != (len(means),) * 2:
                raise DataError(f"{name} has the shape {matrix.shape}. Give a row and a column for each of the means.")
            matrix, changed = as_covariance(name, matrix)
            matrices.append(matrix[np.ix_(places, places)])
            if changed:
                notes += coded(
                    "odd-covariance",
                    f"The given {name} is not quite semidefinite. Its negative eigenvalues were set to zero.",
                )
        return means[places], matrices[0], matrices[1], notes

    def _forecasts(self) -> Observable:
        return as_observable(self.target)

    def _estimate(self, outline: Outline) -> Estimation[SemilinearFit]:
        given = self._observables()
        for observable in given:
            observable.require(outline)
        fit = yield from (self._from_data(outline) if self.means is None else self._from_structure(outline))
        # With the target as its one function, a premium is an average.
        held = fit._hold(outline, self.allow_negative, count=fit._functions != given[:1])
        # A given structure may price one contract, whose claims say nothing of the functions.
        review = {"notes": review_functions(fit, outline, fit._functions, given)} if self.means is None else {}
        found = yield from together({"fit": held, **review})
        return replace(found["fit"], notes=(*found["fit"].notes, *found.get("notes", ())))

    def _from_structure(self, outline: Outline) -> Estimation[SemilinearFit]:
        observables = self._observables()
        survey = together({"portfolio": ask(summarise_portfolio), "negative": ask(count_negative_claims)})
        portfolio, negative = (yield from on(partial(observables[0].applied_to, outline.counts), survey)).values()
        fit = _assemble(portfolio, observables, *self._given_structure(), None)
        return replace(fit, _watch_sign=fit.collective_mean > 0 and not negative.count)

    def _from_data(self, outline: Outline) -> Estimation[SemilinearFit]:
        observables, counts = self._observables(), outline.counts
        view = partial(observables[0].applied_to, counts)
        if any(part.is_open_cap for part in observables):
            portfolio = yield from on(view, survey_portfolio(outline))
            observables = yield from choose_cap(observables, counts, portfolio)
            moments = yield partial(sum_moments, observables, counts)
        else:
            survey, sums = on(view, survey_portfolio(outline)), ask(partial(sum_moments, observables, counts))
            portfolio, moments = (yield from together({"portfolio": survey, "moments": sums})).values()
        fit, linear_mean = _from_moments(portfolio, observables, moments), portfolio.mean
        if portfolio.weight_squares * portfolio.contracts > portfolio.weight**2 * (1 + 1e-14):
            weighing = {"fit": _weigh_means(fit, counts), "linear": on(view, estimate_linear(portfolio))}
            fit, linear = (yield from together(weighing)).values()
            linear_mean = linear.collective_mean
        return replace(fit, _watch_sign=moments.least_target >= 0, _linear_mean=linear_mean)


def _from_moments(
    portfolio: PortfolioSums, observables: Sequence[Observable], moments: FunctionMoments
) -> SemilinearFit:
    within, unbiased = moments.covariances(portfolio)
    between, negative = clip_between(within, unbiased, scale_of(portfolio))
    notes = []
    if negative:
        notes += coded(
            "odd-covariance",
            f"The estimate of the between covariance is not semidefinite: in {count_of(negative, 'combination')} of "
            "the target and the functions, contracts differ less than chance explains. That variance was set to zero.",
        )
    return _assemble(portfolio, observables, moments.means, within, between, notes, frozen(unbiased))


def _assemble(
    portfolio: PortfolioSums,
    observables: Sequence[Observable],
    means: Floats,
    within: Floats,
    between: Floats,
    notes: list[str],
    unbiased: Floats | None,
) -> SemilinearFit:
    components = Components.of(within, between, scale_of(portfolio))
    idle = [str(part) for place, part in enumerate(observables[1:]) if not components.loadings[:, place].any()]
    if idle:
        notes += coded(
            "idle-function",
            f"Functions that are constant, or collinear with those before them, get a factor of 0: {first_few(idle)}.",
        )
    if not components.with_target.any():
        notes += coded(
            "no-variance", "No function tells the contracts' risks apart, so every contract gets the collective mean."
        )
    return SemilinearFit(
        portfolio=portfolio,
        notes=tuple(notes),
        _target=observables[0],
        _functions=tuple(observables[1:]),
        means=frozen(means),
        within_covariance=frozen(within),
        between_covariance=frozen(between),
        unbiased_between_covariance=unbiased,
        _components=components,
    )


@dataclass(frozen=True, eq=False)
class _PrecisionSums(Totals):
    """By component: Σ p, Σ p d, Σ W p and Σ W p d, where p is a contract's precision and d its centred mean."""

    sums: Floats


def _sum_precisions(fit: SemilinearFit, counts: str | None, block: Block) -> _PrecisionSums:
    totals, components = block.experience.weight, fit._components
    gaps = np.einsum("kp,pj->kj", components.loadings, average_from(fit.means[1:], fit._functions, counts, block))
    precisions = components.precisions(totals)
    gaps *= precisions
    weighted = [np.einsum("kj,j->k", part, totals) for part in (precisions, gaps)]
    return _PrecisionSums(np.array([precisions.sum(axis=1), gaps.sum(axis=1), *weighted]))


def _weigh_means(fit: SemilinearFit, counts: str | None) -> Estimation[SemilinearFit]:
    """Give the functions their credibility-weighted means, as Bühlmann-Straub does, and balance the premiums."""
    components = fit._components
    precision, gap, weighted_precision, weighted_gap = (yield partial(_sum_precisions, fit, counts)).sums
    shifts = gap / precision
    surplus = components.with_target @ (weighted_gap - shifts * weighted_precision) / fit.portfolio.weight
    scale = scale_of(fit.portfolio)
    total = (fit.within_covariance + scale * fit.between_covariance)[1:, 1:]
    return replace(fit, means=frozen(fit.means + np.append(-surplus, total @ components.loadings.T @ shifts)))
