"""Find where a density lives and where it bends or jumps, from its diagonal alone.

For a true joint density, √pdf(x, x) bounds the marginal density from above and shares its irregularities.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from fastcred.fredholm.density.chart import Chart
from fastcred.fredholm.density.mesh import NARROWEST, NODES, ORDER, TO_SERIES, Mesh, roughness
from fastcred.fredholm.density.pdf import Pdf, bad_density, ways_to_call
from fastcred.fredholm.inputs import Target, apply_target
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred_kernels.fredholm.densities import evaluate_pieces

#: What lies this far below the rarest claims of interest is left out.
MARGIN = 1e-12

_MOST_PIECES = 2_000
_PROBE_POINTS = 2_049
#: A hidden peak must lift the diagonal by this share to be told from noise.
_FAINTEST = 1e-7
_FLANKS = np.r_[0, np.outer([-1, 1], 0.25 ** np.arange(16)).ravel()]
_MOST_PEAKS, _STRETCH = 50, 1 << 16
# A jump can hide between a piece's last node and its edge, so the edges are sampled too.
_ENDS = np.array([-1, 1]) * (1 - 1e-13)
_TO_ENDS = TO_SERIES @ legendre.legvander(_ENDS, ORDER - 1).T


def find_density(function: Callable[..., Any], low: float, high: float) -> tuple[Pdf, Chart, Floats]:
    """How to call the density, its chart, and places that cover all of it that floats can show."""
    trial = Chart(low, high).claims(np.array([-0.7, 0.3, 1.1]))[0]
    for pdf in ways_to_call(function, trial):
        chart = Chart(low, high).with_powers(pdf.diagonal)
        places = _search(pdf, chart)
        if places is None:
            if pdf.agrees(trial, trial):
                break
            continue
        claims = chart.claims(_quantiles(places, _diagonal_root(pdf, chart, places), 9))[0]
        if not pdf.agrees(np.r_[claims, claims[1:], 0.0 * claims[:2]], np.r_[claims, claims[:-1], 0.0, claims[4]]):
            continue
        if low == -np.inf and high == np.inf:
            claims, slopes = chart.claims(places)
            first, middle, last = _quantiles(claims, np.nan_to_num(pdf.diagonal(claims), posinf=0) * slopes, 3)
            chart = replace(chart, centre=middle, unit=2 * (last - first) or abs(middle))
            first, last = chart.places(claims[[0, -1]])
            places = np.linspace(first, last, 2 * _PROBE_POINTS)
        return pdf, chart, places
    raise DataError(
        f"pdf(x, x) is not a positive number anywhere it was tried in ({low:g}, {high:g}), so the density does not "
        "integrate to 1 there, or is not positive semidefinite. Check the function, or give a finite support that "
        "fits closely around the claims."
    )


def first_mesh(
    pdf: Pdf, chart: Chart, places: Floats, peaks: Floats, target: Target, atom: bool, rarity: float, goal: float
) -> Mesh:
    """Pieces on which the diagonal and the target are polynomials, down to densities of `rarity`.

    `peaks` are places that the polynomials must fit too, though they may lie between the nodes.
    """
    at_peaks = _diagonal_root(pdf, chart, peaks) if len(peaks) else peaks
    # A peak may lie beyond all the places, and its flanks tell how far the mesh must reach.
    places = np.union1d(places, (peaks[:, None] + _FLANKS).clip(*chart.limits()))
    bound = _diagonal_root(pdf, chart, places)
    claims = apply_target(target, chart.claims(places)[0])
    known = np.isfinite(claims) & (np.abs(claims) < 1e150)
    # Sizes are judged where the claims are most common, because a heavy tail would swamp any average.
    common = known & (bound >= 0.01 * bound.max())
    typical = float(np.median(np.abs(claims[common]))) if common.any() else 0.0
    typical = typical or float(np.abs(claims[common]).max(initial=0)) or 1e-100
    sizes = 1 + np.abs(np.where(known, claims, 0)) / typical
    floor = rarity * min(bound.max(), 1.0)
    matters = np.flatnonzero((bound > MARGIN * floor / sizes / sizes) & (known | (bound > floor)))
    first, last = max(matters[0] - 1, 0), min(matters[-1] + 1, len(places) - 1)
    first, last = (end if known[end] else inner for end, inner in ((first, matters[0]), (last, matters[-1])))
    seeds = np.r_[np.linspace(places[first], places[last], 5), _quantiles(places, bound, 7)]
    modes = places[1:-1][(bound[1:-1] > 1.001 * np.maximum(bound[:-2], bound[2:])) & (bound[1:-1] > floor)]
    edges = np.unique(np.r_[seeds, modes[:50]].clip(places[first], places[last]))

    def rough(starts: Floats, stops: Floats) -> Array:
        spots = starts[:, None] + (stops - starts)[:, None] * ((np.r_[NODES, _ENDS] + 1) / 2)
        at, slopes = chart.claims(spots.ravel())
        diagonal = pdf(at, at[:, None])[:, 0]
        heights = (np.sqrt(diagonal) * slopes).reshape(spots.shape)
        weighted = heights * np.nan_to_num(apply_target(target, at) / typical, posinf=0, neginf=0).reshape(spots.shape)
        allowed = goal + chart.noise(spots)
        # The bound is loose in a far tail, and may be noise from underflow. The pilot sees to that part.
        scale = np.maximum(heights.max(axis=1), floor * max(1e-12 / rarity, 1))
        found = (_misfit(heights) > allowed * scale) | (
            _misfit(weighted) > allowed * np.maximum(np.abs(weighted).max(axis=1), scale)
        )
        piece, peak = np.nonzero((starts[:, None] <= peaks) & (peaks <= stops[:, None]))
        terms = legendre.legvander(2 * (peaks[peak] - starts[piece]) / (stops - starts)[piece] - 1, ORDER - 1)
        misses = np.abs((heights[piece, :ORDER] @ TO_SERIES * terms).sum(axis=1) - at_peaks[peak])
        found[piece[misses > (10 * allowed * scale)[piece]]] = True
        return found

    return Mesh(chart, _merge_small_pieces(_split(edges, rough), rough), atom)


def search_grids(pdf: Pdf, mesh: Mesh) -> Iterator[Floats]:
    """Ever closer places, over the mesh and then over all of the support, at which to look for missing mass."""
    for count in (1 << 14, 1 << 17) if type(pdf) is Pdf else (1 << 16, 1 << 19, 1 << 22):
        for ends in (mesh.edges[[0, -1]], mesh.chart.limits()):
            yield np.linspace(ends[0], ends[1], count)


def find_hidden_peaks(pdf: Pdf, mesh: Mesh, places: Floats, rarity: float, goal: float) -> Floats:
    """Those of the rising places at which the diagonal stands furthest above what the mesh's nodes make of it."""
    heights = _diagonal_root(pdf, mesh.chart, mesh.places().ravel()).reshape(-1, ORDER)
    scale = np.maximum(heights.max(axis=1), max(rarity, 1e-12))
    allowed = np.maximum(100 * (goal + mesh.chart.noise(mesh.places())), _FAINTEST) * scale
    allowed[mesh.widths <= NARROWEST] = np.inf
    series, excess = frozen(heights @ TO_SERIES), np.empty(len(places))
    for start in range(0, len(places), _STRETCH):
        part, out = frozen(places[start : start + _STRETCH]), excess[start : start + _STRETCH]
        evaluate_pieces(frozen(mesh.edges), series, part, out)
        inside = (part > mesh.edges[0]) & (part < mesh.edges[-1])
        limit = np.where(inside, allowed.take(np.searchsorted(mesh.edges, part) - 1, mode="clip"), scale[[0, -1]].max())
        out[:] = (_diagonal_root(pdf, mesh.chart, part) - np.where(inside, out, 0)) / limit
    tops = 1 + np.flatnonzero((excess[1:-1] > np.maximum(excess[:-2], 1)) & (excess[1:-1] >= excess[2:]))
    return places[tops[np.argsort(-excess[tops])[:_MOST_PEAKS]]]


def _misfit(heights: Floats) -> Floats:
    at_ends = np.abs(heights[:, :ORDER] @ _TO_ENDS - heights[:, ORDER:]).max(axis=1)
    return np.maximum(roughness(heights[:, :ORDER]), at_ends / 2)


def _split(edges: Floats, rough: Callable[[Floats, Floats], Array]) -> Floats:
    starts, stops = edges[:-1], edges[1:]
    while len(starts) and len(edges) < _MOST_PIECES:
        chosen = rough(starts, stops) & (stops - starts > NARROWEST)
        middles = (starts[chosen] + stops[chosen]) / 2
        edges = np.r_[edges, middles]
        starts, stops = np.r_[starts[chosen], middles], np.r_[middles, stops[chosen]]
    return np.unique(edges)


def _merge_small_pieces(edges: Floats, rough: Callable[[Floats, Floats], Array]) -> Floats:
    """Closing in on a jump leaves a ladder of ever smaller pieces, which one smooth piece a side can replace."""
    parity = idle = 0
    while idle < 2 and len(edges) > 4:
        inner = np.arange(1 + parity, len(edges) - 1, 2)
        needless = inner[~rough(edges[inner - 1], edges[inner + 1])]
        edges, parity, idle = np.delete(edges, needless), 1 - parity, 0 if needless.size else idle + 1
    return edges


def _diagonal_root(pdf: Pdf, chart: Chart, places: Floats) -> Floats:
    claims, slopes = chart.claims(places)
    diagonal = pdf.diagonal(claims)
    return np.sqrt(np.where((diagonal > 1e-290) & (diagonal < 1e290), diagonal, 0)) * slopes


def _quantiles(places: Floats, mass: Floats, count: int) -> Floats:
    running = np.cumsum(mass)
    return places[np.searchsorted(running, running[-1] * np.arange(1, count + 1) / (count + 1))]


def _search(pdf: Pdf, chart: Chart) -> Floats | None:
    """Look ever more closely until the density shows, then zoom in on it."""
    for count in (1 << 14, 1 << 18) if type(pdf) is Pdf else (1 << 15, 1 << 21):
        places = np.linspace(*chart.limits(), count)
        if (bound := _diagonal_root(pdf, chart, places)).any():
            break
        claims = chart.claims(places[:: count >> 12])[0]
        if ((diagonal := pdf.diagonal(claims)) < 0).any():
            at = np.nanargmin(diagonal)
            raise bad_density(claims[at], claims[at], diagonal[at])
    else:
        return None
    for _ in range(2):
        found = np.flatnonzero(bound)
        first, last = max(found[0] - 1, 0), min(found[-1] + 1, len(places) - 1)
        closer = np.linspace(places[first], places[last], max(_PROBE_POINTS, last - first + 1))
        if not (bound := _diagonal_root(pdf, chart, closer)).any():
            return None
        places = closer
    claims = chart.claims(places)[0]
    diagonal = pdf.diagonal(claims)
    if (diagonal < -1e-13 * diagonal[bound.argmax()]).any():
        at = np.nanargmin(diagonal)
        raise bad_density(claims[at], claims[at], diagonal[at])
    # A formula may overflow far out in a tail. That ends the range; if it cuts off any mass, the total tells.
    broken, peak = np.flatnonzero(~(np.abs(diagonal) < 1e290)), bound.argmax()
    first, last = broken[broken < peak].max(initial=-1) + 1, broken[broken > peak].min(initial=len(places))
    if bound[:first].sum() + bound[last:].sum() > 1e-6 * bound.sum() or last - first < 3:
        at = first - 1 if bound[:first].sum() > bound[last:].sum() or last == len(places) else last
        raise bad_density(claims[at], claims[at], diagonal[at])
    return places[first:last]
