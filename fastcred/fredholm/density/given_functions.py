"""The best premium from given functions, for a density."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fastcred.fredholm.density.checks import check_mass, check_model
from fastcred.fredholm.density.curves import check_support, target_at
from fastcred.fredholm.density.mesh import NARROWEST, Mesh
from fastcred.fredholm.density.pdf import Pdf
from fastcred.fredholm.density.pilot import Pilot
from fastcred.fredholm.density.products import direct_products
from fastcred.fredholm.density.quadrature import pose_matrix_free
from fastcred.fredholm.inputs import Target
from fastcred.fredholm.projection import METHOD, Functions, evaluate, project, values_of
from fastcred.fredholm.solution import Solution
from fastcred.fredholm.solver import check_room
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError


def project_density(
    pilot_for: Callable[[Target], tuple[Pdf, Pilot]],
    periods: Floats,
    target: Target,
    tolerance: float,
    functions: Functions,
) -> list[Solution]:
    """Integrate on a mesh that resolves the target and every function, and again on one twice as fine."""
    pdf, pilot = pilot_for(target)
    cut_off, edges = check_model(pilot), pilot.mesh.edges
    common_claims = pilot.mesh.rule()[0][pilot.mesh.by_node(pilot.core, True) & (pilot.equation.margins > 0)]
    for function in functions:
        evaluate(function, common_claims)  # one that is not finite there is best refused by name
        try:
            own = pilot_for(partial(values_of, function))[1]
            cut_off, edges = max(cut_off, check_model(own)), np.union1d(edges, own.mesh.edges)
        except DataError as error:
            raise DataError(f"The function {function} must meet the same terms as a target. {error}") from None
    coarse = replace(pilot.mesh, edges=edges[np.r_[True, np.diff(edges) > NARROWEST / 100]])
    fine = coarse.refined()
    check_room(fine.size, periods)
    attempts = []
    for mesh in (coarse, fine):
        equation, mass = pose_matrix_free(direct_products(pdf, mesh), target)
        claims = mesh.rule()[0]
        values = np.array([evaluate(function, claims, possible=equation.margins > 0) for function in functions])
        projection, heights = project(equation, values, periods)
        attempts.append((projection, equation.moments))
    check_mass(mass)

    (rough, rough_moments), moments = attempts[0], equation.moments
    size = equation.spread + abs(moments.mean)
    gaps = np.abs(heights - rough.coefficients @ (values - rough.means[:, None])) / (
        np.abs(heights) + size / periods[:, None]
    )
    common = equation.margins > 1e-4 * pilot.rarity
    squares = np.abs(projection.errors - rough.errors) + np.abs(np.subtract(moments, rough_moments)[1:]).max()
    accuracies = np.max(
        [projection.accuracies, gaps[:, common].max(axis=1), squares / (moments.variance + equation.spread * size)], 0
    ).clip(max(cut_off, abs(mass - 1), abs(moments.mean - rough_moments.mean) / size))
    solutions = [
        Solution(
            periods=int(t),
            mean_square_error=np.nan,
            method=METHOD,
            residual=np.nan,
            accuracy=np.nan,
            tolerance=tolerance,
            iterations=0,
            nodes=fine.size,
            _moments=moments,
            _deviation=partial(_mix_at, functions, coefficients, projection.means, coarse),
            _target=partial(target_at, target, coarse),
        )
        for t, coefficients in zip(periods, projection.coefficients, strict=True)
    ]
    return projection._replace(accuracies=accuracies).described(solutions, functions)


def _mix_at(functions: Functions, coefficients: Floats, means: Floats, mesh: Mesh, claims: Floats) -> Floats:
    check_support(mesh, claims)
    heights = np.zeros(len(claims))
    for function, coefficient, mean in zip(functions, coefficients, means, strict=True):
        heights += coefficient * (evaluate(function, claims) - mean)
    return heights
