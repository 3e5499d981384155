"""The built-in factor `tenure`: the periods since a contract joined."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.outline import TENURE, FactorLabels, Outline
from fastcred.core.timeline import Timeline
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.tariff.relativities import Relativities

#: The last is for contracts of the fit's first period, which joined at a time that the data do not show.
LABELS = ("0", "1", "2", "3 or more", "there from the start")
LONGEST, FROM_THE_START = 3, 4


def labels() -> FactorLabels:
    return FactorLabels(pa.array(LABELS, pa.large_string()), False)


def with_tenure(timeline: Timeline, block: Block, outline: Outline) -> Block:
    """The block with the factor, for its rows and for the period priced. A contract with no rows joins then."""
    priced, keys = timeline.priced_for(block, outline), timeline.by_row(block, outline, lambda keys: keys)
    joined, present = np.full(block.contracts, priced), block.lengths > 0
    if block.rows:
        joined[present] = np.minimum.reduceat(keys, block.offsets[:-1][present])

    def codes(periods: Floats, since: Floats) -> Array:
        tenure = np.clip(np.rint((periods - since) / timeline.step), 0, LONGEST)
        return frozen(np.where(since < timeline.first + timeline.step / 2, FROM_THE_START, tenure), np.int32)

    return replace(
        block,
        factors={**block.factors, TENURE: codes(keys, joined[block.owner])},
        next_factors={**block.next_factors, TENURE: codes(priced, joined)},
    )


def look_up(factor: Relativities) -> tuple[Floats, Array]:
    """As the factor's own. A tenure that no contract had yet is rated as those that were there from the start."""
    relativities, unseen = factor.look_up(labels())
    return np.where(unseen, relativities[FROM_THE_START], relativities), unseen
