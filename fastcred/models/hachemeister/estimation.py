"""The structure of the portfolio: the within variance, the between covariance and the collective line."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Estimation, Summaries, Totals, on, run
from fastcred.core.portfolio import PortfolioSums, TooLittleData, average_weight
from fastcred.models.hachemeister.design import RegressorBasis, read_columns
from fastcred.models.hachemeister.iteration import iterate, repeat
from fastcred.models.hachemeister.likelihood import maximise_likelihood
from fastcred.models.hachemeister.lines import LineEstimation, Lines, regress
from fastcred.models.hachemeister.moments import Leverage, LineEstimate, LineMoments, solve_covariance
from fastcred.support.arrays import Array, Floats
from fastcred.support.wording import count_of

#: Histories that lie exactly on their lines are given this share of the total variance, to divide by.
_LEAST_NOISE = 1e-9
#: The lines of so few contracts are kept from one pass. Small sectors are the slowest to settle.
_FEW_CONTRACTS = 500
#: Odds of 95% credibility. Beyond them, in ragged histories, the unbiased estimate of a small variance is lost
#: in the sampling error of a large one.
_VERY_CREDIBLE = 19.0
_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class Structure:
    """In the basis."""

    within: float
    between: Floats
    estimate: LineEstimate
    #: Whether restricted maximum likelihood stood in for the classical iterative estimator.
    by_likelihood: bool
    classical: bool
    #: By coefficient: whether the data can show a variance.
    varying: Array


@dataclass(frozen=True, eq=False)
class _Residuals(Totals):
    squares: float
    #: Contracts whose weights are too lopsided for the classical formula.
    lopsided: int


def estimate_structure(
    portfolio: PortfolioSums,
    basis: RegressorBasis,
    regressors: tuple[str, ...],
    *,
    complete: bool,
    full: bool,
    iterative: bool | None,
) -> Estimation[Structure]:
    """`complete` says that all contracts have the same regressors. `iterative` is None to let the data decide."""
    keep_lines = portfolio.contracts <= _FEW_CONTRACTS
    found = yield partial(_sum_lines, basis, regressors, portfolio.weight, complete and not full, keep_lines)
    classical = complete and not full and not found["residuals"].lopsided
    moments: LineMoments = found["moments", classical]
    degrees = portfolio.observations - int(moments.counts.sum())
    if not degrees:
        raise TooLittleData(
            f"No contract has more periods than the {count_of(basis.size, 'coefficient')} of its line, so the "
            "variance within contracts cannot be estimated. Add periods, or use Bühlmann-Straub's model."
        )
    varying = (moments.counts > 1) & (np.diag(moments.freedom()) > 1e-9)
    if not varying[0]:
        raise TooLittleData(
            "The regressors fit the mean of every contract exactly, so the variance between contracts cannot be "
            "estimated. Add contracts, or leave out a regressor."
        )
    squares = found["residuals"].squares
    total = squares + np.trace(moments.readings)
    if not portfolio.varies or np.sqrt(total / portfolio.weight) <= _ROUNDING * np.abs(basis.line).sum():
        nothing = np.zeros((basis.size, basis.size))
        return Structure(0.0, nothing, LineEstimate(nothing, np.zeros(basis.size)), False, classical, varying)
    within = squares / degrees
    noise = max(within, _LEAST_NOISE * total / portfolio.observations)
    unbiased = solve_covariance(found["leverage", classical].growth(moments), moments.excess(noise), varying, full)

    def run_on_lines(estimation: LineEstimation[LineEstimate]) -> Estimation[LineEstimate]:
        steps = cast(Any, estimation)
        if keep_lines:
            return run(steps, lambda step: step(found["lines", classical]))
        return (yield from on(cast(Callable, partial(_read_lines, basis, regressors, classical)), steps))

    estimate, average = None, average_weight(portfolio)
    if iterative is None:
        iterative = not classical and unbiased.max() * average > _VERY_CREDIBLE
    if not iterative:
        estimate = (
            (yield from run_on_lines(_with_collective_line(unbiased)))
            if unbiased.any()
            else LineEstimate(unbiased, moments.collective())
        )
    elif classical or (full and complete and (moments.counts == portfolio.contracts).all()):
        estimate = yield from run_on_lines(iterate(unbiased, noise, full))
        if full and keep_lines and not estimate.settled:
            estimate = yield from run_on_lines(repeat(unbiased + np.eye(basis.size) / average, noise))
    # The classical equation for a full matrix need not have a valid solution; the likelihood always has one.
    by_likelihood = estimate is None or not estimate.settled
    if estimate is None or by_likelihood:
        estimate = yield from run_on_lines(maximise_likelihood(unbiased, noise, average, varying, full))
    return Structure(within, estimate.relative * noise, estimate, by_likelihood, classical, varying)


def _with_collective_line(relative: Floats) -> LineEstimation[LineEstimate]:
    moments: LineMoments = yield partial(_sum_discounted, relative)
    return LineEstimate(relative, moments.collective())


def _sum_discounted(relative: Floats, lines: Lines) -> LineMoments:
    return LineMoments.of(lines.discounted(relative))


def _read_lines(basis: RegressorBasis, regressors: tuple[str, ...], classical: bool, block: Block) -> Lines:
    lines, _ = regress(block, basis.standardise(read_columns(block, regressors)))
    return lines.classical(block.lengths > 0)[0] if classical else lines


def _sum_lines(
    basis: RegressorBasis, regressors: tuple[str, ...], weight: float, try_classical: bool, keep: bool, block: Block
) -> Summaries:
    """Both formulas' sums where the classical one may hold, since only the whole pass shows whether it does."""
    lines, residual_squares = regress(block, basis.standardise(read_columns(block, regressors)))
    versions, lopsided = {False: lines}, 0
    if try_classical:
        versions[True], chosen = lines.classical(block.lengths > 0)
        lopsided = int(np.count_nonzero(block.lengths) - np.count_nonzero(chosen))
    found = Summaries(residuals=_Residuals(float(residual_squares.sum()), lopsided))
    for classical, version in versions.items():
        found["moments", classical] = LineMoments.of(version)
        found["leverage", classical] = Leverage.of(version, weight)
        if keep:
            found["lines", classical] = version.with_data()
    return found
