"""What is observed of a period: a function of its ratio, of its count, of both, or of each single claim."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import require_single_claims, single_claims_of
from fastcred.core.outline import Outline
from fastcred.ids.identity import describe_id
from fastcred.models.shared.functions import (
    ClaimFunction,
    FunctionLike,
    as_function,
    call_on_columns,
    required_arguments,
)
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.saved import Saved
from fastcred_kernels.covariances import add_items

ObservableLike = FunctionLike | Callable[[Any, Any], Any] | tuple[str, FunctionLike]
_PREFIXES = ("count", "claims")
_OPEN_CAP = "cap:auto"


@dataclass(frozen=True, repr=False)
class Observable(Saved):
    kind = "observable"

    #: What the function is applied to: "ratio", "count", "claims" (each single one) or "both" (count and ratio).
    source: str
    definition: str | Callable[..., Any]

    def __str__(self) -> str:
        name = getattr(self.definition, "__name__", str(self.definition))
        if self.source not in _PREFIXES:
            return name
        return "count" if (self.source, name) == ("count", "identity") else f"{self.source}:{name}"

    def __repr__(self) -> str:
        return repr(str(self))

    @property
    def is_open_cap(self) -> bool:
        return self.definition == _OPEN_CAP

    def require(self, outline: Outline) -> None:
        if self.source == "claims":
            require_single_claims(outline, f"The function {self}")
        elif self.source != "ratio" and not outline.has_single_claims:
            require_counts(outline, f"The function {self}")

    def arguments(self, block: Block, counts: str | None) -> Floats:
        """What a function of one argument is applied to."""
        if self.source == "ratio":
            return block.ratio
        return single_claims_of(block).sizes if self.source == "claims" else frequency_of(block, counts)

    def of(self, block: Block, counts: str | None) -> Floats:
        """By row, per unit of weight. `counts` is the key of the counts in the block."""
        if self.source == "ratio":
            return ClaimFunction(self.definition).of(block)
        arguments = self.arguments(block, counts)
        if self.source == "both":
            assert callable(self.definition)
            values = call_on_columns(self.definition, arguments, block.ratio)
        else:
            values = ClaimFunction(self.definition)(arguments)
        if not np.isfinite(values).all():
            raise self._not_finite(block, arguments, int(np.isfinite(values).argmin()))
        if self.source != "claims":
            return values
        sums = np.empty(block.rows)
        add_items(single_claims_of(block).offsets, values, block.weight, sums)
        return frozen(sums)

    def applied_to(self, counts: str | None, block: Block) -> Block:
        if self.source == "ratio":
            return ClaimFunction(self.definition).applied_to(block)
        return block.with_ratio(self.of(block, counts))

    def _not_finite(self, block: Block, arguments: Floats, place: int) -> DataError:
        if self.source == "claims":
            row = int(np.searchsorted(single_claims_of(block).offsets, place, "right")) - 1
            what = f"a claim of {arguments[place]:g}"
        else:
            row, what = place, f"a count of {arguments[place]:g}"
            what += f" with a ratio of {block.ratio[row]:g}" if self.source == "both" else ""
        return DataError(
            f"The function {self} is not finite at {what}, in contract "
            f"{describe_id(block.ids, int(block.owner[row]))}. Choose a function defined for every value."
        )


RATIO = Observable("ratio", "identity")


def as_observable(given: Any) -> Observable:
    if isinstance(given, Observable):
        return given
    if isinstance(given, ClaimFunction):
        return Observable("ratio", given.definition)
    source = "ratio"
    if isinstance(given, tuple) and len(given) == 2 and given[0] in _PREFIXES:
        source, given = given
    elif isinstance(given, str):
        prefix, _, rest = given.strip().lower().partition(":")
        if prefix == "claims" and not rest:
            raise DataError(
                "'claims' needs the function to apply to each claim, as in functions=['claims:cap:1000'] or "
                "functions=[('claims', function)]. For the period's total, give 'identity'."
            )
        if prefix in _PREFIXES:
            source, given = prefix, rest or "identity"
    elif callable(given) and required_arguments(given) == 2:
        return Observable("both", given)
    if isinstance(given, str) and given.strip().lower() == _OPEN_CAP:
        return Observable(source, _OPEN_CAP)
    return Observable(source, as_function(given).definition)


def counts_of(block: Block, counts: str | None) -> Array:
    """By row: the column of counts, or without one the number of single claims."""
    return block.numbers[counts] if counts else np.diff(single_claims_of(block).offsets)


def frequency_of(block: Block, counts: str | None) -> Floats:
    return frozen(counts_of(block, counts) / block.weight)


def require_counts(outline: Outline, user: str) -> None:
    if outline.counts is None:
        raise DataError(
            f"{user} needs the number of claims in each period, and this panel has none. "
            "Name their column with counts= (--counts in the command)."
        )
