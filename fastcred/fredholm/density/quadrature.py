"""Solve on the full mesh without holding its matrix: by a low-rank factor, or else by iteration."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from fastcred.fredholm.density.mesh import NARROWEST, ORDER, Mesh
from fastcred.fredholm.density.pdf import Pdf
from fastcred.fredholm.density.pilot import Pilot
from fastcred.fredholm.density.products import Products, direct_products, nested_products
from fastcred.fredholm.equation import Equation, Moments, centre, per_margin
from fastcred.fredholm.gradients import iterate
from fastcred.fredholm.inputs import Target, checked_target
from fastcred.fredholm.low_rank import Cholesky, pivoted_cholesky, woodbury
from fastcred.fredholm.memory import check_memory
from fastcred.fredholm.solver import check_room
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError
from fastcred.support.threads import map_threads

_MOST_RANK = 400
_BLOCK_CELLS = 1 << 18
#: One product on this many nodes calls the density 2e10 times.
_MOST_DIRECT = 200_000


class MeshSolution(NamedTuple):
    """f − m / t, with a row for each t, at the nodes of `mesh`."""

    mesh: Mesh
    heights: Floats
    moments: Moments
    errors: Floats
    residuals: Floats
    mass: float
    method: str
    iterations: int = 0
    rank: int | None = None


def find_cholesky(pilot: Pilot, tolerance: float) -> Cholesky | None:
    """A factor of the density on the pilot's nodes, if it is of low rank."""
    densities, mesh = pilot.densities, pilot.mesh
    factor = pivoted_cholesky(densities.diagonal(), densities.__getitem__, _MOST_RANK, 1e-14)
    # With a kink, the rank grows with the nodes: it takes every node of a piece, and is still wrong between them.
    taken = np.bincount(np.array(factor.pivots, int) // ORDER, minlength=mesh.pieces + 1)[:-1]
    if factor.greatest > 1e-14 or (taken[pilot.core] == ORDER).any():
        return None
    weights = mesh.rule()[1] * (1 + np.abs(pilot.equation.deviations) / pilot.equation.spread)
    gaps, sizes = np.abs(densities - factor.rows.T @ factor.rows) @ weights, densities @ weights
    return factor if (mesh.by_piece(gaps <= max(tolerance, 1e-9) * sizes)[pilot.core]).all() else None


class _Integrals(NamedTuple):
    """Over the nodes, with L the factor, m the marginal density and d the target less the pilot's mean."""

    sums: Floats  # of L
    load: Floats  # of L d
    gram: Floats  # of L Lᵀ / m
    squares: float  # of m d²


def _marginal(sums: Floats, rows: Floats) -> Floats:
    """0 where it is lost in rounding, which happens only far out in a tail."""
    marginal = sums @ rows
    return np.where(marginal > 1e-15 * np.sqrt(sums @ sums * np.einsum("rn,rn->n", rows, rows)), marginal, 0)


def _sweep(pdf: Pdf, pilot: Pilot, factor: Cholesky, mesh: Mesh, target: Target, sums: Floats) -> _Integrals:
    """A cache-sized block of nodes at a time, so memory does not grow with their number. `sums` give m."""
    pivots, rank = pilot.mesh.rule()[0][factor.pivots], len(factor.pivots)
    roots = np.sqrt(pilot.densities.diagonal()[factor.pivots])
    to_factor = solve_triangular(factor.rows[:, factor.pivots] / roots, np.eye(rank)).T / roots
    step, origin = max(1, _BLOCK_CELLS // (ORDER * max(rank, 16))), pilot.equation.mean

    def integrate(start: int) -> _Integrals:
        claims, weights = mesh.part(start, start + step).rule()
        rows = to_factor @ pdf(pivots, claims)
        marginal = _marginal(sums, rows)
        deviations = checked_target(target, claims, marginal > 0) - origin
        own_sums, load = rows @ weights, rows @ (weights * deviations)
        squares = float((weights * marginal * deviations) @ deviations)
        rows *= np.sqrt(per_margin(weights, marginal))
        return _Integrals(own_sums, load, rows @ rows.T, squares)

    starts, parts = range(0, mesh.pieces, step), list[_Integrals]()
    for first in range(0, len(starts), 128):
        parts += map_threads(integrate, starts[first : first + 128])
        parts = [_Integrals(*(np.sum(terms, axis=0) for terms in zip(*parts, strict=True)))]
    return parts[0]


def solve_low_rank(
    pdf: Pdf, pilot: Pilot, factor: Cholesky, mesh: Mesh, target: Target, periods: Floats
) -> MeshSolution:
    # The pilot's marginal density saves a sweep, unless the full mesh shows that it was off.
    pilot_weights = pilot.mesh.rule()[1]
    assumed = factor.rows @ pilot_weights
    sums, load, gram, squares = _sweep(pdf, pilot, factor, mesh, target, assumed)
    if np.abs((sums - assumed) @ factor.rows) @ pilot_weights > 1e-13:
        sums, load, gram, squares = _sweep(pdf, pilot, factor, mesh, target, sums)
    mass = sums @ sums
    offset = sums @ load / mass
    load = load - offset * sums
    coefficients = woodbury(gram, load, periods)
    heights = per_margin(coefficients @ factor.rows, _marginal(sums, factor.rows))

    # The residual is against the density itself and not its factor, at the pilot's nodes.
    equation = pilot.equation
    plain = per_margin((pilot.densities * pilot_weights).T, pilot.densities @ pilot_weights)
    remainders = (equation.deviations - offset - (periods[:, None] - 1) * heights) @ plain - heights
    residuals = pilot.mesh.by_piece(np.abs(remainders) / equation.scale)[:, pilot.core].max(axis=(1, 2), initial=0)
    moments = Moments(float(equation.mean + offset), float(squares / mass - offset**2), float(load @ load / mass))
    errors = coefficients @ (load - gram @ load) / mass
    # A very heavy tail has part of its variance where the factor has lost its digits. The pilot has no factor.
    lost = per_margin(1e-14 * np.sqrt(mass * pilot.densities.diagonal()), pilot.densities @ pilot_weights).clip(max=1)
    if (equation.margins * lost * equation.deviations) @ equation.deviations > 1e-10 * equation.moments.variance:
        moments = equation.moments._replace(mean=moments.mean)
        errors = equation.errors(pilot.solve(periods).heights)
    method = "pivoted Cholesky with Woodbury"
    return MeshSolution(pilot.mesh, heights, moments, errors, residuals, float(mass), method, rank=len(factor.pivots))


def choose_products(pdf: Pdf, pilot: Pilot, mesh: Mesh, periods: Floats, tolerance: float) -> Products:
    """On as many nodes as `mesh` has: nested if there are many, and if they match direct ones on a small trial."""
    check_room(mesh.size, periods)
    base = pilot.mesh.refined()
    divisible = pilot.core[pilot.mesh.owners(base)] & (base.widths > 1e4 * NARROWEST)
    if mesh.size > 3 * base.size and divisible.any():
        trial = nested_products(pdf, base, divisible, 2 * base.size)
        sizes = 1 + pilot.sizes.mean(axis=1)[pilot.mesh.owners(trial.mesh)]
        vectors = np.array([np.ones(trial.mesh.size), trial.mesh.by_node(sizes, 1)])
        exact = direct_products(pdf, trial.mesh).integrate(vectors)
        importance = trial.mesh.by_node(pilot.importance[pilot.mesh.owners(trial.mesh)], 1)
        if (np.abs(trial.integrate(vectors) - exact) <= np.minimum(tolerance / 10 / importance, 1e-3) * exact).all():
            check_memory(mesh.size * (50 + 10 * len(periods)), f"Solving on {mesh.size:,} nodes", "Give fewer nodes.")
            return nested_products(pdf, base, divisible, mesh.size)
    if mesh.size > _MOST_DIRECT:
        raise DataError(
            "The density is not of low rank, nor smooth enough away from x = y, so each iteration on "
            f"{mesh.size:,} nodes would call it {mesh.size**2 / 2:.0e} times. Leave out nodes, or give at most "
            f"{_MOST_DIRECT:,}."
        )
    return direct_products(pdf, mesh)


def solve_matrix_free(
    products: Products, pilot: Pilot, target: Target, periods: Floats, tolerance: float, guess: Floats | None
) -> MeshSolution:
    mesh = products.mesh
    equation, mass = pose_matrix_free(products, target, mesh.by_node(pilot.importance[pilot.mesh.owners(mesh)], 1))
    guess = None if guess is None else guess * (equation.margins > 0)
    answer = iterate(equation, periods, tolerance, slack=np.inf, guess=guess)
    errors = equation.errors(answer.heights)
    method = "matrix-free conjugate gradients"
    return MeshSolution(
        mesh, answer.heights, equation.moments, errors, answer.residuals, mass, method, answer.iterations
    )


def pose_matrix_free(products: Products, target: Target, importance: Floats | float = 1.0) -> tuple[Equation, float]:
    """The equation on their mesh, and the density's integral."""
    (claims, weights), marginal = products.mesh.rule(), products.marginal

    def expect(vectors: Floats) -> Floats:
        return per_margin(products.integrate(vectors), marginal)

    mass = float(marginal @ weights)
    margins = marginal * weights / mass
    mean, deviations = centre(margins, checked_target(target, claims, margins > 0))
    return Equation(expect, margins, mean, deviations, expect(deviations[None])[0], importance), mass
