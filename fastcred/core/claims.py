"""A block's claims as totals for each period, and with a cap on each single claim."""

from dataclasses import replace

import numpy as np

from fastcred.core.block import Block, SingleClaims
from fastcred.core.outline import Outline
from fastcred.support.arrays import Array, Floats, frozen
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
    (offsets, sizes), excess, totals = single_claims_of(block), np.empty(block.rows), totals_of(block)
    add_items(offsets, frozen(np.maximum(sizes - cap, 0.0)), frozen(np.ones(block.rows)), excess)
    # Where the two tables disagree, the excess must not take a total below zero.
    block = with_totals(block, frozen(totals - np.minimum(excess, np.maximum(totals, 0.0))), block.given_weight)
    return replace(block, single_claims=SingleClaims(offsets, frozen(np.minimum(sizes, cap))))
