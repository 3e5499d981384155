"""One contract's worksheet: its premium and the amount charged, taken apart."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.claims import capped, totals_of
from fastcred.ids.identity import describe_id
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.observables import counts_of
from fastcred.panel.engine.pricing import Priced, price
from fastcred.panel.engine.renewals import InForce, renew
from fastcred.panel.engine.store import Request, Store
from fastcred.panel.engine.terms import Book
from fastcred.panel.intake.assembly import Partition
from fastcred.panel.intake.rows import Rows
from fastcred.support import markup
from fastcred.support.arrays import frozen
from fastcred.support.errors import DataError, collected_warnings
from fastcred.support.tables import Table, or_dash
from fastcred.support.wording import count_of, figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Explanation:
    """`base` plus the `contribution` column of `periods` is `premium`."""

    #: The premium that the contract would get with no history.
    base: float
    #: The figures whose product is `base`, by name: the base rate, relativities, index and load.
    tariff: dict[str, float]
    #: A pandas frame in time order: period, weight, count if known, ratio and contribution; and on a tariff, the
    #: expected and the actual claims. The ratio and the actual claims are after any cap.
    periods: Any
    #: A pandas frame of the contract's figures for each component of an experience plan. Other models have no rows.
    components: Any
    premium: float
    #: A pandas frame of each `line`, its `basis`, what it `adds` in money, and the `rate` so far. The lines add up to
    #: `amount`, which is what is charged.
    worksheet: Any
    amount: float
    _title: str

    def __repr__(self) -> str:
        return "\n".join([self._title, "\n\n".join(table.as_text() for table in self._tables())])

    def _repr_html_(self) -> str:
        return markup.card(self._title, *(table.as_html() for table in self._tables()))

    def _tables(self) -> list[Table]:
        rows = [
            (line, basis, f"{'-' if adds < 0 else '+'}{figure(abs(adds))}" if adds else "", or_dash(rate))
            for line, basis, adds, rate in self.worksheet.itertuples(index=False)
        ]
        sheet = Table(("", "", "Adds", "Rate"), [*rows, ("Amount", "", figure(self.amount), "")], words=2)
        plan = [(name, *map(or_dash, figures)) for name, *figures in self.components.itertuples(index=False)]
        return [sheet, *([Table([name.capitalize() for name in self.components], plan)] if plan else [])]


def explain(fit: Fit, store: Store, contract: Any, request: Request) -> Explanation:
    import pandas

    rule, wanted = fit._full_rule, _as_id(contract, store.settings.roles.contract)
    book, renewal = _find(store, request, wanted)
    rows = renewal if isinstance(renewal, Rows) else None
    if book.block.group is not None:  # so that no warning is about the sectors of other contracts
        alone = replace(book.block, group=frozen(np.zeros(book.block.contracts), np.int32), row_group=None)
        book = replace(book, block=alone, groups=book.groups.take(book.block.group))
    priced = price(request.fit, store.outline(), book, renewal)
    with collected_warnings():
        book = renew(book, rows, None)[0] if rows else book
    block, groups = book.block, book.groups
    block, outline = block.reorder_rows(np.argsort(block.period)), replace(store.outline(groups), factors=book.factors)
    premium = float(priced.columns["premium"][0])
    with collected_warnings():  # pricing has just given them
        tariff = {name: float(values[0]) for name, values in rule._base_parts(block, outline).items()}
        base, parts = math.prod(tariff.values()), rule._contributions(block, outline)
        (actual, expected), plan = rule._actual_and_expected(block, outline), rule._plan_figures(block, outline)
    if abs(math.fsum([base, *parts]) - premium) > 1e-8 * (abs(base) + np.abs(parts).sum()):
        raise DataError(
            f"The premium of contract {describe_id(wanted, 0)}, {figure(premium)}, is not a sum over its periods "
            "in this model, so it cannot be explained as one. Use predict for the premium itself."
        )
    periods: dict[str, Any] = {
        "period": [outline.scale.label(key) for key in block.period],
        "weight": block.weight,
        **({"count": counts_of(block, outline.counts)} if outline.counts or outline.has_single_claims else {}),
        "ratio": block.ratio if fit.claim_cap is None else totals_of(capped(fit.claim_cap, block)) / block.weight,
        "contribution": parts,
        **({"expected": expected, "actual": actual} if fit._tariff else {}),
    }
    factors = {name: x for name, x in tariff.items() if name.startswith("Relativity of")}
    rates = np.cumprod([math.prod(x for name, x in tariff.items() if name not in factors), *factors.values()])
    lines = [("Base rate" if fit._tariff else "With no history", "", rates[0])]
    lines += [(name, f"x {figure(x)}", rate) for (name, x), rate in zip(factors.items(), rates[1:], strict=True)]
    for at, (period, claims) in enumerate(zip(periods["period"], totals_of(block), strict=True)):
        counted = f", of which {figure(actual[at])} count" * (not math.isclose(claims, actual[at]))
        basis = f"expected {figure(expected[at])}, claims {figure(claims)}{counted}"
        lines.append((f"Period {period}", basis, base + parts[: at + 1].sum()))
    lines.append(("Premium", f"experience factor {or_dash(premium / base if base else math.nan)}", premium))
    sheet, amount = _in_money(lines, priced, request, store)
    return Explanation(
        base=base,
        tariff=tariff,
        periods=pandas.DataFrame(periods),
        components=pandas.DataFrame(plan),
        premium=premium,
        worksheet=pandas.DataFrame(sheet, columns=["line", "basis", "adds", "rate"]),
        amount=amount,
        _title=f"{fit.title}: contract {describe_id(block.ids, 0)}",
    )


def _find(store: Store, request: Request, wanted: pa.Table) -> tuple[Partition, Rows | InForce | None]:
    """The contract's history, which new business lacks, and its renewal."""
    book, renewal, name = store.contract(request.fit._needs(), wanted), request.renewals, describe_id(wanted, 0)
    if renewal is not None and not isinstance(renewal, InForce):
        if (renewal := store.renewal_of(request, book, wanted)) is None:
            raise DataError(f"The renewals have no contract {name}. Give its id as they have it, or leave them out.")
    elif book.block.contracts == 0:
        raise DataError(
            f"The panel has no contract {name} in {', '.join(map(repr, wanted.column_names))}. "
            "Give the id as predict shows it. For new business, give renewals that list it."
        )
    elif renewal is not None and not len(renewal.select(book)[1]):
        raise DataError(f"Contract {name} is not in force. To explain its premium, leave out the renewals.")
    return replace(book, former_places=None), renewal


def _in_money(
    lines: list[tuple[str, str, Any]], priced: Priced, request: Request, store: Store
) -> tuple[list[Any], float]:
    """From each line's rate so far: the lines with those of the terms, and with what each adds; and their sum."""
    terms, weight, money = request.terms, priced.columns.get("next_weight", [1.0])[0], []
    if terms is not None:
        with collected_warnings():  # they are about the whole book
            impact = store.impact(request) if terms._rebalances else None
        book, factor = Book.of(terms, priced.columns, priced.current), impact.factor if impact else 1.0
        limited, weight = book.wanted(factor).clip(book.least, book.most), book.weight[0]
        today = f"today's rate is {or_dash(book.current[0])}"
        for name, basis, (rate,) in (
            ("Bound on experience", "", book.bounded / (1 + terms.loading)),
            ("Loading", f"{100 * terms.loading:g}%", book.bounded),
            ("Rebalancing", f"x {figure(factor)}", book.wanted(factor)),
            ("Largest rise" if limited[0] == book.most[0] else "Largest fall", today, limited),
            ("Floor" if book.charged(factor)[0] > limited[0] else "Ceiling", "", book.charged(factor)),
        ):
            lines += [(name, basis, rate)] * (not math.isclose(rate, lines[-1][2], rel_tol=1e-13))
        rate, expense = book.charged(factor), terms.expense or 0.0
        money = [("Expense", expense), ("Minimum", book.amounts(rate)[0] - (rate[0] * weight + expense))]
    adds = np.diff([0.0, *(rate for *_, rate in lines)]) * weight
    lines[0] = (lines[0][0], f"for a weight of {figure(weight)}", lines[0][2])
    sheet = [
        (name, basis, add * (abs(add) > 1e-12 * abs(rate * weight)), rate)
        for (name, basis, rate), add in zip(lines, adds, strict=True)
    ]
    sheet += [(name, "", add, math.nan) for name, add in money if add]
    return sheet, math.fsum(line[2] for line in sheet)


def _as_id(contract: Any, columns: tuple[str, ...]) -> pa.Table:
    if isinstance(contract, Mapping):
        contract = [contract.get(name) for name in columns]
    parts = list(contract) if isinstance(contract, list | tuple) else [contract]
    if len(parts) != len(columns) or any(part is None or np.ndim(part) for part in parts):
        raise DataError(
            f"contract is {contract!r}, and this panel's ids have {count_of(len(columns), 'column')}: "
            f"{', '.join(columns)}. Give one contract's id, with a value for each."
        )
    return pa.table([_as_column(part) for part in parts], names=list(columns))


def _as_column(value: Any) -> pa.Array:
    try:
        column = pa.array([value])
    except (pa.ArrowException, OverflowError):
        return pa.array([str(value)])
    return pa.array([str(value)]) if column.null_count else column
