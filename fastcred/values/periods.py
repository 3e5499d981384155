"""Turn a column into periods: integer keys in time order. Only its distinct values are read."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa

from fastcred.support import arrow
from fastcred.support import compute as pc
from fastcred.support.arrow import Column, Locate
from fastcred.support.errors import DataError
from fastcred.values import period_spelling as spelling
from fastcred.values.options import ReadOptions, option
from fastcred.values.period_evidence import INTEGERS, PeriodEvidence
from fastcred.values.period_scale import PeriodScale
from fastcred.values.period_spelling import DATE_ORDERS
from fastcred.values.period_values import DistinctPeriods, no_period

_PREFERENCE = ("number", "year", "season", "half", "quarter", "month", "week", "fraction")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def survey_periods(column: Column, name: str, locate: Locate) -> PeriodEvidence:
    """Gather what `parse_periods` must know of this part of a column."""
    _refuse_nulls(column, name, locate)
    if not len(column):
        return PeriodEvidence()
    return INTEGERS if _holds_integers(column) else DistinctPeriods(column, name, locate).evidence()


def parse_periods(
    column: Column,
    name: str,
    locate: Locate,
    options: ReadOptions,
    evidence: PeriodEvidence | None = None,
    *,
    widen: bool = True,
) -> tuple[np.ndarray, PeriodScale]:
    """The key of each row's period, and their scale. A key depends only on the value and the evidence.

    Keys are int64. Without `widen`, signed integers that are keys already keep their type.
    """
    _refuse_nulls(column, name, locate)
    plain = evidence is None or "number" in (evidence.possible or ())
    if plain and options.period_unit is None and _holds_integers(column):
        if not widen and pa.types.is_signed_integer(column.type):
            return arrow.to_numpy(column), PeriodScale()
        with suppress(pa.ArrowInvalid):  # too large; the slower way says where
            return _integers(column), PeriodScale()
    distinct = DistinctPeriods(column, name, locate)
    reading, scale = _choose(distinct.evidence() if evidence is None else evidence, options, distinct)
    return distinct.spread(distinct.keys(reading, scale, options)), scale


def parse_periods_like(
    column: Column,
    name: str,
    locate: Locate,
    options: ReadOptions,
    own: PeriodEvidence,
    panel: tuple[PeriodEvidence, PeriodScale],
) -> tuple[np.ndarray, PeriodScale]:
    """The periods of single claims as keys of the panel's scale, or as months if that has plain numbers for dates."""
    known, scale = panel
    numbers, both = "number" in (own.possible or ()), known.merge(own)
    evidence = both if both.possible and not (numbers and scale.unit in spelling.PER_YEAR) else own
    if own.possible is None:
        return np.empty(0, np.int64), scale
    if numbers and scale.unit == "number":
        return parse_periods(column, name, locate, options, own)
    _refuse_nulls(column, name, locate)
    distinct = DistinctPeriods(column, name, locate)
    reading, found = _choose(evidence, options, distinct)
    finer = reading in (*DATE_ORDERS, "month", spelling.DOTTED_MONTH)
    if finer and "season" in (known.possible or ()) and scale.unit != "month" and options.year_start is None:
        raise DataError(
            f"The single claims have dates in {name!r}, and the panel has years such as 2019/20. "
            f"Say when those start, as with {option('year_start', '7')}."
        )
    if found.unit != scale.unit and (known.grids or "label" in (found.unit, scale.unit)):
        raise DataError(
            f"Column {name!r} is written differently in the single claims and in the panel. Give each claim its "
            f"period as the panel has it, or say how long the periods are with {option('period_unit')} and, "
            f"unless years start in January, {option('year_start')}."
        )
    scale = PeriodScale("month") if finer and scale.unit == "number" else scale
    return distinct.spread(distinct.keys(reading, scale, options)), scale


def _refuse_nulls(column: Column, name: str, locate: Locate) -> None:
    if column.null_count:
        raise no_period(name, locate(pc.index(column.is_null(), True).as_py()))


def _holds_integers(column: Column) -> bool:
    def digits_only(array: pa.Array) -> bool:
        content, offsets = arrow.text_parts(array)
        lengths = np.diff(offsets)
        return bool(lengths.min() > 0 and lengths.max() < 10 and content.min() >= 48 and content.max() <= 57)

    if column.type in (pa.string(), pa.large_string()):
        return all(map(digits_only, arrow.chunks_of(column)))
    return bool(pa.types.is_integer(column.type))


def _integers(column: Column) -> np.ndarray:
    def convert(first: int, array: pa.Array) -> np.ndarray:
        widens = pa.types.is_integer(array.type) and array.type != pa.uint64()
        return arrow.view(array if widens else array.cast(pa.int64()))

    if column.type == pa.int64():
        return arrow.to_numpy(column)
    return arrow.gather(column, convert, np.dtype(np.int64))


def _choose(evidence: PeriodEvidence, options: ReadOptions, distinct: DistinctPeriods) -> tuple[str, PeriodScale]:
    """The reading that fits the whole column, and the scale of its keys."""
    possible, unit = evidence.possible, options.period_unit
    if possible is None:
        return "number", PeriodScale(unit or "number")
    possible = options.fitted.narrowed(possible)
    if possible.intersection(DATE_ORDERS):
        return _choose_date_order(evidence, options, distinct)
    if spelling.DOTTED_MONTH in possible and evidence.two_digit_months:
        return spelling.DOTTED_MONTH, PeriodScale(unit or "month")
    for reading in _PREFERENCE:
        if reading in possible:
            decimals = evidence.decimals if reading == "fraction" else 0
            return reading, PeriodScale(unit or reading, decimals=decimals)
    for reading in possible:
        if reading.startswith(spelling.NUMBERED):
            pattern = reading.removeprefix(spelling.NUMBERED)
            written = re.sub(r"\d+", "#", min(evidence.kinds.values()))
            pattern = written if written.casefold() == pattern else pattern
            return reading, PeriodScale(unit or "numbered", pattern=pattern)
    if evidence.tells_time:
        raise _mixed(evidence, distinct)
    if unit:
        raise DataError(
            f"Column {distinct.name!r} has labels such as {distinct.example(evidence.labels[0])}, which are "
            f"not dates. Leave out {option('period_unit')}, or write the periods as dates."
        )
    return spelling.LABEL, PeriodScale("label", ordered=False, labels=evidence.labels)


def _choose_date_order(
    evidence: PeriodEvidence, options: ReadOptions, distinct: DistinctPeriods
) -> tuple[str, PeriodScale]:
    orders, unit = [order for order in DATE_ORDERS if order in evidence.grids], options.period_unit
    if options.date_order is not None:
        if options.date_order not in orders:
            misfit = next(text for kind, text in evidence.kinds.items() if options.date_order not in kind)
            raise DataError(
                f"Column {distinct.name!r} has {distinct.example(misfit)}, which is not a date with the "
                f"{_ORDER_NAMES[options.date_order]}. Give {option('date_order', orders[0])}."
            )
        orders = [options.date_order]
    orders = sorted(options.fitted.narrowed(frozenset(orders)))
    if options.fitted.unit in ("day", "second") and evidence.grids[orders[0]].unit != "second":
        unit = unit or options.fitted.unit  # a few days may well fall on one day of the month
    disputes = {pair: text for pair, text in evidence.disputes.items() if set(pair) <= set(orders)}
    if not disputes:
        known = orders[0] if len(orders) == 1 else None
        return orders[0], PeriodScale(unit or evidence.grids[orders[0]].unit, date_order=known)
    # Dates that differ only in their year are years, whether the day or the month comes first.
    yearly = unit is None and len(evidence.days_of_year) == 1 and evidence.grids[orders[0]].unit == "month"
    if orders == ["dmy", "mdy"] and (yearly or (unit == "year" and options.year_start is None)):
        return "dmy", PeriodScale("year")
    raise DataError(
        f"Column {distinct.name!r} has the date {distinct.example(min(disputes.values()))}, which could have "
        f"the {' or the '.join(_ORDER_NAMES[order] for order in orders)}, and no other date settles it. "
        f"Give {' or '.join(option('date_order', order) for order in orders)}."
    )


def _mixed(evidence: PeriodEvidence, distinct: DistinctPeriods) -> DataError:
    kinds = list(evidence.kinds.items())
    clashes = [(a, b) for one, a in kinds for other, b in kinds if not set(one) & set(other)]
    one, other = clashes[0] if clashes else (kinds[0][1], kinds[-1][1])
    return DataError(
        f"Column {distinct.name!r} mixes two ways of writing periods: {distinct.example(one)} and "
        f"{distinct.example(other)}. Write them all one way."
    )
