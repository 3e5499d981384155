"""A joint distribution given as a density."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastcred.fredholm.density.checks import check_mass, check_model
from fastcred.fredholm.density.curves import RARITIES, DensityCurve, PiecewiseCurve, TailSolutions, target_at
from fastcred.fredholm.density.given_functions import project_density
from fastcred.fredholm.density.mesh import NARROWEST, ORDER, Mesh
from fastcred.fredholm.density.pdf import Pdf
from fastcred.fredholm.density.pilot import Pilot, find_pilot
from fastcred.fredholm.density.quadrature import (
    MeshSolution,
    choose_products,
    find_cholesky,
    solve_low_rank,
    solve_matrix_free,
)
from fastcred.fredholm.equation import ROUNDING
from fastcred.fredholm.inputs import Target, as_count, as_floats
from fastcred.fredholm.memory import check_memory
from fastcred.fredholm.projection import Functions
from fastcred.fredholm.solution import Solution
from fastcred.fredholm.solver import Joint, check_room
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError
from fastcred.support.threads import serial_blas


@dataclass(frozen=True, eq=False, init=False)
class JointDensity(Joint):
    """The density of a contract's claims in two periods.

    Parameters
    ----------
    pdf : callable
        A function of two numbers x and y, symmetric in them.
    support : pair of float
        The least and the greatest claim. Either may be infinite, and the density may be singular at either.
    nodes : int, optional
        The least number of quadrature nodes for the optimal f. More are used if the tolerance of `solve` needs them.
    atom_at_zero : bool, default False
        Whether a claim can be exactly 0. Then pdf(0, 0) is the probability of no claim in either period, and
        pdf(0, y) that of none in the first, times the density of y in the second given that.

    Examples
    --------
    Exponential claims whose rate has a gamma distribution:

    >>> import fastcred as fc
    >>> density = fc.JointDensity(lambda x, y: 30 / (1 + x + y) ** 7, support=(0, float("inf")))
    >>> round(fc.solve(density, periods=2).premium([0.5, 1.5]), 6)
    0.5
    """

    pdf: Callable[..., Any]
    support: tuple[float, float]
    nodes: int | None
    atom_at_zero: bool

    def __init__(
        self, pdf: Callable[..., Any], support: Any, nodes: int | None = None, *, atom_at_zero: bool = False
    ) -> None:
        if not callable(pdf):
            raise DataError(f"pdf is a {type(pdf).__name__}. Give a function of (x, y), or use JointTable.")
        ends = as_floats(support, "support")
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise DataError(f"support is {support!r}. Give (low, high) with low below high, such as (0, np.inf).")
        if nodes is not None:
            nodes = as_count(nodes, "nodes")
            check_memory(nodes / 2, f"A mesh of {nodes:,} nodes", "Give fewer nodes, or leave them out.")
        # An end too large to subtract from is as good as infinite.
        low, high = np.where(np.abs(ends) > 1e150, np.copysign(np.inf, ends), ends).tolist()
        vars(self).update(pdf=pdf, support=(low, high), nodes=nodes, atom_at_zero=bool(atom_at_zero))

    def _solve(self, periods: Floats, target: Target, tolerance: float) -> list[Solution]:
        tried = np.unique(np.linspace(0, len(periods) - 1, 3).astype(int))
        pdf, pilot = self._pilot(target, periods[tried], RARITIES[0], tolerance)
        cut_off = check_model(pilot)
        check_room(pilot.mesh.size, periods)
        mesh = pilot.mesh.refined(self.nodes or 0)
        rough = pilot.solve(periods[tried]).heights
        if (factor := find_cholesky(pilot, tolerance)) is not None:
            outcome = solve_low_rank(pdf, pilot, factor, mesh, target, periods)
        else:
            products = choose_products(pdf, pilot, mesh, periods, tolerance)
            mesh = products.mesh
            guess = _interpolated(pilot.mesh, rough, mesh) if len(tried) == len(periods) else None
            outcome = solve_matrix_free(products, pilot, target, periods, tolerance / 2, guess)
        check_mass(outcome.mass)
        pieces = PiecewiseCurve(outcome.mesh, outcome.heights, pilot.core[pilot.mesh.owners(outcome.mesh)], pilot.faded)
        gaps = np.interp(periods, periods[tried], _disagreement(pilot, rough, outcome, periods, tried))
        # An iteration's residual is noise that adds up over t periods. A factor's is smooth, and is damped instead.
        accuracies = np.maximum(np.maximum(gaps, cut_off), outcome.residuals * (periods if factor is None else 1))
        anchor = _FirstResults.of(pilot, rough[0], max(1e-6, 100 * accuracies[0]))
        accuracies = np.maximum(accuracies, abs(outcome.mass - 1))
        tails = TailSolutions(pieces, partial(self._solve_rare, target, periods, tolerance, anchor))
        return [
            Solution(
                periods=int(t),
                mean_square_error=max(float(outcome.errors[row]), 0.0),
                method=outcome.method,
                residual=float(outcome.residuals[row]),
                accuracy=float(accuracies[row]),
                tolerance=tolerance,
                iterations=outcome.iterations,
                nodes=mesh.size,
                rank=outcome.rank,
                _moments=outcome.moments,
                _deviation=DensityCurve(
                    tails, row, (tolerance / (20 * t) + ROUNDING) * pilot.equation.spread, self.pdf
                ),
                _target=partial(target_at, target, pilot.mesh),
            )
            for row, t in enumerate(periods)
        ]

    def _project(self, periods: Floats, target: Target, tolerance: float, functions: Functions) -> list[Solution]:
        pilot_for = partial(self._pilot, periods=np.ones(1), rarity=RARITIES[0], tolerance=tolerance)
        return project_density(pilot_for, periods, target, tolerance, functions)

    def _pilot(self, target: Target, periods: Floats, rarity: float, tolerance: float) -> tuple[Pdf, Pilot]:
        if target is not None and not callable(target):
            raise DataError("target must be a function of the claim, for a density.")
        goal = max(tolerance / 10, 10 * ROUNDING)
        return find_pilot(self.pdf, self.support, self.atom_at_zero, target, periods, rarity, goal)

    def _solve_rare(
        self, target: Target, periods: Floats, tolerance: float, anchor: "_FirstResults", rarity: float
    ) -> PiecewiseCurve:
        """f further out in the tails, on those pieces where it can be vouched for."""
        with serial_blas():
            try:
                pilot = self._pilot(target, np.unique(periods[[0, -1]]), rarity, tolerance)[1]
            except DataError as error:
                raise DataError(
                    "A claim lies so far out that the density cannot be followed to it. Check the claims; if the "
                    "density's terms underflow or overflow there, add their logarithms instead."
                ) from error
            heights = pilot.solve(periods).heights
        anchor.check(pilot, heights[0])
        mesh = pilot.mesh
        allowed = 10 * (tolerance + ROUNDING * periods[:, None] + mesh.chart.noise(mesh.places()))
        resolved = (pilot.misfit(heights, periods) <= allowed).all(axis=0) | (mesh.widths <= NARROWEST)
        return PiecewiseCurve(mesh, heights, pilot.core & resolved, pilot.faded)


class _FirstResults(NamedTuple):
    """A few results of the first solve. A function that reads a global variable may give others later."""

    claims: Floats
    heights: Floats
    mean: float
    allowed: float

    @classmethod
    def of(cls, pilot: Pilot, heights: Floats, tolerance: float) -> "_FirstResults":
        equation = pilot.equation
        likeliest = np.argsort(pilot.mesh.by_piece(equation.margins).ravel())[-ORDER:]
        allowed = tolerance * equation.spread + 1e-12 * abs(equation.mean)
        return cls(pilot.mesh.rule()[0][likeliest], heights[likeliest], equation.mean, allowed)

    def check(self, pilot: Pilot, heights: Floats) -> None:
        now = PiecewiseCurve(pilot.mesh, heights[None], pilot.core).at_claims(0, self.claims, 0)
        if not np.abs(np.r_[now - self.heights, pilot.equation.mean - self.mean]).max() <= self.allowed:
            raise DataError("The density or the target has changed since it was solved. Solve it again.")


def _interpolated(coarse: Mesh, heights: Floats, mesh: Mesh) -> Floats:
    """Heights on one mesh, at the nodes of another."""
    pieces, places = PiecewiseCurve(coarse, heights, np.ones(coarse.pieces, bool)), mesh.places().ravel()
    carried = np.array([pieces.at_places(row, places.clip(*coarse.edges[[0, -1]])) for row in range(len(heights))])
    return np.column_stack([carried, pieces.at_zero]) if mesh.atom else carried


def _disagreement(pilot: Pilot, rough: Floats, outcome: MeshSolution, periods: Floats, tried: Array) -> Floats:
    """For each t that the pilot tried: the largest relative gap between its results and the final ones."""
    mesh, t, equation = outcome.mesh, periods[tried, None], pilot.equation
    size, smooth = equation.spread + abs(equation.mean), pilot.core & (pilot.mesh.widths > NARROWEST)
    fine = t * outcome.heights[tried]
    gaps = np.abs(fine - t * _interpolated(pilot.mesh, rough, mesh)) / (np.abs(fine) + size)
    at_nodes = gaps[:, mesh.by_node(smooth[pilot.mesh.owners(mesh)], True)].max(axis=1, initial=0)
    between_nodes = pilot.misfit(rough, t[:, 0])[:, smooth].max(axis=1, initial=0) * equation.spread / size
    squares = np.r_[outcome.moments[1:], outcome.errors[tried]] - np.r_[equation.moments[1:], equation.errors(rough)]
    in_moments = max(
        abs(outcome.moments.mean - equation.mean) / size,
        np.abs(squares).max() / (equation.moments.variance + equation.spread * size),
    )
    return np.maximum(np.maximum(at_nodes, between_nodes), in_moments)
