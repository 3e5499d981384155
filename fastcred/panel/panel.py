"""The claims histories of a portfolio."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fastcred.files import StorageOptions, WideLayout, find_wide, place_of
from fastcred.files.wide import numbered_columns
from fastcred.panel.engine.building import Settings
from fastcred.panel.engine.memory import MemoryStore
from fastcred.panel.engine.store import Store
from fastcred.panel.intake.arrays import open_arrays
from fastcred.panel.intake.policy import RowPolicy
from fastcred.panel.intake.roles import as_names, assign_roles, term_roles
from fastcred.panel.opening import open_store
from fastcred.panel.policies.cover import Cover
from fastcred.support.errors import DataError, coded
from fastcred.values.calendar import Calendar
from fastcred.values.column_names import find_column, match_column
from fastcred.values.dates import as_day
from fastcred.values.options import ReadOptions, option


class Panel:
    """A row for each contract and period, in any order.

    Columns named contract, period, claims, ratio and weight need no arguments.

    Parameters
    ----------
    data
        A pandas, polars, Arrow or dask frame, or the path or URL of a file, a folder or a glob.
    contract, period
        The columns that identify a row. `contract` may be a list of columns.
    claims, ratio
        Give one: the period's total claims, or its claims per unit of weight.
    weight
        The exposure. Premiums are per unit of it. False passes over a column named "weight".
    counts
        The number of claims, for models that use counts beside amounts.
    single_claims, claim_size, claim_date
        A table with a row for each claim and the panel's contract columns; its column of sizes; and its column of
        dates, if it has no period. The panel then needs no column of totals, and claim_size=None counts the claims.
    blank_claims
        "missing" counts a blank claim as a period not observed, and "zero" as one free of claims.
    repeats
        "refuse" or "sum" rows of the same contract and period. They are summed if `period_unit` is given.
        "sum-claims" counts their weight once.
    bad_weights
        "refuse" or "drop" rows with a negative or blank weight, or with claims on zero weight.
    lazy
        Whether one file is read in pieces under dask. By default it is if it would not fit in memory.
        Dask frames, folders and globs always are.
    delimiter, encoding, decimal, dash, date_order, sheet, period_unit, year_start
        Settle what a file leaves open; see docs/files.md.
    storage_options
        What fsspec needs to reach a URL. They also serve the renewals, and output written from this panel.
    claim_id
        A column of the single claims. A contract's rows with one id are payments on one claim, and are added up.
    latest
        A column such as a valuation date or a version, in either table, or a list with one for each. Of the rows for
        one contract and period, or for one claim, only those with its greatest value count.

    Examples
    --------
    >>> import fastcred as fc
    >>> frame = fc.thyrion().rename(columns={"contract": "car"})
    >>> fc.Panel(frame, contract="car")
    Panel(contract='car', period='period', claims='claims')
    """

    def __init__(
        self,
        data: Any,
        *,
        contract: str | Sequence[str] | None = None,
        period: str | None = None,
        claims: str | None = None,
        ratio: str | None = None,
        weight: str | bool | None = None,
        counts: str | None = None,
        single_claims: Any = None,
        claim_size: str | None = "size",
        claim_date: str | None = None,
        blank_claims: str = "missing",
        repeats: str | None = None,
        bad_weights: str = "refuse",
        lazy: bool | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        dash: str | None = None,
        date_order: str | None = None,
        sheet: str | None = None,
        period_unit: str | None = None,
        year_start: str | int | None = None,
        storage_options: StorageOptions | None = None,
        claim_id: str | None = None,
        latest: str | Sequence[str] | None = None,
    ) -> None:
        options = ReadOptions(
            delimiter=delimiter,
            encoding=encoding,
            decimal=decimal,
            dash=dash,
            date_order=date_order,
            sheet=sheet,
            period_unit=period_unit or (None if year_start is None else "year"),
            year_start=year_start,
            storage_options=storage_options,
        )
        Calendar.of("year", year_start)
        policy = RowPolicy(
            blank_claims, repeats or ("sum" if period_unit else "refuse"), bad_weights, bool(period_unit)
        )
        for name, column in (("claim_date", claim_date), ("claim_id", claim_id)):
            if single_claims is None and column is not None:
                raise DataError(
                    f"{name} names a column of the single claims. Give them with {option('single_claims')}."
                )

        def settle(names: list[str]) -> Settings:
            roles = assign_roles(
                names,
                contract=contract,
                period=period,
                claims=claims,
                ratio=ratio,
                weight=weight,
                counts=counts,
                has_single_claims=single_claims is not None,
            )
            rule = policy
            if roles.values is None:
                # Without a weight, a row says only that the contract was covered, and a second one adds nothing.
                rule = policy if repeats or roles.weight else replace(policy, repeats="sum-claims")
                roles = roles.fed_by_claims(claim_size)
            elif single_claims is not None:
                if claim_size is None:
                    raise DataError(
                        f"claim_size=None counts the claims, but {roles.values!r} has their totals already."
                    )
                roles = roles.counting_claims()
            settings = Settings(roles, options, rule, None if single_claims is None else claim_size, claim_date)
            return _with_versions(settings, names, claim_id, latest, listed=single_claims is not None)

        self._store: Store = open_store(
            data,
            single_claims,
            expected=_expected(contract, period, claims, ratio, weight),
            options=options,
            settle=settle,
            find_layout=partial(_find_layout, period, claims or ratio, weight),
            lazy=lazy,
        )

    @classmethod
    def from_policies(
        cls,
        policies: Any,
        claims: Any,
        *,
        contract: str | Sequence[str] | None = None,
        start: str = "start",
        end: str = "end",
        claim_date: str = "date",
        claim_size: str | None = None,
        weight: str | bool | None = None,
        period_unit: str = "year",
        year_start: str | int | None = None,
        as_of: Any = None,
        since: Any = None,
        end_is: str | None = None,
        repeats: str | None = None,
        lazy: bool | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        dash: str | None = None,
        date_order: str | None = None,
        sheet: str | None = None,
        storage_options: StorageOptions | None = None,
        claim_id: str | None = None,
        latest: str | Sequence[str] | None = None,
        weight_is: str | None = None,
        counts: str | None = None,
        blank_claims: str = "missing",
    ) -> "Panel":
        """From a table with a row for each term of cover, and one with a row for each claim.

        Parameters
        ----------
        policies, claims
            Any table that `Panel` takes. Both have the `contract` columns. `claims` may instead name a column of the
            policies that has each term's total. A term then stays whole, in the period in which it starts.
        start, end
            The dates of each term. A blank end is still in force.
        claim_date, claim_size
            Columns of the claims. Without a size, the claims are counted.
        weight
            What a term weighs in a whole period. Exposure is this, or 1, times the share of the period's days covered.
        period_unit, year_start
            "year", "quarter" or "month"; and the month in which the year starts, or a month and day as "04-06".
        as_of, since
            The last and the first day for which the claims are complete. Cover and claims beyond them are left out.
        end_is
            "inclusive" if the end date is covered, else "exclusive". By default the renewals in the table show it.
        repeats
            Days in several terms of a contract count once, unless this is "sum" or "refuse".
        lazy, delimiter, encoding, decimal, dash, date_order, sheet, storage_options, claim_id
            As for `Panel`.
        latest
            As for `Panel`. A contract's rows with the same start are versions of one term.
        weight_is
            "rate", the default: the weight holds for each period of cover, as vehicles do. "total": it belongs to the
            whole term, as written premium does, and is earned over the term's days.
        counts, blank_claims
            As for `Panel`, where the claims are a column of the policies.

        Returns
        -------
        Panel
            With a row for each contract and period covered, its single claims, and notes that account for every
            claim.

        Examples
        --------
        >>> import fastcred as fc
        >>> import pandas as pd
        >>> policies = pd.DataFrame({"contract": ["A"], "start": ["2023-01-01"], "end": ["2024-12-31"]})
        >>> claims = pd.DataFrame({"contract": ["A"], "date": ["2024-11-05"]})
        >>> panel = fc.Panel.from_policies(policies, claims, as_of="2024-12-31")
        >>> fc.LimitedFluctuation(standard=1).fit(panel).predict(panel)["premium"].tolist()
        [0.5]
        """
        options = ReadOptions(delimiter, encoding, decimal, date_order, sheet, period_unit, dash, None, storage_options)
        first, last = (
            None if day is None else as_day(day, name, options) for day, name in ((since, "since"), (as_of, "as_of"))
        )
        if claims is None:
            raise DataError(
                "The policies need their claims. Give a table with a row for each (--single-claims), or the name of "
                "the column that has each term's total (--claims)."
            )
        column = claims if _names_a_column(claims) else None
        cover = Cover(
            Calendar.of(period_unit or "year", year_start), first, last, end_is, repeats, weight_is, bool(column)
        )
        if weight_is == "total" and not weight:
            raise DataError(f"weight_is says what the weight is, and none was named. Give {option('weight')}.")
        if column and (claim_size or claim_id):
            raise DataError(f"There is no file {column!r}. claim_size and claim_id are for a table of single claims.")
        if not column and (counts or blank_claims != "missing"):
            raise DataError("counts and blank_claims are for terms that have their claims on their own row (--claims).")

        def settle(names: list[str]) -> Settings:
            roles = term_roles(names, contract, str(start), str(end), weight, column, counts)
            roles, dates = (roles, None) if column else (roles.fed_by_claims(claim_size), str(claim_date))
            settings = Settings(roles, options, RowPolicy(blank_claims), claim_size, dates, cover)
            return _with_versions(settings, names, claim_id, latest, listed=not column)

        panel = cls.__new__(cls)
        panel._store = open_store(
            policies,
            None if column else claims,
            expected=_expected(contract, start, end, weight),
            options=options,
            settle=settle,
            find_layout=lambda names: None,
            lazy=lazy,
        )
        if weight is None and (unnamed := find_column("weight", panel._store.names)):
            unused = f"Column {unnamed!r} was not used. If it is each term's weight for a whole period, give "
            panel._store.report(
                coded("unused-weight", f"{unused}{option('weight', unnamed)}; if not, weight=False (--no-weight).")
            )
        return panel

    @classmethod
    def from_wide(cls, ratios: Any, weights: Any = None) -> "Panel":
        """From two-dimensional arrays with a row per contract and a column per period. NaN is a gap.

        Contracts are numbered from 0, or named by the index of a pandas frame. Periods are numbered from 1.

        Parameters
        ----------
        ratios
            Claims per unit of weight.
        weights
            Of the same shape. By default all are 1.

        Returns
        -------
        Panel
            Of the cells that are not gaps.

        Examples
        --------
        >>> import fastcred as fc
        >>> fc.Panel.from_wide([[0, 1], [2, float("nan")]])
        Panel(contract='contract', period='period', ratio='ratio')
        """
        source = open_arrays(ratios, weights)
        roles = assign_roles(
            source.names, contract=None, period=None, claims=None, ratio=None, weight=None, counts=None
        )
        panel = cls.__new__(cls)
        panel._store = MemoryStore(source, Settings(roles, ReadOptions(), RowPolicy()), [], None, gaps_expected=True)
        return panel

    @property
    def notes(self) -> list[str]:
        """What has been left out, added up or filled in so far, as the warnings said; and how policies were read."""
        return list(map(str, self._store.notes))

    def unused_claims(self) -> Any:
        """The rows of the single claims that found no exposure, in a pandas frame with the `reason` for each."""
        settings = self._store.settings
        if settings.claim_size is None and not settings.roles.sums_claims:
            raise DataError("This panel has no table of single claims. Give one with single_claims= (--single-claims).")
        return self._store.unused_claims()

    def __repr__(self) -> str:
        roles = self._store.settings.roles
        parts = {
            "contract": roles.contract[0] if len(roles.contract) == 1 else list(roles.contract),
            "start" if roles.dated else "period": roles.period,
            "end": roles.end,
            "claims" if roles.are_totals else "ratio": roles.values,
            "weight": roles.weight_column,
            "counts": roles.counts_column,
        }
        return f"Panel({', '.join(f'{part}={name!r}' for part, name in parts.items() if name)})"


def store_of(panel: Any) -> Store:
    if not isinstance(panel, Panel):
        raise TypeError(f"Expected a Panel and got a {type(panel).__name__}. Wrap the data: fc.Panel(data, ...).")
    return panel._store


def _expected(contract: str | Sequence[str] | None, *others: object) -> list[str]:
    return [*as_names("contract" if contract is None else contract), *(n for n in others if n and isinstance(n, str))]


def _names_a_column(claims: Any) -> bool:
    """A file of that name wins, and text that can only be a path is refused as one."""
    if not isinstance(claims, str) or re.search(r"(?i)[/\\*]|\.(csv|tsv|txt|parquet|pq|xlsx?|gz|zip)$", claims):
        return False
    return not place_of(claims).exists()


def _with_versions(
    settings: Settings, names: list[str], claim_id: str | None, latest: str | Sequence[str] | None, *, listed: bool
) -> Settings:
    """`listed` says whether there are single claims, which may have the columns that this table lacks."""
    given = () if latest is None else as_names(latest)
    found = [name for name in given if (find_column(name, names) if listed else match_column(name, names, "latest"))]
    if len(found) > 1:
        raise DataError(f"latest names both {found[0]!r} and {found[1]!r} of one table. Give one for each table.")
    return replace(settings, roles=settings.roles.with_latest(given, names), claim_id=claim_id, latest=given)


def _find_layout(period: str | None, values: str | None, weight: object, names: list[str]) -> WideLayout | None:
    if find_column(str(period or "period"), names):
        return None
    layout = find_wide(names, values and str(values), weight if isinstance(weight, str) else None)
    years = [columns for columns in numbered_columns(names).values() if len(columns) > 1 and columns[0][0] > 1900]
    if layout is None and years and period is None:
        stems = ", ".join(repr(columns[0][1].replace(str(columns[0][0]), "").strip("-._ ")) for columns in years)
        raise DataError(
            f"There is no column 'period', and the table seems to be wide, with a column for each year such as "
            f"{years[0][0][1]!r}. Name its columns without their year, from {stems}, with {option('claims')} and, "
            f"for any exposure, {option('weight')}."
        )
    return layout
