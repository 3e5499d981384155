"""Evaluate a density's f between the nodes, and beyond them."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcred.fredholm.density.mesh import NARROWEST, TO_SERIES, Mesh
from fastcred.fredholm.inputs import Target, checked_target
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred_kernels.fredholm.densities import evaluate_pieces

#: The first solve covers claims down to the first of these densities. Rarer ones are solved for when asked about.
RARITIES = (1e-8, 1e-20, 1e-45, 1e-100)


class PiecewiseCurve:
    """A polynomial on each trusted piece, for each t. NaN elsewhere."""

    def __init__(self, mesh: Mesh, heights: Floats, trusted: Array, faded: tuple[bool, bool] = (False, False)) -> None:
        """`faded` says at which sides the density dies away, as against stopping short."""
        self.mesh, self.faded = mesh, faded
        by_piece = mesh.by_piece(heights).copy()
        # A polynomial would overshoot at a jump, so the piece that holds one takes the height of one side.
        # That must be a side with some probability: the others have a height of exactly 0.
        jumps = np.flatnonzero(mesh.widths <= NARROWEST)
        by_piece[:, jumps] = by_piece[:, jumps, (by_piece[0, jumps] != 0).argmax(axis=1), None]
        self.series = np.where(trusted[:, None], by_piece @ TO_SERIES, np.nan)
        self.at_zero = heights[:, -1].copy()
        self.span = mesh.edges[trusted.argmax()], mesh.edges[mesh.pieces - trusted[::-1].argmax()]

    def at_places(self, row: int, places: Floats) -> Floats:
        heights = np.empty(len(places))
        evaluate_pieces(frozen(self.mesh.edges), frozen(self.series[row]), frozen(places), heights)
        return heights

    def at_claims(self, row: int, claims: Floats, flat: float) -> Floats:
        """Towards a finite end, f is continued as a constant once it changes by less than `flat`."""
        chart = self.mesh.chart
        places = chart.places(claims.clip(chart.low, chart.high))
        heights = self.at_places(row, places)
        if np.isnan(heights).any():
            for end, edge, faded, inward in zip((chart.low, chart.high), self.span, self.faded, (1, -1), strict=True):
                outer, inner = self.at_places(row, edge + inward * np.array([NARROWEST / 4, 1]))
                if faded and np.isfinite(end) and abs(outer - inner) <= flat:
                    heights[inward * (places - edge) <= 0] = outer
        if self.mesh.atom:
            heights[claims == 0] = self.at_zero[row]
        return heights


class TailSolutions:
    """Solutions for ever rarer claims. A claim's f comes from the first that covers it, whatever else is asked."""

    def __init__(self, first: PiecewiseCurve, solve_for: Callable[[float], PiecewiseCurve]) -> None:
        self._found, self._solve_for = [first], solve_for
        self._lock = threading.Lock()

    def __getitem__(self, depth: int) -> PiecewiseCurve:
        with self._lock:
            while len(self._found) <= depth:
                self._found.append(self._solve_for(RARITIES[len(self._found)]))
        return self._found[depth]

    def __reduce__(self) -> tuple[Any, ...]:
        return TailSolutions, (self._found[0], self._solve_for)


@dataclass(frozen=True, eq=False)
class DensityCurve:
    tails: TailSolutions
    row: int
    flat: float

    def __call__(self, claims: Floats) -> Floats:
        check_support(self.tails[0].mesh, claims)
        heights = self.tails[0].at_claims(self.row, claims, self.flat)
        for depth in range(1, len(RARITIES)):
            if (missing := np.isnan(heights)).any():
                heights[missing] = self.tails[depth].at_claims(self.row, claims[missing], self.flat)
        if np.isnan(heights).any():
            raise DataError(
                f"The density is 0 at the claim {claims[np.isnan(heights).argmax()]:g}, or too small for f to be "
                "found there. Check the claim, or use a model that allows it."
            )
        return heights


def check_support(mesh: Mesh, claims: Floats) -> None:
    low, high = mesh.chart.low, mesh.chart.high
    inside = ((claims >= low) & (claims <= high) & np.isfinite(claims)) | ((claims == 0) & mesh.atom)
    if not inside.all():
        raise DataError(
            f"The claim {claims[inside.argmin()]:g} is outside the support ({low:g}, {high:g}). "
            "Check the claim, or widen the support."
        )


def target_at(target: Target, mesh: Mesh, claims: Floats) -> Floats:
    check_support(mesh, claims)
    return checked_target(target, claims)
