"""Evaluate a density's f between the nodes, and beyond them."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcred.fredholm.density.mesh import NARROWEST, ORDER, TO_SERIES, Mesh, nodes_of, roughness
from fastcred.fredholm.density.pdf import call_on_pairs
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
    #: None in a solution that an earlier release pickled.
    pdf: Callable[..., Any] | None = None

    def tabulated(self, curves: list["DensityCurve"]) -> tuple[Floats, ...]:
        """The arguments of `ClaimTable.of`. The pieces are cut until each is a polynomial in the claim itself."""
        far, chart = self.tails[1], self.tails[1].mesh.chart
        known = far.mesh.edges[(far.mesh.edges >= far.span[0]) & (far.mesh.edges <= far.span[1])]
        edges = chart.claims(np.union1d(known, self.tails[0].mesh.edges.clip(*far.span)))[0]
        edges = np.array([float(f"{edge:.10g}") for edge in edges])  # a jump is known to about twelve digits
        edges = np.union1d(edges, np.array([end for end in (chart.low, chart.high) if np.isfinite(end)]))
        for _ in range(12):
            nodes = nodes_of(edges[:-1], edges[1:])
            heights = np.array([curve.unchecked(nodes.ravel(), 2).reshape(nodes.shape) for curve in curves])
            rough = (roughness(heights) > self.flat + 1e-13 * np.abs(heights).max(axis=2)).any(axis=0)
            kept, edges = edges, np.union1d(edges, edges[:-1][rough] / 2 + edges[1:][rough] / 2)
            if not rough.any():
                break
        # A claim on an edge may belong to either side.
        atoms = np.union1d(kept[np.diff(kept, prepend=-np.inf) > 1e-10 * np.abs(kept)], [0.0] * far.mesh.atom)
        at_atoms = np.array([curve.unchecked(atoms, 2) for curve in curves])
        return kept, (heights @ TO_SERIES)[:, None], atoms, at_atoms[:, None]

    def unchecked(self, claims: Floats, depths: int = len(RARITIES)) -> Floats:
        heights = np.full(len(claims), np.nan)
        for depth in range(depths):
            for aside in (True, False):  # the side that a claim belongs to may have no probability
                if (missing := np.isnan(heights)).any():
                    curve, wanted = self.tails[depth], claims[missing]
                    wanted = _off_jumps(self.pdf, curve.mesh, wanted) if aside and self.pdf else wanted
                    heights[missing] = curve.at_claims(self.row, wanted, self.flat)
        return heights

    def __call__(self, claims: Floats) -> Floats:
        check_support(self.tails[0].mesh, claims)
        heights = self.unchecked(claims)
        if np.isnan(heights).any():
            raise DataError(
                f"The density is 0 at the claim {claims[np.isnan(heights).argmax()]:g}, or too small for f to be "
                "found there. Check the claim, or use a model that allows it."
            )
        return heights


def _off_jumps(pdf: Callable[..., Any], mesh: Mesh, claims: Floats) -> Floats:
    """A claim at the very edge of a piece may lie on a jump. Move it a little, to the side that has its density."""
    places = mesh.chart.places(claims.clip(mesh.chart.low, mesh.chart.high))
    after = np.searchsorted(mesh.edges, places).clip(1, mesh.pieces)
    close = np.minimum(np.abs(places - mesh.edges[after - 1]), np.abs(mesh.edges[after] - places)) <= 2 * NARROWEST
    if not (close := close & ~((claims == 0) & mesh.atom)).any():
        return claims
    distinct, back = np.unique(claims[close], return_inverse=True)
    sides = mesh.chart.claims(mesh.chart.places(distinct) + np.array([[-4], [4]]) * NARROWEST)[0]
    others = mesh.rule()[0][ORDER // 2 :: ORDER]
    own, *beside = (call_on_pairs(pdf, each, others) for each in (distinct, *sides))
    below, above = (np.nansum(np.abs(each - own) / (each + own + 1e-300), axis=1) for each in beside)
    moved = claims.copy()
    moved[close] = np.where(np.abs(below - above) < 1e-6, distinct, np.where(below < above, *sides))[back]
    return moved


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
