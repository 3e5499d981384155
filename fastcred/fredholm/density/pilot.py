"""Refine a mesh, by small dense solves, until the marginal density and f are polynomials on every piece."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from fastcred.fredholm.density.kinks import corrections
from fastcred.fredholm.density.mesh import NARROWEST, ORDER, WEIGHTS, Mesh, roughness
from fastcred.fredholm.density.pdf import Pdf
from fastcred.fredholm.density.survey import MARGIN, find_density, find_hidden_peaks, first_mesh, search_grids
from fastcred.fredholm.equation import ROUNDING, Equation, SolvedHeights, eliminate, per_margin, pose
from fastcred.fredholm.inputs import Target, checked_target
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError

_MOST_PIECES, _MOST_ROUNDS = 192, 60
#: A shortfall of mass above the first starts a search. A miss above the second is a fault of the model.
_MASS_SOUGHT, MASS_REFUSED = 1e-11, 1e-4


@dataclass(frozen=True, eq=False)
class Pilot:
    """The equation on a mesh that is small enough to hold its matrix."""

    mesh: Mesh
    #: pdf at each pair of nodes, and the matrix T that comes of it.
    densities: Floats
    conditional: Floats
    equation: Equation
    mass: float
    #: By piece: the error of a kink that could not be corrected. It is smooth, so no series shows it.
    bias: Floats
    #: The density of the place, down to which f is wanted.
    rarity: float

    @cached_property
    def density(self) -> Floats:
        """The marginal density of the place, by piece."""
        return self.mesh.by_piece(self.equation.margins) / (self.mesh.widths[:, None] * WEIGHTS / 2)

    @cached_property
    def core(self) -> Array:
        """By piece: whether its claims are common enough for f to be wanted, and so to be relied on."""
        return self.density.max(axis=1) >= self.rarity

    @property
    def faded(self) -> tuple[bool, bool]:
        """Whether the density has died away at each side of the core."""
        kept = self.density[self.core[:, None] & (self.density > 0)]
        return (bool(kept[0] < 1e-4), bool(kept[-1] < 1e-4)) if kept.size else (False, False)

    @cached_property
    def sizes(self) -> Floats:
        """The target's deviations in units of its spread, by piece."""
        return np.abs(self.mesh.by_piece(self.equation.deviations)) / self.equation.spread

    @cached_property
    def squares(self) -> Floats:
        """The density of the target's variance, as a share of it, by piece."""
        variance = self.equation.moments.variance / self.equation.spread**2
        return self.density * self.sizes * self.sizes / (variance or 1)

    @cached_property
    def importance(self) -> Floats:
        """By piece: 1 in the core, and outside it the most that an error in f can weigh in any result."""
        bearing = np.maximum(self.density * (1 + self.sizes) / self.rarity, self.squares)
        return bearing.max(axis=1).clip(1e-100, 1)

    def solve(self, periods: Floats) -> SolvedHeights:
        return eliminate(self.equation, self.conditional, periods)

    def misfit(self, heights: Floats, periods: Floats) -> Floats:
        """By t and piece: the relative error of a premium that comes of taking f for a polynomial."""
        shares = self.mesh.by_piece(heights) * periods[:, None, None]
        return roughness(shares) / (np.abs(shares).min(axis=2) + self.equation.spread)


def lay_out(pdf: Pdf, mesh: Mesh, target: Target, rarity: float) -> Pilot:
    claims, weights = mesh.rule()
    densities = pdf(claims, claims)
    conditional = densities * weights
    blocks = np.arange(ORDER * mesh.pieces).reshape(-1, ORDER)
    changes, bias = corrections(pdf, mesh, conditional.sum(axis=1))
    conditional[blocks[:, :, None], blocks[:, None, :]] += changes
    marginal = conditional.sum(axis=1)
    mass = float(marginal @ weights)
    if not 0 < mass < np.inf:
        raise wrong_mass(mass, mesh)
    per_margin(conditional.T, marginal)
    margins = marginal * weights / mass
    equation = pose(lambda vectors: vectors @ conditional.T, margins, checked_target(target, claims, margins > 0))
    return Pilot(mesh, densities, conditional, equation, mass, bias, rarity)


def find_pilot(
    function: Callable[..., Any],
    support: tuple[float, float],
    atom: bool,
    target: Target,
    periods: Floats,
    rarity: float,
    goal: float,
) -> tuple[Pdf, Pilot]:
    """A narrow class of risks can lie between all the nodes, so the search goes on for as long as mass is missing."""
    pdf, chart, places = find_density(function, *support)

    def attempt(peaks: Floats, goal: float) -> tuple[Floats, Mesh, Pilot]:
        mesh = first_mesh(pdf, chart, places, peaks, target, atom, rarity, goal)
        return peaks, mesh, refine(pdf, mesh, target, periods, rarity, goal)

    def follow(peaks: Floats) -> tuple[Floats, Mesh, Pilot] | None:
        """On a steep flank, the rounding of claims is noise that only a looser goal can pass over."""
        for looser in (1, 1e2, 1e4):
            with suppress(DataError):
                return attempt(peaks, looser * goal)
        return None

    peaks, mesh, pilot = attempt(np.empty(0), goal)
    for grid in chain([places], search_grids(pdf, mesh)):
        if len(hidden := find_hidden_peaks(pdf, mesh, grid, rarity, goal)):
            if (found := follow(np.r_[peaks, hidden])) is None:
                break  # their mass then counts against the accuracy
            if found[2].mass <= max(pilot.mass, 1) + MASS_REFUSED:  # or else a formula has gone wrong in a far tail
                peaks, mesh, pilot = found
        if 1 - pilot.mass <= _MASS_SOUGHT:
            break
    return pdf, pilot


def refine(pdf: Pdf, mesh: Mesh, target: Target, periods: Floats, rarity: float, goal: float) -> Pilot:
    """Stops short where more pieces would cost too much. The caller measures what has been reached."""
    if mesh.pieces > _MOST_PIECES:
        raise DataError(
            "The density or the target is too irregular to integrate: it has very many jumps, or noisy values. "
            "Raise the tolerance, or put the model on a grid and use JointTable."
        )
    pilot = lay_out(pdf, mesh, target, rarity)
    check_symmetry(pilot)
    for _ in range(_MOST_ROUNDS):
        mesh = pilot.mesh
        first, last = _needed_pieces(pilot)
        noise = mesh.chart.noise(mesh.places())
        splittable = mesh.widths > NARROWEST
        splittable[:first] = splittable[last:] = False
        excess = _density_excess(pilot, goal + noise) * splittable
        if excess.max() <= 1:
            allowed = goal + noise + ROUNDING * periods[:, None]
            excess = (pilot.misfit(pilot.solve(periods).heights, periods) / allowed).max(axis=0)
            excess *= pilot.core & splittable
        count = min(int((excess > 1).sum()), _MOST_PIECES - (last - first))
        if count == 0 and last - first == mesh.pieces:
            break
        parts = np.ones(mesh.pieces, int)
        parts[np.argsort(-excess * np.sqrt(pilot.density.max(axis=1) + rarity) * (excess > 1))[:count]] = 2
        mesh = Mesh(mesh.chart, mesh.edges[first : last + 1], mesh.atom).divided(parts[first:last])
        pilot = lay_out(pdf, mesh, target, rarity)
    return pilot


def _needed_pieces(pilot: Pilot) -> tuple[int, int]:
    """The range of pieces that bear on f in the core, or on the variance."""
    bearing = (pilot.density * (1 + pilot.sizes)).max(axis=1) > MARGIN * pilot.rarity
    needed = np.flatnonzero(bearing | (pilot.squares.max(axis=1) > 1e-15))
    return (int(needed[0]), int(needed[-1]) + 1) if needed.size else (0, pilot.mesh.pieces)


def _density_excess(pilot: Pilot, goal: Floats) -> Floats:
    """By piece: above 1 if the marginal density is not yet resolved."""
    density, highest = pilot.density, pilot.density.max(axis=1)
    first = density * pilot.mesh.by_piece(pilot.equation.deviations) / pilot.equation.spread
    # Gauss's rule integrates to twice the degree that it interpolates, so less is asked here than of f.
    allowed = 100 * goal
    excess = np.max(
        [
            10 * pilot.bias * pilot.importance,
            roughness(density) / np.maximum(highest, pilot.rarity),
            roughness(first) / np.maximum(np.abs(first).max(axis=1) + highest, pilot.rarity),
            roughness(pilot.squares) / np.maximum(pilot.squares.max(axis=1), 0.01),
        ],
        axis=0,
    )
    # A piece of the core must not reach out to where the mesh's own end is felt.
    straddles = pilot.core & (density.min(axis=1) < 1e-3 * pilot.rarity)
    return np.maximum(excess / allowed, 2.0 * straddles)


def check_symmetry(pilot: Pilot) -> None:
    claims, weights = pilot.mesh.rule()
    gaps = np.abs(pilot.densities - pilot.densities.T) * weights * weights[:, None]
    if gaps.sum() > 1e-9 * pilot.mass:
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise DataError(
            f"The density is not symmetric: pdf({claims[i]:.6g}, {claims[j]:.6g}) is {pilot.densities[i, j]:.9g}, "
            f"and {pilot.densities[j, i]:.9g} the other way round. Two periods of a contract must be alike: "
            "correct it, or use the average of pdf(x, y) and pdf(y, x)."
        )


def wrong_mass(mass: float, mesh: Mesh) -> DataError:
    atom = "" if mesh.atom else " If claims can be exactly 0, see atom_at_zero."
    return DataError(
        f"The density integrates to {mass:.6g}, not 1, on the support ({mesh.chart.low:g}, {mesh.chart.high:g}). "
        f"Check its constant factor, that the support holds all the claims, and that no class of risks is too "
        f"narrow to be found.{atom}"
    )
