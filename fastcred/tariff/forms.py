"""The form of each rating factor, as the user gives it or the data decide, and so the effects that make it up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fastcred.core.outline import FactorLabels
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.wording import first_few
from fastcred.tariff.doubtful_labels import MOST_LABELLED_NUMBERS, find_unknown, review_labels
from fastcred.tariff.effects import CurveEffect, Effect, FixedEffect, LabelEffect, OneWayEffect, plan_curves
from fastcred.tariff.options import Form
from fastcred.tariff.relativities import Relativities, band_names, numbers_of

#: The odds against whole numbers being codes, such as postcodes, whose order means nothing.
_ODDS_ON_ORDER = 1e5
#: A column of numbers may have this many words, such as "Unknown".
_MOST_WORDS = 3


@dataclass(frozen=True, eq=False)
class FactorPlan:
    name: str
    #: The labels that the fit will list, and the place among them of each of the panel's codes: −1 if it has none.
    listed: pa.Array
    places: Array
    #: By code: the number of rows, the weight and the claims.
    tally: Floats
    #: With no effect yet.
    effects: list[Effect]
    edges: Floats
    #: The labels that stand for no value.
    unknown: tuple[str, ...]
    notes: list[str]

    @classmethod
    def of(cls, name: str, given: FactorLabels, tally: Floats, contracts: int, form: Form) -> "FactorPlan":
        labels, numbers, used = given.labels, numbers_of(given.labels), tally[0] > 0
        words = used & np.isnan(numbers) & np.asarray(pc.not_equal(labels, ""), bool)
        many = int(np.count_nonzero(used & ~np.isnan(numbers))) > MOST_LABELLED_NUMBERS
        fixed = dict(form) if isinstance(form, tuple) and isinstance(form[0], tuple) else None  # type: ignore[arg-type]
        numeric = form != "labels" and fixed is None
        if form is None:
            coded = not given.numeric and pc.any(pc.match_substring_regex(labels, r"^0\d")).as_py()
            numeric = many and (given.numeric or (0 < int(words.sum()) <= _MOST_WORDS and not coded))
        elif numeric and (words.sum() > _MOST_WORDS or np.isnan(numbers[used]).all()):
            raise DataError(
                f"The form of the factor {name!r} takes numbers, and it has "
                f"{first_few([repr(each) for each in labels.filter(words if words.any() else used).to_pylist()])}. "
                "Correct them, or give it the form 'labels'."
            )
        unknown = find_unknown(given, numbers, tally[0]) if numeric and many else words & numeric
        numbers, edges = np.where(unknown, np.nan, numbers), frozen(np.empty(0))
        if numeric and isinstance(form, tuple):
            edges = frozen(form, np.float64)
            places = np.where(np.isnan(numbers), len(edges) + 1, np.searchsorted(edges, numbers, "right"))
            listed = pa.array([*band_names(edges), *[""] * bool(np.isnan(numbers[used]).any())], labels.type)
            effects: list[Effect] = [LabelEffect.of(name, len(edges) + 2, places)]
        else:
            read = pc.if_else(unknown, pa.scalar("", labels.type), labels)
            listed = _in_order(pa.array(list(fixed), labels.type) if fixed else read.filter(used).unique())
            places = pc.index_in(read, listed).fill_null(-1).to_numpy()
            effects = (
                _curves(name, numbers, tally[0], contracts, form) if numeric else [LabelEffect.of(name, len(used))]
            )
        if fixed:
            if lacking := labels.filter(used & (places < 0)).to_pylist():
                shown = first_few([repr(each) for each in lacking])
                raise DataError(f"The factor {name!r} has no fixed relativity for {shown}. Give one for each label.")
            effects = [
                FixedEffect(
                    name, frozen(places % len(listed), np.int32), np.array([*map(fixed.get, listed.to_pylist())])
                )
            ]
        codes = labels.filter(unknown).to_pylist()
        notes = review_labels(name, labels.filter(used).to_pylist(), codes, by_label=form is None and not numeric)
        return cls(
            name, listed, np.where(places < len(listed), places, -1), tally, effects, edges, tuple(codes), [*notes]
        )

    def afresh(self, fitted: Sequence[Effect], *, free: bool) -> list[Effect]:
        """Effects to fit on top of these. Unless they are `free`, they keep to the user's form."""
        effects = [new for new, old in zip(self.effects, fitted, strict=True) if not _is_idle(old)]
        if isinstance(first := effects[0], FixedEffect):
            return [LabelEffect.of(self.name, len(first.relativities), first.bins)] * free
        return [*first.free, *effects[1:]] if free and isinstance(first, OneWayEffect) else effects

    def relativities(self, effects: Sequence[Effect], level: float = 1.0, *, counted: bool = True) -> Relativities:
        """The product of the level and of this factor's effects, as the fit keeps it."""
        curves = [effect for effect in effects if isinstance(effect, CurveEffect)]
        others = [effect for effect in effects if not (isinstance(effect, CurveEffect) or _is_idle(effect))]
        size, present = len(self.listed), np.flatnonzero((self.places >= 0) & (self.tally[0] > 0))
        relativities, credibility, errors = np.full(size, level), np.zeros(size), np.zeros(size)
        for effect in others:
            bins = np.arange(size)
            if not (len(self.edges) or isinstance(self.effects[0], FixedEffect)):
                bins[self.places[present]] = effect.bins[present]
            relativities, errors = relativities * effect.relativities[bins], errors + effect.errors()[bins]
            credibility = np.maximum(credibility, effect.credibility[bins] if isinstance(effect, LabelEffect) else 0.0)
        figures = np.array([*(np.bincount(self.places[present], own[present], size) for own in self.tally[1:]), errors])
        kept, knots, heights = np.ones(size, bool), np.empty(0), np.empty(0)
        if curves:
            # What all numbers share belongs to the curve, so that it holds for a new one too.
            blank, knots = np.asarray(pc.equal(self.listed, ""), bool), curves[0].knots
            common = level * np.prod([effect.relativities[0] for effect in others if len(effect.relativities) == 2])
            heights = common * np.prod([curve.relativities[:-1] for curve in curves], axis=0)
            relativities = np.where(blank, relativities, relativities / common)
            kept = blank | any(len(effect.relativities) > 2 for effect in others)
            sums = [np.bincount(curves[0].bins, own, len(knots) + 1) for own in self.tally[1:]]
            figures = np.hstack([figures[:, kept], np.array([*sums, sum(each.errors() for each in curves)])[:, :-1]])
        labels, by_label = pa.table({self.name: self.listed.filter(kept)}), (relativities[kept], credibility[kept])
        found = Relativities(labels, *map(frozen, (*by_label, knots, heights)))  # type: ignore[arg-type]
        return replace(found, edges=self.edges, unknown=self.unknown, figures=frozen(figures) if counted else None)


def _is_idle(effect: Effect) -> bool:
    """Whether it stands for a number's own values, and they have not proved to be codes."""
    return isinstance(effect, LabelEffect) and effect.odds_on_none == _ODDS_ON_ORDER and not effect.credibility.any()


def _in_order(labels: pa.Array) -> pa.Array:
    """Numbers in the order of their values, and then any other labels as they came."""
    numbers = numbers_of(labels)
    return labels.take(np.argsort(numbers, kind="stable")) if np.isnan(numbers).sum() <= _MOST_WORDS else labels


def _curves(name: str, numbers: Floats, rows: Floats, contracts: int, form: Form) -> list[Effect]:
    valued = np.flatnonzero((rows > 0) & ~np.isnan(numbers))
    free = plan_curves(name, numbers, rows, valued[np.argsort(numbers[valued])])
    effects: list[Effect] = [*free]
    if form in ("rising", "falling"):
        effects = [OneWayEffect(**vars(free[0]), free=tuple(free), rising=form == "rising")]
    if rows[np.isnan(numbers)].any():
        effects.append(LabelEffect.of(name, 2, np.isnan(numbers)))
    if form is None and (numbers[valued] % 1 == 0).all() and len(valued) <= contracts / 1.5:
        each = np.where(np.isnan(numbers), np.isnan(numbers).argmax(), np.arange(len(rows)))
        effects.append(replace(LabelEffect.of(name, len(rows), each), odds_on_none=_ODDS_ON_ORDER))
    return effects
