"""Cross-validate each basis on the folds' moments, and solve the winner on all of them."""

from dataclasses import dataclass, replace

import numpy as np

from fastcred.models.buhlmann_straub import BuhlmannStraubFit
from fastcred.models.optimal.curves import Curves, WeightedCurve
from fastcred.models.optimal.joint.bases import Family
from fastcred.models.optimal.joint.curves import RisingCurves, pair_problem, solve_rising
from fastcred.models.optimal.moments import PairMoments, RegressionMoments
from fastcred.models.optimal.tuning import Problem, Shape, clip_pairs, leave_out
from fastcred.models.shared.portfolio import usual_periods
from fastcred.support.arrays import Array, Floats, frozen

_FEWEST_FOLDS = 3


@dataclass(frozen=True, eq=False)
class Trial:
    curves: Curves
    #: By fold: the squared forecast error of the curves fitted without that fold, and of the linear premium.
    errors: Floats
    linear_errors: Floats


def try_pairs(
    moments: PairMoments, lengths: Array, family: Family, linear: BuhlmannStraubFit, floor: float
) -> Trial | None:
    """Equal weights. None if too few contracts have two periods."""
    used, portfolio = moments.same[:, 0, 0] > 0, linear.portfolio
    if used.sum() < _FEWEST_FOLDS:
        return None
    same, pairs = (half[used] + np.swapaxes(half[used], 1, 2) for half in (moments.same, moments.pairs))
    cross, (squares, products) = moments.cross[used], moments.targets[used].T

    def averaged(same: Floats, pairs: Floats, cross: Floats) -> tuple[Floats, Floats, Floats]:
        rows = same[..., :1, :1]
        return frozen(same / rows), frozen(clip_pairs(same, pairs) / rows), frozen(cross / rows[..., 0])

    periods = usual_periods(portfolio)
    training = pair_problem(*averaged(*map(leave_out, (same, pairs, cross))), periods)
    errors = squares[:, None] + pair_problem(same, pairs, cross, periods).error(solve_rising(training, family, floor))
    winner, unit = choose(errors), portfolio.weight / portfolio.observations
    curves = RisingCurves(
        *averaged(same.sum(0), pairs.sum(0), cross.sum(0)),
        unit=unit,
        penalty=1.0,
        shape=Shape(floor, 1),
        steps=frozen(family.steps),
        roughness=frozen(family.penalties[winner]),
        plain=frozen(family.plain),
    )
    heights = np.sum(moments.by_length * curves.at(lengths)) - portfolio.observations * floor
    wanted = portfolio.observations * (portfolio.mean - linear.collective_mean - floor)
    factor = periods / (periods + linear.credibility_constant / unit)
    linear_errors = squares - 2 * factor * products + factor**2 * (squares + (periods - 1) * products) / periods
    return Trial(replace(curves, off_balance=float(wanted / heights)), errors[:, winner], linear_errors)


def try_regressions(
    moments: RegressionMoments, constants: Floats, family: Family, linear: BuhlmannStraubFit, floor: float
) -> Trial | None:
    """Unequal weights: choose K with the stiffest function and a supple one, and then the penalty."""
    used, portfolio = moments.normal[:, 0, 0, 0] > 0, linear.portfolio
    if used.sum() < _FEWEST_FOLDS:
        return None
    half, cross = (np.moveaxis(part[used], -1, 1) / portfolio.weight for part in (moments.normal, moments.cross))
    normal, balance = half + np.swapaxes(half, -1, -2), moments.balance.T / portfolio.weight
    balanced = np.full(len(constants), portfolio.mean - linear.collective_mean)
    squares, linear_errors = moments.linear_error[used].T / portfolio.weight

    def cross_validate(lanes: Array, penalties: Floats) -> Floats:
        testing = Problem(normal[:, lanes], cross[:, lanes], balance[lanes], balanced[lanes])
        training = replace(testing, normal=leave_out(testing.normal), cross=leave_out(testing.cross))
        errors = testing.error(solve_rising(training, family._replace(penalties=penalties), floor))
        return squares[:, None] + errors.reshape(len(squares), -1)

    # With too large a K, the collective mean alone can collect more than the portfolio's claims.
    lanes = np.flatnonzero((balanced >= floor * balance[:, 0]) | (constants == constants.min()))
    lane = lanes[choose(cross_validate(lanes, family.penalties[[0, len(family.penalties) // 2]])) // 2]
    errors = cross_validate(np.array([lane]), family.penalties)
    winner = choose(errors)
    whole = Problem(normal[:, lane].sum(0), cross[:, lane].sum(0), balance[lane], np.array(balanced[lane]))
    values = solve_rising(whole, family._replace(penalties=family.penalties[[winner]]), floor)[0]
    return Trial(WeightedCurve(frozen(values), float(constants[lane])), errors[:, winner], linear_errors)


def choose(errors: Floats) -> int:
    """The best of errors[fold, candidate], once each pays the standard error of its gain over the first.

    The first is the plainest. With heavy tails the best of many is otherwise mostly the luckiest.
    """
    gains = errors[:, :1] - errors
    sure = gains.sum(axis=0) - np.std(gains, axis=0, ddof=1) * np.sqrt(len(gains))
    # Among candidates that differ by rounding alone take the first, so that row order cannot decide.
    return int(np.argmax(sure >= sure.max() - 1e-9 * abs(errors[:, 0].sum())))
