"""Warnings that only pricing can find cause for. Each is given once, whichever thread meets it first."""

import threading
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcred.core.block import Block
from fastcred.ids.identity import describe_id
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import warn
from fastcred.support.wording import figure, first_few


class UnseenLabels:
    """Warns once if a contract has a label that the fit lacks, since a change of spelling looks just the same.

    It waits for such a contract, because the table of groups may hold labels that other fits will price.
    """

    def __init__(self, groups: pa.Table, missing: Mapping[str, Array], outcome: str) -> None:
        self.groups, self.outcome, self.first = groups, outcome, threading.Lock()
        self.unseen = {
            name: absent & np.asarray(pc.not_equal(groups[name], ""), bool)
            for name, absent in missing.items()
            if absent.any()
        }

    def check(self, group: Array) -> None:
        if self.first.locked():
            return
        for name, unseen in self.unseen.items():
            met = group[unseen[group]]
            if len(met) and self.first.acquire(blocking=False):
                labels = self.groups[name].take(np.unique(met)).unique().to_pylist()[:3]
                warn(
                    f"The fit has no data for some labels in column {name!r}, such as "
                    f"{first_few([repr(label) for label in labels])}. {self.outcome}"
                )


class NegativePremiums:
    """Warns if a best linear premium falls below zero, where the fit saw nothing that did."""

    def __init__(self, unexpected: bool, advice: str) -> None:
        self.unexpected, self.advice, self.first = unexpected, advice, threading.Lock()

    def check(self, block: Block, premium: Floats) -> None:
        if self.unexpected and premium.min(initial=0) < 0 and self.first.acquire(blocking=False):
            worst = int(premium.argmin())
            warn(
                f"Some premiums are negative, such as {figure(premium[worst])} for contract "
                f"{describe_id(block.ids, worst)}. {self.advice}"
            )
