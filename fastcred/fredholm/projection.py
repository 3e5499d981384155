"""The best premium from given functions of a period (De Vylder 1976, section 6).

With C their covariances in one period, B those between two, and b those with the next period's target,
f = m / t + Σ c_p (f_p − m_p), where (C + (t − 1) B) c = b.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastcred.fredholm.equation import Equation, Moments, centre, indefinite
from fastcred.fredholm.low_rank import woodbury
from fastcred.fredholm.solution import Solution
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError, warn
from fastcred.support.wording import first_few

if TYPE_CHECKING:
    from fastcred.models.shared.observables import Observable

Functions = Sequence["Observable"]
METHOD = "projection on the functions"
#: A function adds nothing if the earlier ones leave less than this share of its standard deviation.
_COLLINEAR = 1e-7
_EPSILON = float(np.finfo(np.float64).eps)


class Projection(NamedTuple):
    """By t: a row of c, the premium's error, the miss of the equations, and the harm that rounding may do."""

    coefficients: Floats
    errors: Floats
    residuals: Floats
    accuracies: Floats
    #: By function: its mean, and whether the earlier ones left it anything to add.
    means: Floats
    used: Array

    def described(self, solutions: list[Solution], functions: Functions) -> list[Solution]:
        """The solutions of these coefficients, with their errors and factors."""
        if idle := [str(function) for function, used in zip(functions, self.used, strict=True) if not used]:
            warn(
                "idle-function",
                f"A function that is constant in this model, or follows from earlier ones, gets 0: {first_few(idle)}.",
            )
        return [
            replace(
                solution,
                mean_square_error=max(float(self.errors[row]), 0.0),
                method=METHOD,
                residual=float(self.residuals[row]),
                accuracy=float(self.accuracies[row]),
                functions=tuple(map(str, functions)),
                function_means=frozen(self.means),
                factors=frozen(solution.periods * self.coefficients[row]),
            )
            for row, solution in enumerate(solutions)
        ]


def as_function(given: Any) -> "Observable":
    """A function as `Semilinear` takes it."""
    from fastcred.models.shared.observables import as_observable

    function = as_observable(given)
    if function.is_open_cap:
        raise DataError(f"{function!r} is chosen from data. Give a number, as in 'cap:1000', and compare the errors.")
    return function


def as_functions(given: Any) -> Functions:
    try:
        listed = [given] if isinstance(given, str) or callable(given) else list(given)
    except TypeError:
        listed = []
    if not listed:
        raise DataError(f"functions is {given!r}. Give a list such as ['cap:5', 'indicator'], or None for the best f.")
    return [as_function(function) for function in listed]


def values_of(function: "Observable", *arguments: Floats) -> Floats:
    """At these claims, or counts and amounts, unchecked."""
    from fastcred.models.shared.functions import ClaimFunction, call_on_columns

    if callable(function.definition):
        return call_on_columns(function.definition, *arguments)
    return ClaimFunction(function.definition)(*arguments)


def evaluate(function: "Observable", *arguments: Floats, possible: Any = True) -> Floats:
    """As `values_of`, checked, and 0 at the claims that cannot happen."""
    values = np.where(possible, values_of(function, *arguments), 0.0)
    if not np.isfinite(values).all():
        at = " and ".join(f"{argument[np.isfinite(values).argmin()]:g}" for argument in arguments)
        raise DataError(f"The function {function} is not finite at {at}. Choose one defined for every claim.")
    return values


def evaluate_pairs(function: "Observable", counts: Floats, amounts: Floats, possible: Any = True) -> Floats:
    """As `evaluate`, for a function of a period's count, of its amount, or of both."""
    if function.source == "claims":
        raise DataError(f"The function {function} needs each claim's size. Solve with rated_on='single claims'.")
    arguments = {"ratio": [amounts], "count": [counts], "both": [counts, amounts]}
    return evaluate(function, *arguments[function.source], possible=possible)


def project(equation: Equation, values: Floats, periods: Floats, slack: float = np.inf) -> tuple[Projection, Floats]:
    """`values` has a row for each function. Also gives f − m / t at the points, with a row for each t."""
    margins, roots = equation.margins, np.sqrt(equation.margins)
    means, deviations = map(np.array, zip(*(centre(margins, row) for row in values), strict=True))

    def covariances(basis: Floats) -> tuple[Floats, Floats]:
        weighted = basis * roots
        heights = basis / np.where(roots > 0, roots, np.inf)
        return weighted @ equation.expect(heights).T, weighted @ equation.forecast

    projection = project_vectors(deviations * roots, means, covariances, equation.moments, periods, slack)
    return projection, projection.coefficients @ deviations


def project_vectors(
    vectors: Floats,
    means: Floats,
    covariances: Callable[[Floats], tuple[Floats, Floats]],
    moments: Moments,
    periods: Floats,
    slack: float = np.inf,
) -> Projection:
    """Each function is a row of `vectors`, whose inner products are C. `covariances` gives B and b for such rows."""
    basis, recipes, sizes = _orthonormal(vectors, means)
    between, load = covariances(basis) if len(basis) else (np.empty((0, 0)), np.empty(0))
    between = (between + between.T) / 2
    if (lowest := np.linalg.eigvalsh(between).min(initial=0)) < -slack:
        raise indefinite(f"a function has the correlation {lowest:.3g} between two periods")
    weights = woodbury(between, load, periods)
    deviation = np.sqrt(moments.variance) or 1.0
    residuals = np.abs(load - weights - (periods[:, None] - 1) * weights @ between).max(axis=1, initial=0) / deviation
    coefficients = weights @ recipes
    accuracies = periods * (residuals + _EPSILON * np.abs(coefficients) @ sizes / deviation)
    errors = moments.covariance - periods * (weights @ load)
    return Projection(coefficients, errors, residuals, accuracies, means, np.count_nonzero(recipes, axis=0) > 0)


def _orthonormal(vectors: Floats, means: Floats) -> tuple[Floats, Floats, Floats]:
    """Gram-Schmidt: the basis, each of its rows as a mix of the vectors, and their lengths.

    Forming C itself would square the condition number, and lose a cap that few claims reach.
    """
    basis, recipes, sizes = np.empty_like(vectors), np.zeros((len(vectors), len(vectors))), np.zeros(len(vectors))
    rank = 0
    for place, vector in enumerate(vectors):
        if not (unit := np.abs(vector).max()):
            continue
        left, recipe = vector / unit, np.eye(1, len(vectors), place)[0] / unit
        sizes[place] = unit * np.linalg.norm(left)
        for _ in range(2):
            overlaps = basis[:rank] @ left
            left, recipe = left - overlaps @ basis[:rank], recipe - overlaps @ recipes[:rank]
        length = np.linalg.norm(left)
        if unit * length > _COLLINEAR * sizes[place] + 10 * _EPSILON * abs(means[place]):
            basis[rank], recipes[rank] = left / length, recipe / length
            rank += 1
    return basis[:rank], recipes[:rank], sizes
