"""Warnings that only pricing can find cause for: of unknown labels, and of functions that do not suit the data."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Totals, together
from fastcred.models.shared.floor import FlooredFit, Formula
from fastcred.models.shared.histogram import Range
from fastcred.models.shared.observables import Observable
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import Note, warn
from fastcred.support.wording import figure, first_few

#: Sizes are binned in quarters of a doubling, this far on each side of the average.
_SIZE_STEPS = 80
#: The shares of the contracts that count as small and as large, and the gap between them that matters.
_SMALL, _LARGE, _LEAST_BIAS = 0.2, 0.05, 0.1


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
                    "unseen-label",
                    f"The fit has no data for some labels in column {name!r}, such as "
                    f"{first_few([repr(label) for label in labels])}. {self.outcome}",
                )


def review_functions(
    fit: FlooredFit, outline: Outline, functions: Sequence[Observable], given: Sequence[Observable]
) -> Estimation[tuple[str, ...]]:
    """Notes on a fit that rates on `functions`. `given` has the functions and the target as the user wrote them."""
    caps = [part for part in given if str(part.definition).startswith("cap:") and not part.is_open_cap]
    reviews: dict[str, Estimation[object]] = {str(cap): _note_idle_cap(cap, outline.counts) for cap in caps}
    bent = [part for part in functions if part.source != "claims" and part.definition != "identity"]
    if bent and fit.portfolio.weighted:
        reviews["sizes"] = _note_size_bias(fit, outline, bent)
    return tuple(filter(None, (yield from together(reviews)).values()))


def _measure(cap: Observable, counts: str | None, block: Block) -> Range:
    return Range.of(cap.arguments(block, counts))


def _note_idle_cap(cap: Observable, counts: str | None) -> Estimation[str | None]:
    return idle_cap(cap, (yield partial(_measure, cap, counts)).greatest)


def idle_cap(cap: Observable, greatest: float) -> str | None:
    """A note, if this function is a cap above the greatest value that it meets."""
    name, _, limit = str(cap.definition).partition(":")
    if name != "cap" or not np.isfinite(greatest) or float(limit) <= greatest:
        return None
    what = {"ratio": "ratio", "count": "count per unit of weight", "claims": "single claim"}[cap.source]
    advice = "Give a lower cap."
    if cap.source == "ratio":
        advice = (
            "It applies to claims per unit of weight: give it in that unit, or cap each single claim, as "
            f"Semilinear does with 'claims:{cap}'."
        )
    return Note(
        "idle-cap", f"The function {cap} caps nothing, since the greatest {what} is {figure(greatest)}. {advice}"
    )


@dataclass(frozen=True, eq=False)
class _SizeSums(Totals):
    #: By bin of size: the contracts, Σ W × linear premium, Σ W × gap from that premium, and the squares of the last.
    sums: Floats


def _sum_by_size(formula: Formula, block: Block) -> _SizeSums:
    """Beside a premium that is linear in the target, which has no bias by size and less noise than the claims."""
    portfolio, present = formula.fit.portfolio, block.lengths > 0
    weight, mean, _ = formula.fit._forecasts().applied_to(formula.outline.counts, block).experience.select(present)
    prior, between = formula.without_history(block)[present], max(portfolio.between_variance, 0.0)
    factor = weight * between / (weight * between + portfolio.within_variance) if between else 0.0
    linear = weight * (prior + factor * (mean - prior))
    gaps = weight * formula(block)[present] - linear
    sizes = np.log2(weight / block.lengths[present] * (portfolio.observations / portfolio.weight))
    bins = np.rint(4 * sizes).clip(-_SIZE_STEPS, _SIZE_STEPS).astype(np.int64) + _SIZE_STEPS
    return _SizeSums(np.array([np.bincount(bins, part, 2 * _SIZE_STEPS + 1) for part in (None, linear, gaps, gaps**2)]))


def _note_size_bias(fit: FlooredFit, outline: Outline, bent: Sequence[Observable]) -> Estimation[str | None]:
    """A large contract's ratio is steady and a small one's is not, so a bent function has another mean for each."""
    if fit.portfolio.observations <= fit.portfolio.contracts:
        return None
    sums = (yield partial(_sum_by_size, Formula(fit, outline))).sums
    ends = [np.cumsum(part, axis=1) for part in (sums, sums[:, ::-1])]
    contracts, linear, gaps, squares = np.transpose(
        [end[:, np.searchsorted(end[0], share * end[0, -1])] for end, share in zip(ends, (_SMALL, _LARGE), strict=True)]
    )
    if contracts.sum() > sums[0].sum() or linear.min() <= 0:  # the sizes are alike, or there is no scale
        return None
    (small, large), variances = 1 + gaps / linear, np.maximum(squares - gaps**2 / contracts, 0.0) / linear**2
    if abs(large - small) <= max(_LEAST_BIAS, 3 * np.sqrt(variances.sum())):
        return None
    return Note(
        "size-bias",
        f"Premiums depend on a contract's size: the largest pay {large:.0%} of a linear premium, and the smallest "
        f"{small:.0%}. The formula takes {first_few(list(map(str, bent)), 3)} to have the same mean at every weight, "
        "and these weights differ too much for that. Use OptimalSemilinear, or cap each single claim, as Semilinear "
        "does with 'claims:cap:...'.",
    )
