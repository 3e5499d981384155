"""Turn a table's columns into arrays, in two steps so that every partition reads a column the same way."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.outline import AGAINST
from fastcred.files import TableFile
from fastcred.files.columns import Compaction
from fastcred.ids.identity import as_text, hash_ids, take_ids
from fastcred.ids.integers import ids_are_integers
from fastcred.panel.intake.factors import FactorColumn, WrittenFactor
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.sources import Source, Writing, writing_of
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, Floats
from fastcred.support.arrow import Locate, is_text
from fastcred.support.errors import DataError
from fastcred.support.wording import count_of
from fastcred.values.dates import NO_DATE, DateEvidence, parse_dates, serials_from_1900, survey_dates, written_as_months
from fastcred.values.factor_labels import FactorEvidence
from fastcred.values.numbers import parse_numbers
from fastcred.values.options import ReadOptions
from fastcred.values.period_scale import PeriodScale
from fastcred.values.periods import parse_periods, parse_periods_like, survey_periods

_ID_DIGITS, _PERIOD_DIGITS = 18, 9
#: The fields of `Rows` that hold one array, or None.
ARRAYS = ("period", "values", "weight", "end", "day", "item", "latest")


@dataclass(frozen=True, eq=False)
class Rows:
    """The columns in use, parsed but not yet grouped or checked against each other. NaN is a blank.

    Integers may be of any width, and a whole panel's one id column may be in runs.
    """

    ids: pa.Table
    period: Array | None
    values: Array | None
    weight: Array | None
    numbers: dict[str, Floats]
    labels: pa.Table
    scale: PeriodScale | None
    factors: dict[str, FactorColumn] = field(default_factory=dict)
    #: The end dates of terms. With those, and with their claims, `period` holds days.
    end: Array | None = None
    #: The dates that `period_unit` grouped, where single claims have to find their rows.
    day: Array | None = None
    #: A hash of what each row is about: a claim's id, with 0 for a blank, or a period before it was grouped.
    item: Array | None = None
    #: Keys in the order of the column `latest`.
    latest: Array | None = None
    #: How many rows of the table gave way to later ones.
    superseded: int = 0
    #: For claims that were made from several rows: the places of the rows that count, and the claim of each.
    payments: tuple[Array, Array] | None = None
    #: What was seen and done before the rows were reduced, as in `Findings.reports`.
    reports: dict[str, Any] = field(default_factory=dict)

    def take(self, rows: Array) -> "Rows":
        arrays: dict[str, Any] = {name: own[rows] for name in ARRAYS if (own := getattr(self, name)) is not None}
        return replace(
            self,
            ids=take_ids(self.ids, rows),
            numbers={name: column[rows] for name, column in self.numbers.items()},
            labels=self.labels.take(rows) if self.labels.num_columns else self.labels,
            factors={name: replace(factor, codes=factor.codes[rows]) for name, factor in self.factors.items()},
            **arrays,
        )


@dataclass(frozen=True, eq=False)
class Conventions:
    """How the columns are written, as far as the rows surveyed show."""

    #: Evidence of periods or, if the roles are dated, of dates.
    period: Any = None
    #: Evidence by column. A column that is absent here is decided from the rows at hand.
    numbers: dict[str, Any] = field(default_factory=dict)
    #: The type that each id column is given. One that is absent here keeps its own.
    id_types: dict[str, pa.DataType] = field(default_factory=dict)
    #: Evidence by factor. One that is absent here is decided from the rows at hand, and from `writing`.
    factors: dict[str, FactorEvidence] = field(default_factory=dict)
    writing: Writing = field(default_factory=Writing)
    #: For renewals: whether the panel has each factor as numbers. They follow it, so that labels match.
    numeric_factors: dict[str, bool] = field(default_factory=dict)
    panel_periods: tuple[Any, PeriodScale] | None = None
    #: Evidence of how the column `latest` is written, which is as periods are.
    latest: Any = None

    def beside(self, panel: "Conventions", scale: PeriodScale) -> "Conventions":
        """For single claims, whose periods must come out as the panel's."""
        if isinstance(self.period, DateEvidence):
            return replace(self, period=self.period.helped_by(panel.period))
        return replace(self, panel_periods=(panel.period, scale))

    def merge(self, other: "Conventions") -> "Conventions":
        return Conventions(
            None if self.period is None else self.period.merge(other.period),
            {name: evidence.merge(other.numbers[name]) for name, evidence in self.numbers.items()},
            {name: _common_type(kind, other.id_types[name]) for name, kind in self.id_types.items()},
            {name: evidence.merge(other.factors[name]) for name, evidence in self.factors.items()},
            latest=None if self.latest is None else self.latest.merge(other.latest),
        )


#: Changes how a table would be read on its own, so that it matches the panel.
Adapt = Callable[[Conventions], Conventions]
#: Refuses rows that cannot be used.
Check = Callable[[Rows, Roles, Locate], None]


def read_columns(source: Source, roles: Roles, whole_panel: ReadOptions | None = None) -> pa.Table:
    """Given the options of a `whole_panel`, columns may come in the forms of `Compaction`, which `assemble` takes."""
    text = roles.text_columns
    numbers = [name for name in roles.number_columns if name not in text]
    if whole_panel is not None and isinstance(source, TableFile):
        table = source.read_compactly(text, numbers, _compaction(roles, whole_panel))
    else:
        table = source.read(text, numbers)
    columns = dict(zip(table.column_names, map(plain_column, table.columns), strict=True))
    if writing_of(source).from_1904:
        columns |= {name: serials_from_1900(columns[name]) for name in (roles.period, roles.end) if name in columns}
    return pa.table(columns)


def _compaction(roles: Roles, options: ReadOptions) -> Compaction:
    digits = dict.fromkeys(roles.contract, _ID_DIGITS)
    if roles.period is not None:
        digits[roles.period] = 0 if roles.dated or options.period_unit else _PERIOD_DIGITS
    named = {*roles.labels.values(), *roles.factors.values(), *roles.numbers.values(), roles.end, roles.latest}
    digits = {name: most for name, most in digits.items() if name not in (*named, *roles.number_columns)}
    if roles.dated or options.period_unit:
        return Compaction(digits=digits)
    narrow = tuple(name for name in (roles.period, roles.values_column) if name not in named)
    lone_id = roles.contract[0] if len(roles.contract) == 1 and roles.contract[0] in digits else None
    return Compaction(narrow, lone_id, digits)


def survey_period(table: pa.Table, roles: Roles, locate: Locate) -> Any:
    if roles.period is None:
        return None
    if not roles.dated:
        return survey_periods(table[roles.period], roles.period, locate)
    _refuse_blanks(table[roles.period], roles.period, locate, "Every row needs this date")
    evidence = survey_dates(table[roles.period])
    if roles.end is None:
        return evidence
    return replace(evidence.merge(survey_dates(table[roles.end])), months=written_as_months(table[roles.period]))


def survey_latest(table: pa.Table, roles: Roles, locate: Locate) -> Any:
    if roles.latest is None:
        return None
    _refuse_blanks(table[roles.latest], roles.latest, locate, "Every row needs its valuation or version")
    return survey_periods(table[roles.latest], roles.latest, locate)


def written_as_integers(column: pa.ChunkedArray) -> bool:
    """Whether a text file's ids can be held as integers and still be written back as they came."""
    return is_text(column.type) and ids_are_integers(column)


def parse_rows(table: pa.Table, roles: Roles, locate: Locate, options: ReadOptions, conventions: Conventions) -> Rows:
    def numbers(name: str) -> Array:
        return parse_numbers(table[name], name, locate, options, conventions.numbers.get(name))

    def factor(name: str, column: str) -> FactorColumn:
        encoded = encode_factor(table, column)
        evidence = conventions.factors.get(name) or encoded.survey(conventions.writing)
        return encoded.parse(column, locate, options, evidence, conventions.numeric_factors.get(name, evidence.numeric))

    refuse_blank_ids(table, roles, locate)
    for name in roles.labels.values():
        _refuse_blanks(table[name], name, locate, "Every row needs a label, even if only 'unknown'")
    period, scale = _parse_when(table, roles, locate, options, conventions)
    extras = roles.numbers | ({roles.counts_column: roles.counts_column} if roles.counts_column else {})
    found = {name: np.asarray(numbers(column), np.float64) for name, column in extras.items()}
    return Rows(
        ids=pa.table({name: _cast_ids(table[name], conventions.id_types.get(name)) for name in roles.contract}),
        period=period,
        values=None if roles.values_column is None else numbers(roles.values_column),
        weight=None if roles.weight_column is None else numbers(roles.weight_column),
        numbers={name: np.nan_to_num(own, posinf=0) if AGAINST in name else own for name, own in found.items()},
        labels=pa.table({name: table[column] for name, column in roles.labels.items()}),
        scale=scale,
        day=_parse_grouped_dates(table, roles, locate, options, conventions),
        factors={name: factor(name, column) for name, column in roles.factors.items()},
        end=None
        if roles.end is None
        else parse_dates(table[roles.end], roles.end, locate, options, conventions.period, month_end=True),
        item=_parse_items(table, roles, locate, options),
        latest=None if roles.latest is None else _parse_latest(table, roles, locate, options, conventions),
    )


def _parse_items(table: pa.Table, roles: Roles, locate: Locate, options: ReadOptions) -> Array | None:
    if roles.claim_id is not None:
        _refuse_blanks(table[roles.claim_id], roles.claim_id, locate, "Every payment needs its claim's id")
    grouped = roles.latest and options.period_unit and not roles.dated
    name = roles.claim_id or roles.likely_claim_id or (roles.period if grouped else None)
    if name is None:
        return None
    if pa.types.is_nested(table[name].type) or not table.num_rows:
        return np.zeros(table.num_rows, np.int64)
    blank = _find_blanks(table[name])
    if blank is None or not pc.any(blank).as_py():
        return hash_ids(table.select([name])).view(np.int64)
    return np.where(blank.to_numpy(), 0, hash_ids(pa.table({name: as_text(table[name]).fill_null("")})).view(np.int64))


def _parse_latest(
    table: pa.Table, roles: Roles, locate: Locate, options: ReadOptions, conventions: Conventions
) -> Array:
    name, ungrouped = str(roles.latest), replace(options, period_unit=None, year_start=None)
    keys, scale = parse_periods(table[name], name, locate, ungrouped, conventions.latest)
    if not scale.ordered:
        raise DataError(
            f"Column {name!r} has labels such as {scale.labels[0]!r}, whose order does not show which is the latest. "
            "Give it as numbers or dates."
        )
    return keys


def _parse_grouped_dates(
    table: pa.Table, roles: Roles, locate: Locate, options: ReadOptions, conventions: Conventions
) -> Array | None:
    own = conventions.period
    if not (roles.meets_claims and options.period_unit and options.year_start is None and own.grids):
        return None
    evidence = DateEvidence(options.fitted.narrowed(frozenset(own.grids)), own.disputes)
    if conventions.panel_periods is not None:
        evidence = evidence.helped_by(DateEvidence(frozenset(conventions.panel_periods[0].grids)))
    if evidence.doubts and options.date_order is None:  # their years are certain all the same
        return None
    return parse_dates(table[roles.period], str(roles.period), locate, options, evidence)


def _parse_when(
    table: pa.Table, roles: Roles, locate: Locate, options: ReadOptions, conventions: Conventions
) -> tuple[Array | None, PeriodScale | None]:
    if roles.period is None:
        return None, None
    arguments = table[roles.period], roles.period, locate, options, conventions.period
    if conventions.panel_periods is not None:
        return parse_periods_like(*arguments, conventions.panel_periods)
    if not roles.dated:
        return parse_periods(*arguments, widen=False)
    days = parse_dates(*arguments)
    if days.max(initial=0) == NO_DATE:
        raise DataError(f"Column {roles.period!r} has no date on {locate(int(days.argmax()))}. Fill it in.")
    return days, PeriodScale("month") if conventions.period.months else None


def encode_factor(table: pa.Table, name: str) -> WrittenFactor:
    _refuse_nested(table[name], name)
    return WrittenFactor(table[name])


def refuse_blank_ids(table: pa.Table, roles: Roles, locate: Locate) -> None:
    for name in roles.contract:
        _refuse_blanks(table[name], name, locate, "Every row needs a contract id")


def _common_type(left: pa.DataType, right: pa.DataType) -> pa.DataType:
    if left == right:
        return left
    narrow = all(pa.types.is_integer(kind) and kind != pa.uint64() for kind in (left, right))
    return pa.int64() if narrow else pa.large_string()


def plain_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Leave the layouts that few of Arrow's functions take."""
    kind = column.type
    if pa.types.is_string_view(kind) or pa.types.is_null(kind):
        return column.cast(pa.large_string())
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        return column.cast(pa.dictionary(kind.index_type, pa.large_string()))
    if pa.types.is_float16(kind):
        return column.cast(pa.float32())
    if isinstance(kind, pa.BaseExtensionType):
        return plain_column(pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type))
    return column


def _cast_ids(column: pa.ChunkedArray, kind: pa.DataType | None) -> pa.ChunkedArray:
    if kind is None or kind == column.type:
        return column
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    return as_text(column) if is_text(kind) else column.cast(kind)


def refuse_rows(marked: Array, fault: str, locate: Locate, remedy: str) -> None:
    if marked.any():
        rows, first = count_of(int(marked.sum()), "row"), locate(int(marked.argmax()))
        raise DataError(f"{fault} in {rows}, first at {first}. {remedy}")


def _refuse_nested(column: pa.ChunkedArray, name: str) -> None:
    if pa.types.is_nested(column.type) and not pa.types.is_run_end_encoded(column.type):
        raise DataError(f"Column {name!r} holds lists or records. Give a column of integers or text.")


def _refuse_blanks(column: pa.ChunkedArray, name: str, locate: Locate, rule: str) -> None:
    _refuse_nested(column, name)
    blank = _find_blanks(column)
    if blank is not None and pc.any(blank).as_py():
        remedy = f"{rule}: fill it in, or delete the row if it is a total."
        refuse_rows(blank.to_numpy(), f"Column {name!r} is blank", locate, remedy)


def _find_blanks(column: pa.ChunkedArray) -> Any:
    kind = column.type
    if pa.types.is_dictionary(kind):
        marks = [_find_blanks(pa.chunked_array([chunk.dictionary])) for chunk in column.chunks]
        if column.null_count or any(mark is not None and pc.any(mark).as_py() for mark in marks):
            return _find_blanks(column.cast(kind.value_type))
        return None
    if is_text(kind):
        # A Python scalar would make Arrow import pandas.
        return pc.or_kleene(pc.invert(pc.binary_length(column).cast(pa.bool_())), column.is_null())
    return column.is_null(nan_is_null=True) if column.null_count or pa.types.is_floating(kind) else None
