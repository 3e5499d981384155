"""The settings of the optimal semilinear model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation
from fastcred.models.command_options import BUILT_IN
from fastcred.models.optimal.amounts import Choices, estimate_amounts
from fastcred.models.optimal.fit import OptimalSemilinearFit
from fastcred.models.optimal.joint.estimation import estimate_joint
from fastcred.models.optimal.joint.fit import JointFit
from fastcred.models.optimal.knots import MOST_KNOTS
from fastcred.models.shared.functions import FunctionLike, as_function
from fastcred.models.shared.model import Model
from fastcred.models.shared.observables import Observable, as_observable
from fastcred.support.errors import DataError


@dataclass(frozen=True, kw_only=True)
class OptimalSemilinear(Model[OptimalSemilinearFit]):
    """The best premium of the form f(X₁) + … + f(X_t) (De Vylder 1976), with f estimated from the panel.

    If the panel has counts, f takes the count and the amount together. If it has single claims, a function φ of
    each claim is sought. `knots` and `penalty` then apply to the part of the premium that rests on amounts alone.

    Parameters
    ----------
    target
        The function f₀ of next period's ratio to forecast: text such as "cap:1000", or a Python function.
    knots
        Where f may bend: a number of quantiles, or the ratios themselves. The ends of the data are added.
    penalty
        The weight on the squared second differences of f. By default it is chosen by forecast error.
    smoothing
        False solves the papers' linear system as it stands, by default with a knot per value: no penalty,
        no constraints and no blend with the linear premium.

    Examples
    --------
    >>> import fastcred as fc
    >>> fit = fc.OptimalSemilinear().fit(fc.Panel(fc.simulate("compound", contracts=5000)))
    >>> none, usual, huge = fit.f([0, 1000, 100_000], periods=5)
    >>> bool(huge - none < 5 * (usual - none))  # a huge claim says little more than a usual one
    True
    """

    target: FunctionLike | None = None
    knots: int | Sequence[float] | None = None
    penalty: float | None = None
    smoothing: bool = True

    command_options = BUILT_IN["optimal"]

    def __post_init__(self) -> None:
        as_function(self.target)
        if self.penalty is not None and not 0 <= self.penalty < math.inf:
            raise DataError(f"penalty is {self.penalty!r}. Give a number from 0 up, or leave it out.")
        if self.penalty and not self.smoothing:
            raise DataError("A penalty is smoothing, and smoothing is off. Leave out one of the two.")
        if self.knots is not None:
            given, most = np.asarray(self.knots, np.float64), MOST_KNOTS - 5
            count = given.size if given.ndim else float(given)
            if given.ndim > 1 or not np.isfinite(given).all() or count % 1 or not 1 <= count <= most:
                raise DataError(f"knots must be a whole number from 1 to {most}, or up to {most} finite ratios.")
            object.__setattr__(self, "knots", tuple(given.tolist()) if given.ndim else int(count))

    def _forecasts(self) -> Observable:
        return as_observable(self.target)

    @staticmethod
    def _read_option(name: str, value: Any) -> Any:
        if name != "knots":
            return value
        try:
            return int(value) if value.isdecimal() else [float(ratio) for ratio in value.split(",")]
        except ValueError:
            raise ValueError("Give a number of knots, such as 12, or ratios, such as 0,100,1000.") from None

    def _estimate(self, outline: Outline) -> Estimation[OptimalSemilinearFit | JointFit]:
        knots: Any = self.knots
        amounts = estimate_amounts(Choices(as_function(self.target), knots, self.penalty, self.smoothing), outline)
        if outline.counts is None and not outline.has_single_claims:
            return (yield from amounts).fit
        return (yield from estimate_joint(amounts, outline))
