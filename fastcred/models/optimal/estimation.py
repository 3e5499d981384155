"""From the moments to the curves: cross-validate, then solve on all the data."""

from dataclasses import dataclass, replace

import numpy as np

from fastcred.models.buhlmann_straub import BuhlmannStraubFit
from fastcred.models.optimal.curves import Curves, FredholmCurves, WeightedCurve, fredholm_problem, solve_plain
from fastcred.models.optimal.moments import PairMoments, RegressionMoments
from fastcred.models.optimal.tuning import Problem, Shape, Verdict, clip_pairs, judge, leave_out, solve_shaped
from fastcred.models.shared.portfolio import usual_periods
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError

_FEWEST_FOLDS = 3
_UNTESTED = "Too few contracts have two periods or more to test a curve, so the premium is the linear one."


@dataclass(frozen=True, eq=False)
class Estimate:
    curves: Curves | None
    penalty: float = 0.0
    verdict: Verdict = Verdict((), 0.0, 0.0)  # noqa: RUF009
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Search:
    """The curves to try, and the linear premium that they must beat."""

    linear: BuhlmannStraubFit
    #: None with smoothing off.
    shape: Shape | None
    penalties: Floats

    def cross_validate(self, training: Problem, testing: Problem) -> Floats:
        """errors[fold, ..., penalty] of curves fitted without each fold, less a constant."""
        if self.shape is not None:
            return testing.error(solve_shaped(training, self.shape, self.penalties))
        inverse = np.linalg.pinv(training.normal, hermitian=True)
        return testing.error(training.cross[..., None, :] @ inverse)


def from_pairs(moments: PairMoments, lengths: Array, search: Search) -> Estimate:
    """Equal weights: the Fredholm equation for each length of history."""
    portfolio = search.linear.portfolio
    unit = portfolio.weight / portfolio.observations
    used = moments.same.sum(axis=(1, 2)) > 0
    if search.shape is not None and used.sum() < _FEWEST_FOLDS:
        return Estimate(None, notes=(_UNTESTED,))
    same, cross = _tridiagonal(moments.same[used]), moments.cross[used]
    pairs = moments.pairs[used] + np.swapaxes(moments.pairs[used], 1, 2)

    def averaged(same: Floats, pairs: Floats, cross: Floats) -> tuple[Floats, Floats, Floats]:
        rows = same.sum(axis=(-2, -1))[..., None, None]
        pairs = pairs if search.shape is None else clip_pairs(same, pairs)
        return frozen(same / rows), frozen(pairs / rows), frozen(cross / rows[..., 0])

    verdict = Verdict((0,), 0.0, 0.0)
    if used.sum() > 1:
        periods = usual_periods(portfolio)
        training = fredholm_problem(*averaged(*map(leave_out, (same, pairs, cross))), periods)
        squares, products = moments.targets[used].T
        errors = squares[:, None] + search.cross_validate(training, fredholm_problem(same, pairs, cross, periods))
        factor = periods / (periods + search.linear.credibility_constant / unit)
        spread = squares / periods + products * (1 - 1 / periods)
        verdict = judge(errors, squares - 2 * factor * products + factor**2 * spread)
    penalty = float(search.penalties[verdict.winner[0]])
    curves = FredholmCurves(*averaged(same.sum(0), pairs.sum(0), cross.sum(0)), unit, penalty, search.shape)
    if search.shape is None:
        return Estimate(curves, 0.0, verdict, _check_table(curves))
    heights = np.sum(moments.by_length * (curves.at(lengths) - search.shape.floor))
    wanted = portfolio.observations * (portfolio.mean - search.linear.collective_mean - search.shape.floor)
    return Estimate(replace(curves, off_balance=float(wanted / heights)), penalty, verdict)


def from_regressions(moments: RegressionMoments, constants: Floats, search: Search) -> Estimate:
    """Unequal weights: one curve, and the K that goes best with it."""
    portfolio = search.linear.portfolio
    used = moments.normal.any(axis=(1, 2, 3))
    if search.shape is not None and used.sum() < _FEWEST_FOLDS:
        return Estimate(None, notes=(_UNTESTED,))
    half = np.moveaxis(moments.normal[used], -1, 1) / portfolio.weight
    normal, cross = (
        half + np.swapaxes(half, -1, -2),
        np.moveaxis(moments.cross[used], -1, 1) / portfolio.weight,
    )
    balance = moments.balance.T / portfolio.weight
    balanced = np.full(len(constants), portfolio.mean - search.linear.collective_mean)
    verdict = Verdict((0, 0), 0.0, 0.0)
    if used.sum() > 1:
        training = Problem(leave_out(normal), leave_out(cross), balance, balanced)
        squares, linear_errors = moments.linear_error[used].T / portfolio.weight
        errors = search.cross_validate(training, Problem(normal, cross, balance, balanced))
        if search.shape is not None:
            # At a large K, the collective mean alone may collect more than the claims, whatever the curve.
            reachable = balanced >= search.shape.floor * balance.sum(axis=1)
            if not reachable.any():
                return Estimate(None, notes=(_UNTESTED,))
            errors[:, ~reachable] = np.inf
        verdict = judge(squares[:, None, None] + errors, linear_errors)
    lane, penalty = verdict.winner[0], float(search.penalties[verdict.winner[1]])
    whole = Problem(normal.sum(0)[lane], cross.sum(0)[lane], balance[lane], balanced[lane])
    if search.shape is None:
        values = solve_plain(whole, "for these weights")
    else:
        values = solve_shaped(whole, search.shape, np.array([penalty]))[0]
    return Estimate(WeightedCurve(frozen(values), float(constants[lane])), penalty, verdict)


def _tridiagonal(bands: Floats) -> Floats:
    size = bands.shape[-1]
    upper = bands[:, 1, :, None] * np.eye(size, k=1)
    return bands[:, 0, :, None] * np.eye(size) + upper + np.swapaxes(upper, 1, 2)


def _check_table(curves: FredholmCurves) -> tuple[str, ...]:
    margins = curves.same.sum(axis=1)
    if not margins.all():
        raise DataError(
            f"With smoothing off, knot number {margins.argmin() + 1} has no equation: no contract of two "
            "periods or more has a ratio next to it. Leave that knot out, or leave smoothing on."
        )
    lowest = np.linalg.eigvalsh(curves.pairs / np.sqrt(np.outer(margins, margins)))[0]
    if lowest > -1e-12:
        return ()
    return (
        f"The observed table of pairs is not positive semidefinite (its least scaled eigenvalue is {lowest:.3g}), "
        "so no portfolio has exactly this table. Premiums follow its noise, and long histories may have none.",
    )
