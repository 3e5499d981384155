"""A block's claims as totals for each period, and with a cap on each single claim."""

from dataclasses import replace

import numpy as np

from fastcred.core.block import Block, SingleClaims
from fastcred.core.outline import Outline
from fastcred.support.arrays import Array, Floats, frozen, offsets_of
from fastcred.support.errors import DataError
from fastcred_kernels.covariances import add_items


def totals_of(block: Block) -> Floats:
    """By row: the period's total claims."""
    return frozen(block.values if block.are_totals else block.values * block.weight, np.float64)


def with_totals(block: Block, claims: Floats, weight: Array | None) -> Block:
    return replace(block, values=claims, are_totals=True, given_weight=weight, known_experience=None)


def single_claims_of(block: Block) -> SingleClaims:
    assert block.single_claims is not None
    return block.single_claims


def require_single_claims(outline: Outline, user: str) -> None:
    if not outline.has_single_claims:
        raise DataError(
            f"{user} needs the single claims, and this panel has none. "
            "Give their table with single_claims= (--single-claims in the command)."
        )


def capped(cap: float | None, block: Block) -> Block:
    """The block with each single claim counted up to the cap."""
    if cap is None:
        return block
    (offsets, sizes), totals, parts = single_claims_of(block), totals_of(block), block.parts
    above = frozen(np.maximum(sizes - cap, 0.0))
    if parts is not None and "listed" in parts.columns:
        left = block.by_part(totals, "claims") - add_by_row(offsets_of(parts.columns["listed"]), above)
        parts = parts.changed(claims=parts.shares_of(left))
    # Where the two tables disagree, the excess must not take a total below zero.
    totals = frozen(totals - np.minimum(add_by_row(offsets, above), np.maximum(totals, 0.0)))
    claims = SingleClaims(offsets, frozen(np.minimum(sizes, cap)))
    return replace(with_totals(block, totals, block.given_weight), single_claims=claims, parts=parts)


def add_by_row(offsets: Array, values: Floats) -> Floats:
    """The sum of each row's items, such as its single claims."""
    sums = np.empty(len(offsets) - 1)
    add_items(frozen(offsets), frozen(values), frozen(np.ones(len(sums))), sums)
    return sums
