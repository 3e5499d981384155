"""The distribution of a period's total in each class, from those of the number of claims and of their sizes.

A total is the sum of the claims that lie on atoms, such as the limit, and of the others. The first sum's values are
listed. The second is found by FFT on lattices, each eight times as coarse as the one before, and read on the finest
that reaches far enough.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import gammaln, xlog1py, xlogy

from fastcred.fredholm.density.mesh import ORDER, TO_SERIES, WEIGHTS, nodes_of
from fastcred.fredholm.discrete.compound import Compound
from fastcred.fredholm.memory import check_memory
from fastcred.fredholm.mixture.layout import Layout, Shape, divided, rough_pieces
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.threads import stream_ahead, thread_count
from fastcred_kernels.fredholm.totals import compound_transform, spread_on_lattice

_RATIO, _MOST_LEVELS, _MOST_BREAKS, _MOST_PIECES = 8, 24, 100, 2000
#: The probabilities of the smallest and of the largest totals that are left out.
_SMALLEST, _LARGEST = 1e-9, 1e-12


class Totals:
    def __init__(self, shares: Floats, counts: Floats, sizes: Layout, *, by_count: bool) -> None:
        """`counts` has each class's probabilities of 0, 1, 2 ... claims. `sizes` has a row for each, or one for all."""
        self.shares, self.counts, self.sizes = shares, counts, sizes
        self.has_lattice = bool(sizes.masses.sum() > 1e-14)
        #: By class, number of claims if that is observed, sum on atoms, and number of other claims: the probability.
        self.atoms, self.chances = self._split(by_count)
        self.frequencies = counts @ np.arange(counts.shape[1])
        #: The probabilities of the sizes of all the portfolio's claims.
        self.pooled = (shares * self.frequencies if len(sizes.masses) > 1 else np.ones(1)) @ sizes.probabilities[:, 0]
        self.pooled /= self.pooled.sum()

    def lay_out(self, mesh: "TotalsMesh", points: int) -> Layout:
        """`points` is the size of each lattice."""
        nodes, shared = nodes_of(mesh.edges[:-1], mesh.edges[1:]).ravel(), len(self.sizes.masses) == 1
        classes, listed, atoms, numbers = self.chances.shape
        room = (10 * classes * listed + 4 * atoms) * len(nodes) + 14 * points * thread_count()
        check_memory(room, "The lattice of totals", "Give fewer nodes, or a larger tolerance.")
        rests = nodes - self.atoms[:, None]
        levels = np.where(rests > 0, np.searchsorted(mesh.tops, rests), -1)

        def densities(task: tuple[int, int]) -> Floats:
            """What one lattice adds at the nodes, for all classes or for the one that has these sizes."""
            (level, row), (atom, node) = task, np.nonzero(levels == task[0])
            step, chances = mesh.tops[level] / points, self.chances if shared else self.chances[row : row + 1]
            # Damping keeps large totals from wrapping round onto small ones, but it magnifies rounding in the tail.
            damping = np.exp(np.arange(points + 1) * ((-10 if mesh.tops[level] < 2 * mesh.usual else -5) / points))
            lattice, series = np.zeros(points + 2), self.sizes.masses[row, 0] / WEIGHTS @ TO_SERIES
            total = self.sizes.masses[row].sum() or 1
            spread_on_lattice(frozen(self.sizes.edges / step), frozen(series / total), lattice)
            single = frozen(fft.rfft(lattice[:-1] * damping, 3 * points))
            first, way = mesh.places(rests[atom, node], step, points)
            weights = np.array([(1 - way) / damping[first], way / damping[first + 1]]) / step
            out, found = np.empty_like(single), np.zeros((len(chances), listed, len(nodes)))

            def read(number_chances: Floats, wanted: Any = slice(None)) -> Floats:
                compound_transform(frozen(number_chances), single, out)
                sums, at = fft.irfft(out, 3 * points, overwrite_x=True), first[wanted]
                return (sums[at] * weights[0, wanted] + sums[at + 1] * weights[1, wanted]).clip(0)

            # Whichever needs fewer transforms: one for each number of claims, or one for each mix of numbers.
            used = np.unique(atom)
            powers = np.array(list(map(read, np.eye(numbers)))) if numbers <= found[..., 0].size * len(used) else None
            for each, wanted in ((each, atom == each) for each in used):
                mixes = chances[:, :, each].reshape(-1, numbers)
                added = np.array([read(mix, wanted) for mix in mixes]) if powers is None else mixes @ powers[:, wanted]
                found[..., node[wanted]] += added.reshape(len(chances), listed, -1)
            return found

        tasks = list(itertools.product(np.unique(levels[levels >= 0])[::-1].tolist(), range(len(self.sizes.masses))))
        masses = np.zeros((classes, listed, len(nodes)))
        for (_, row), found in zip(tasks, stream_ahead(densities, tasks), strict=True):
            masses[row : row + len(found)] += found
        masses = masses.reshape(classes, listed, -1, ORDER) * np.outer(np.diff(mesh.edges), WEIGHTS / 2)
        return Layout(mesh.edges, masses, self.atoms, self.chances[..., 0], points * len(mesh.tops))

    def _split(self, by_count: bool) -> tuple[Floats, Floats]:
        counts, sizes, most = self.counts, self.sizes, self.counts.shape[1]
        on_atoms = sizes.chances[:, 0].sum(axis=1, keepdims=True).clip(max=1) if self.has_lattice else np.ones((1, 1))
        others, splits = np.arange(most if self.has_lattice else 1), list[Floats]()
        left = self.shares @ counts.sum(axis=1)
        for number in range(most):  # on atoms: given all the claims, it is binomial
            rest = others[: most - number]
            logs = gammaln(number + rest + 1) - gammaln(number + 1) - gammaln(rest + 1) + xlogy(number, on_atoms)
            splits.append(counts[:, number + rest] * np.exp(logs + xlog1py(rest, -on_atoms)))
            left -= (share := self.shares @ splits[-1].sum(axis=1))
            if left < 1e-12 and (share < 1e-15 or not on_atoms.any()):
                break
        chances = sizes.chances[:, 0] + 1e-300
        given = (chances / chances.sum(axis=1, keepdims=True), sizes.atoms) if len(sizes.atoms) else ([1], [0])
        numbers = np.arange(len(splits), dtype=np.float64)
        listing = Compound(self.shares, numbers, np.ones((len(counts), len(splits))), *given)
        (pairs, sums), values = listing.joint, listing.totals[0]
        shape = (len(counts), most if by_count else 1, len(values.values), len(others))
        check_memory(2 * math.prod(shape), "Listing the totals", "Use fewer sizes, or rate on the amounts.")
        found, places = np.zeros(shape), values.find(pairs.amounts)
        for number, split in enumerate(splits):
            own, rest = pairs.counts == number, others[: split.shape[1]]
            found[:, (number + rest) * by_count, places[own, None], rest] += sums[:, own, None] * split[:, None]
        return values.values, found


class TotalsMesh:
    """The lattices' ends, and the pieces on which they are read."""

    def __init__(self, totals: Totals, marks: Floats) -> None:
        sizes, shares, order = totals.sizes, totals.shares, np.argsort(totals.sizes.claims)
        claims, pooled = sizes.claims[order], totals.pooled[order]
        smooth = np.cumsum(pooled * (order < len(order) - len(sizes.atoms)))
        smallest = claims[np.searchsorted(smooth, _SMALLEST * smooth[-1])]
        largest = claims[::-1][np.searchsorted(np.cumsum(pooled[::-1]), _LARGEST)]
        most = int((np.cumsum((shares @ totals.counts)[::-1]) > _LARGEST).sum())
        means = sizes.probabilities[:, 0] @ sizes.claims
        mean = max(pooled @ claims, means[shares > _LARGEST].max() if len(means) > 1 else 0)
        spread = np.sqrt(pooled @ np.minimum(claims, largest) ** 2)
        reach = min(most * sizes.edges[-1], largest + most * mean + 8 * np.sqrt(most) * spread)
        self.usual, self.atoms = float((shares @ totals.frequencies + 1) * mean), totals.atoms
        # The density of a sum jumps or bends at sums of the sizes at which their own does.
        narrow = sizes.edges[1:][np.diff(sizes.edges) < 1e-8 * sizes.edges[1:]]
        inner = (narrow > sizes.edges[0] * (1 + 1e-4)) & (narrow < sizes.edges[-1] * (1 - 1e-4))
        special = np.r_[sizes.edges[[0, -1]], narrow[inner]]
        special = _apart(special[(special > smallest / 2) & (special < reach)], 1e-6)
        breaks = np.r_[0, special]
        for _ in range(4):
            sums = _apart(np.r_[breaks, np.add.outer(breaks, special).ravel()], 1e-9)
            breaks = sums if len(sums) < _MOST_BREAKS else breaks
        self.breaks, unit = np.r_[breaks, np.inf], special[-1] if len(special) else reach
        first, last = (int(np.ceil(np.log(end / unit) / np.log(_RATIO) - 1e-9)) for end in (2 * smallest, reach))
        self.tops = unit * float(_RATIO) ** np.arange(max(first, last - _MOST_LEVELS), last + 1)
        likely = self.atoms[1:][shares @ totals.chances[:, :, 1:].sum(axis=(1, 3)) > 1e-9, None]
        steps = np.outer(self.tops, [0.25, 0.5, 1]).ravel()
        edges = np.r_[np.outer(self.tops, np.arange(2, 17) / 16).ravel(), (likely + steps[steps < unit / 2]).ravel()]
        edges = _apart(np.r_[edges, np.add.outer(np.r_[0, likely[:, 0]], breaks).ravel(), reach], 1e-10)
        exact = np.r_[self.atoms, marks, lowest := max(sizes.edges[0], 0)]
        edges = np.union1d(edges[np.abs(edges[:, None] - exact).min(axis=1) > 1e-10 * edges], exact)
        self.edges = edges[(edges >= lowest) & (edges <= reach * (1 + 1e-9))]

    def places(self, sums: Floats, step: float, points: int) -> tuple[Array, Floats]:
        """For each sum: the first of two lattice points that lie between the same breaks, and the way from it."""
        after = np.searchsorted(self.breaks, sums)
        lowest, highest = np.ceil(self.breaks[after - 1] / step - 1e-6) + 1, self.breaks[after] / step + 1e-6 - 2
        first = np.maximum(np.minimum(sums / step, highest), lowest).clip(max=points - 1).astype(int)
        return first, sums / step - first

    def refine(self, shares: Floats, layout: Layout, shapes: Sequence[Shape], goal: float) -> None:
        """Split the pieces that proved rough, where the lattice is fine enough to tell more."""
        masses, lows, highs = layout.masses.sum(axis=1), self.edges[:-1], self.edges[1:]
        rough = rough_pieces(shares, masses, nodes_of(lows, highs), shapes, goal) & (shares @ masses.sum(2) > 1e-10)
        rests = highs - self.atoms[np.searchsorted(self.atoms, lows, "right") - 1]
        rough &= (highs - lows > 128 * rests * len(self.tops) / layout.lattice) & (len(lows) < _MOST_PIECES)
        self.edges = divided(self.edges, np.where(rough, 4, 1))


def _apart(values: Floats, least: float) -> Floats:
    """In order, without those that are within this share of the next."""
    values = np.unique(values)
    return values[np.diff(values, append=np.inf) > least * values]
