"""The solver's f as a table, and the fit that prices a book from it. `Solutions.save` and `predict` make them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import add_by_row, require_single_claims, single_claims_of
from fastcred.core.outline import Outline
from fastcred.ids.identity import describe_id
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.observables import counts_of, require_counts
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.panel import Panel, store_of
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError, warn
from fastcred.support.wording import count_of, figure, first_few
from fastcred_kernels.fredholm.densities import look_up


@dataclass(frozen=True, eq=False)
class ClaimTable:
    """A function of a claim, in pieces. A value that has a probability of its own gets a very narrow piece."""

    edges: Floats
    #: By number of periods, number of claims and piece: a Legendre series, or NaN where no claim can lie.
    #: Unless f is rated on counts, one entry serves every number of claims.
    series: Floats
    #: By number of claims and piece: whether f may be off by more than a thousandth.
    doubtful: Array

    @classmethod
    def of(cls, edges: Floats, series: Floats, atoms: Floats, at_atoms: Floats, doubtful: Any = False) -> "ClaimTable":
        """`atoms` rise, and lie on `edges` or outside them. `doubtful` lists the pieces, and then the atoms."""
        gaps = np.diff(atoms, prepend=-np.inf, append=np.inf)
        gaps = np.minimum(gaps[:-1], gaps[1:]).clip(max=1e300 if len(atoms) > 1 else 1)
        # A claim may miss its value by rounding: by that of single precision, if nothing lies between the values.
        slack = 1e-12 * np.abs(atoms) + 1e-300 if len(edges) else 2e-7 * np.abs(atoms) + 1e-9 * gaps
        lows, highs = (atoms + side * np.minimum(slack, gaps / 100) for side in (-1, 1))
        for end, side in ((edges[:1], -1), (edges[-1:], 1)):  # an end of the support is found only to rounding
            edges = edges + side * 2e-11 * np.abs(edges) * np.isin(edges, np.setdiff1d(end, atoms))
        inside = np.searchsorted(lows, edges) > np.searchsorted(highs, edges)
        cuts = np.union1d(edges[~inside], np.r_[lows, highs])
        middles, pieces = cuts[:-1] / 2 + cuts[1:] / 2, series.shape[2]
        atom, piece = np.searchsorted(highs, middles), np.searchsorted(edges, middles) - 1
        source = np.where(np.searchsorted(lows, middles) > atom, pieces + atom, np.where(piece < pieces, piece, -1))
        listed = np.zeros((*series.shape[:2], pieces + len(atoms) + 1, series.shape[3] if pieces else 1))
        listed[:, :, :pieces], listed[:, :, pieces:-1, 0] = series[..., : listed.shape[3]], at_atoms
        listed[:, :, -1] = np.nan
        doubts = np.broadcast_to(doubtful, (series.shape[1], pieces + len(atoms)))
        return cls(cuts, listed[:, :, source], doubts[:, source] & (source >= 0))

    def unchecked(self, rows: Any, claims: Floats, counts: Any = None) -> tuple[Floats, int]:
        """The heights, with NaN where there is none, and the position of a doubtful one or else −1."""
        heights, listed = np.empty(len(claims)), self.series.shape[1]
        layers = np.broadcast_to(rows if listed == 1 else rows * listed, claims.shape)
        if counts is not None:
            layers = np.where((counts >= 0) & (counts < listed) & (counts % 1 == 0), layers + counts, -1)
        series = frozen(self.series.reshape(-1, *self.series.shape[2:]))
        table = frozen(self.edges), series, frozen(self.doubtful)
        return heights, look_up(*table, frozen(layers, np.int64), frozen(claims), heights)

    def at(self, rows: Any, claims: Floats, counts: Any = None, place: Any = lambda _: "") -> Floats:
        """`place` says where the claim at a position comes from."""
        heights, doubt = self.unchecked(rows, claims, counts)
        if np.isnan(heights).any():
            at = int(np.isnan(heights).argmax())
            behind = "" if counts is None else f" with a count of {counts[at]:g}"
            raise DataError(
                f"The amount {claims[at]:.12g}{behind}{place(at)} has no probability in the model, or too little for f "
                "to be found. Check it, cap the claims at the policy limit, or use a model that allows it."
            )
        if doubt >= 0:
            warn("rare-claim", "Some claims are so unlikely in the model that f is known there only roughly.")
        return heights


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SolvedFit(Fit):
    kind = "solved"
    title = "Optimal semilinear premium, solved for a model of the risks"

    collective_mean: float
    rated_on: str
    accuracy: float
    #: For each row of the table: the number of periods, and the premium to which the table's heights are added.
    periods: tuple[int, ...]
    _bases: Floats
    _table: ClaimTable

    def __repr__(self) -> str:
        return f"<{self.title}>"

    def _all_facts(self) -> Facts:
        return self._facts()

    def _facts(self) -> Facts:
        return [
            ("Collective mean", figure(self.collective_mean)),
            ("Rated on", self.rated_on),
            ("Numbers of periods", first_few(list(map(str, self.periods)))),
            ("Accuracy", f"{self.accuracy:.0e}"),
        ]

    def _tables(self, scene: Any) -> Any:
        raise DataError("A solution has no rating tables. Its saved file holds f as a table, and predict applies it.")

    def _checked(self, panel: Panel) -> Any:
        return store_of(panel)

    def _pricer(self, outline: Outline) -> Pricer:
        if self.rated_on == "single claims":
            require_single_claims(outline, "A solution that is rated on single claims")
        elif self.rated_on == "counts" and not outline.has_single_claims:
            require_counts(outline, "A solution that is rated on counts")
        return lambda block: {
            "premium": self.collective_mean + add_by_row(block.offsets, self._contributions(block, outline))
        }

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        def place(row: Any) -> str:
            return f" in contract {describe_id(block.ids, int(block.owner[row]))}"

        if block.given_weight is not None and (odd := np.flatnonzero(block.weight != 1)).size:
            raise DataError(
                f"A period{place(odd[0])} has the weight {block.weight[odd[0]]:g}, and a solution is for periods of "
                "weight 1. For other weights, fit OptimalSemilinear to the panel."
            )
        lengths = np.arange(block.lengths.max(initial=0) + 1)
        row_of = np.searchsorted(self.periods, lengths).clip(max=len(self.periods) - 1)
        known = (np.array(self.periods)[row_of] == lengths) | (lengths == 0)
        if not known.all() and (odd := np.flatnonzero(~known[block.lengths])).size:
            longest = int(block.lengths.max())
            raise DataError(
                f"Contract {describe_id(block.ids, int(odd[0]))} has {count_of(int(block.lengths[odd[0]]), 'period')}, "
                f"for which there is no solution. Solve with periods=range(1, {longest + 1}), or further."
            )
        rows = np.repeat(row_of[block.lengths], block.lengths)
        if self.rated_on != "single claims":
            counts = counts_of(block, outline.counts) if self.rated_on == "counts" else None
            return self._table.at(rows, block.ratio, counts, place)
        offsets, sizes = single_claims_of(block)
        owners = np.repeat(np.arange(block.rows), np.diff(offsets))
        added = add_by_row(offsets, self._table.at(rows[owners], sizes, None, lambda claim: place(owners[claim])))
        return added + ((self._bases - self.collective_mean) / self.periods)[rows]
