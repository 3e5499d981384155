"""Warn of rating factors that are damaged, that follow the claims, or that are not as the fit saw them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import FactorLabels
from fastcred.core.passes import Summaries, Totals
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, Floats, allocate, frozen
from fastcred.support.errors import Note
from fastcred.support.wording import figure, first_few
from fastcred.tariff.relativities import Relativities, are_nines, numbers_of
from fastcred_kernels import plan, tariff

#: A number with more values than this gets a curve.
MOST_LABELLED_NUMBERS = 20
#: Labels are compared for their spelling only up to this many.
_MOST_COMPARED = 20_000
_DATE = r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\w{1,3}[-/.]\d\d(\d\d)?)([ T]\d.*)?$"
#: Values are on another scale if they lie beyond those fitted by this factor.
_FAR = 5.0
#: A replaced car may be no dearer, while a bonus-malus class after a claim is much dearer.
_RISES = (1.0, 1.5)


def find_unknown(given: FactorLabels, numbers: Floats, rows: Floats) -> Array:
    """By label of a factor with many numbers: whether it stands for no value, as a word or an isolated code does."""
    filled = np.asarray(pc.not_equal(given.labels, ""), bool) & (rows > 0)
    words = filled & np.isnan(numbers)
    codes = filled & (are_nines(numbers) | (numbers == 0) | (numbers == -1))
    rest = np.sort(numbers[filled & ~words & ~codes])
    if len(rest) < 2:
        return words
    low, high, spacing = rest[0], rest[-1], (rest[min(5, len(rest) - 1)] - rest[0]) / 5
    # Zero is often a true value, and then it is common or lies close to the others.
    odd_zero = low > max(5 * spacing, np.median(rest) / 10) and rows[numbers == 0].sum() < 0.2 * rows.sum()
    apart = (numbers > 2 * high - low) | ((numbers == -1) & (low > 0)) | ((numbers == 0) & odd_zero)
    return words | (codes & apart)


def review_labels(name: str, labels: list[str], unknown: list[str], *, by_label: bool) -> Iterator[str]:
    """`labels` are those in use, and `unknown` those of them that are priced as blanks."""
    if unknown:
        yield Note(
            "unknown-value",
            f"The factor {name!r} is a number, and its {first_few([repr(each) for each in unknown])} seems to stand "
            "for an unknown value. It is priced as a blank. Leave it blank or correct it; or to rate every value on "
            f"its own, give the factor the form 'labels' (--factors {name}:labels).",
        )
    if labels == [""]:
        yield Note("blank-factor", f"The factor {name!r} is blank in every row. Fill it in, or leave it out.")
    if not by_label or len(labels) > _MOST_COMPARED:
        return
    if len(labels) > MOST_LABELLED_NUMBERS and 2 * sum(bool(re.match(_DATE, each)) for each in labels) > len(labels):
        yield Note(
            "date-factor",
            f"The factor {name!r} has dates, such as {labels[-1]!r}, and each is a label of its own. Give a number "
            "in its place, such as the age in years.",
        )
    spellings: dict[str, str] = {}
    for label in labels:
        plain = re.sub(r"(?<=[^\W\d])[-_.\s]+(?=[^\W\d]|$)", "", label.casefold())
        if len(plain) > 1 and spellings.setdefault(plain, label) != label:
            yield Note(
                "label-spelling",
                f"The factor {name!r} has both {spellings[plain]!r} and {label!r}, and each is rated on its own. If "
                "they are one label, write it one way.",
            )
            return


@dataclass(frozen=True, eq=False)
class Changes(Totals):
    """Of the periods in which a contract took another label, with at least some multiple of the last's relativity."""

    count: float
    actual: float
    expected: float
    squares: float
    #: How many of them had claims, and how many of the periods just before them.
    claimed: float
    claimed_before: float

    @classmethod
    def by_factor(
        cls, block: Block, claims: Floats, expected: Floats, relativities: dict[str, Floats], constant: float
    ) -> Summaries:
        """`claims` and `expected` are by part."""
        time, order, found = block.period * 1.0, allocate(len(claims), np.int64), Summaries()
        if block.parts is not None:
            time = time.take(block.parts.owner) + np.arange(len(claims)) / len(claims)
        plan.order_by_age(offsets := block.part_offsets, frozen(-time), order)
        for name, by_code in relativities.items():
            codes = frozen(block.codes_by_part(name), np.int32)
            for rise in _RISES:
                sums = np.zeros(6)
                tariff.sum_changes(offsets, order, codes, frozen(by_code), rise, claims, expected, constant, sums)
                found[name, rise] = cls(*sums.tolist())
                if not sums[0]:
                    break
        return found

    def notes(self, name: str) -> list[str]:
        gap = self.actual - self.expected
        always = self.count >= 10 and self.claimed >= 0.95 * self.count > 2 * self.claimed_before
        if always or (self.count >= 50 and self.claimed > max(0.6 * self.count, 3.5 * self.claimed_before)):
            sign = f"{self.claimed / self.count:.0%} of those periods have claims"
        elif gap > max(0.5 * self.expected, 4.5 * self.squares**0.5):
            sign = f"those periods have {self.actual / self.expected:.2g} times the claims that are expected of them"
        else:
            return []
        return [
            Note(
                "factor-follows-claim",
                f"The factor {name!r} seems to be recorded after each period's claims: where a contract's label "
                f"changes for the worse, {sign}. It then explains the past and foretells nothing, and a backtest "
                "rewards it wrongly. Give each period the label that held at its start.",
            )
        ]


def review_priced(factor: Relativities, given: FactorLabels, unseen: Array, block: Block) -> Iterator[str]:
    """Warnings on a block that is priced. `unseen` marks the codes that the fit never saw."""
    name, codes = factor.name, block.next_factors[factor.name]
    if unseen.any() and (met := np.concatenate([own[unseen[own]] for own in (codes, block.codes_by_part(name))])).size:
        shown = first_few([repr(label) for label in given.labels.take(np.unique(met)[:3]).to_pylist()])
        text = f"The fit never saw some labels of the factor {name!r}, such as {shown}. Their relativity is 1."
        yield Note("unseen-label", text)
    if codes.min(initial=0) < 0:
        text = f"New business has no value of the factor {name!r}, so its relativity is 1. Give it in the renewals."
        yield Note("missing-factor", text)
    if len(fitted := factor.knots if len(factor.knots) else factor.edges) > 1:
        low, high, numbers = fitted[0], fitted[-1], np.append(numbers_of(given.labels), np.nan)
        far = (np.abs(numbers) > _FAR * max(abs(low), abs(high))) | (numbers < low / _FAR if low > 0 else False)
        if far.any() and far[codes].sum() > max(len(codes) / 2, 1):
            found = np.nanquantile(numbers[codes], [0, 1])
            text = (
                f"The factor {name!r} was fitted from {figure(low)} to {figure(high)}, and here it runs from "
                f"{figure(found[0])} to {figure(found[1])}. Most pay the relativity at one end. "
                "Give it on the same scale."
            )
            yield Note("factor-scale", text)
