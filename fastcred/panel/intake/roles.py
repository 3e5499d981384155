"""Which column plays which part."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from fastcred.core.outline import AGAINST, TENURE, Needs
from fastcred.support.errors import DataError
from fastcred.values.column_names import find_column, match_column, plain_name

#: The names of the counts and of the exposure, where the panel works them out itself.
CLAIM_COUNT, EXPOSURE = "number of claims", "exposure"
#: The key in `Block.upcoming` of the weight that is covered on the day after as_of.
IN_FORCE = "weight in force"
_LIKE_A_VALUATION = re.compile(
    r"valued|e?valuation.*|(val|eval)date|.*version(no|nr|number)?|as(at|of)(date)?|dev(elopment)?(year|lag)?"
)


@dataclass(frozen=True)
class Roles:
    """Columns under their names in the table. Side tables, such as renewals, leave some parts unplayed."""

    contract: tuple[str, ...]
    period: str | None = None
    values: str | None = None
    are_totals: bool = False
    weight: str | None = None
    counts: str | None = None
    #: From a model's name for a column to the table's.
    labels: dict[str, str] = field(default_factory=dict)
    numbers: dict[str, str] = field(default_factory=dict)
    factors: dict[str, str] = field(default_factory=dict)
    #: Whether `period` holds days: of claims, or on which terms start. Only terms have an `end`.
    dated: bool = False
    end: str | None = None
    #: Whether the totals come from the single claims, and are only their number. `values` is then no column.
    sums_claims: bool = False
    counts_claims: bool = False
    #: Whether the weight is nothing but the time covered, and so no column.
    by_days: bool = False
    #: Whether rows and single claims must meet, so that their dates matter even once they are grouped.
    meets_claims: bool = False
    #: Whether the counts are the number of single claims, and so no column.
    tallies_claims: bool = False
    #: Whether nobody named the weight, so that a column was taken for being called so.
    weight_by_name: bool = False
    #: The columns whose greatest value picks the row that counts, and that ties a claim's payments together.
    latest: str | None = None
    claim_id: str | None = None
    #: Columns whose names suggest those parts, though they were not given them. They only serve the checks.
    likely_latest: str | None = None
    likely_claim_id: str | None = None

    @property
    def values_column(self) -> str | None:
        return None if self.sums_claims else self.values

    @property
    def weight_column(self) -> str | None:
        return None if self.by_days else self.weight

    @property
    def counts_column(self) -> str | None:
        return None if self.tallies_claims else self.counts

    @property
    def text_columns(self) -> list[str]:
        keys = [*self.contract, self.period, self.end, self.latest, self.claim_id, self.likely_claim_id]
        return _distinct([*keys, *self.labels.values(), *self.factors.values()])

    @property
    def number_columns(self) -> list[str]:
        return _distinct([self.values_column, self.weight_column, self.counts_column, *self.numbers.values()])

    def extended(self, needs: Needs, names: Sequence[str]) -> "Roles":
        return replace(
            self,
            labels={name: match_column(name, names, "group") for name in needs.labels},
            numbers={
                name: match_column(name.removeprefix(AGAINST), names, "rates" if AGAINST in name else "regressor")
                for name in needs.numbers
            },
            factors={
                name: self._as_factor(match_column(name, names, "factor"))
                for name in needs.factors
                if name != TENURE or find_column(name, names)
            },
        )

    def fed_by_claims(self, claim_size: str | None) -> "Roles":
        """With totals and counts from the single claims. Without sizes, the counts are the totals."""
        return replace(
            self if claim_size is None else self.counting_claims(),
            values=claim_size or "claims",
            are_totals=True,
            sums_claims=True,
            counts_claims=claim_size is None,
        )

    def counting_claims(self) -> "Roles":
        """With the number of single claims as the counts, unless a column has them."""
        return self if self.counts else replace(self, counts=CLAIM_COUNT, tallies_claims=True)

    def with_latest(self, given: Sequence[str], names: Sequence[str]) -> "Roles":
        """With the first of the `given` columns that this table has. Another table may have the rest."""
        latest = next(filter(None, (find_column(name, names) for name in given)), None)
        if latest is None:
            return replace(self, likely_latest=named_like(_LIKE_A_VALUATION, self.spare(names)))
        return _one_part_each(replace(self, latest=latest))

    def spare(self, names: Sequence[str]) -> list[str]:
        """The columns that play no part."""
        return [name for name in names if name not in (*self.text_columns, *self.number_columns)]

    def _as_factor(self, column: str) -> str:
        foresight = "which are not known when a premium is set. Leave it out of the factors"
        reasons = {
            self.period: "it is the period, and the one priced has no claims yet. Use index or trend instead",
            self.counts_column: f"it holds the claim counts, {foresight}",
            self.values_column: f"it holds the claims, {foresight}",
        }
        if (column,) == self.contract:
            reasons[column] = (
                "it is the contract's id, so each contract's own claims would get full credibility. "
                "Leave it out of the factors"
            )
        if column in reasons:
            raise DataError(f"Column {column!r} cannot be a factor: {reasons[column]}.")
        return column


def named_like(pattern: re.Pattern[str], names: Sequence[str]) -> str | None:
    """The first column whose name fits the pattern, once it is in small letters with no spaces or signs."""
    fitting = (name for name in names if pattern.fullmatch(re.sub(r"[-_. ]", "", plain_name(name))))
    return next((name for name in fitting if names.count(name) == 1), None)


def _distinct(names: Sequence[str | None]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name is not None]


def as_names(columns: str | Sequence[str]) -> tuple[str, ...]:
    """One column's name, or several, as a tuple."""
    return tuple(map(str, columns)) if isinstance(columns, list | tuple) else (str(columns),)


def assign_roles(
    names: Sequence[str],
    *,
    contract: str | Sequence[str] | None,
    period: str | None,
    claims: str | None,
    ratio: str | None,
    weight: str | bool | None,
    counts: str | None,
    has_single_claims: bool = False,
) -> Roles:
    """Match the user's names to the table's. A part left unnamed falls to the column named after it."""
    if claims is not None and ratio is not None:
        raise DataError("Both claims and ratio were given. Give claims (totals) or ratio (per unit of weight).")
    ids = _contract_columns(contract, names)
    try:
        period = match_column("period" if period is None else str(period), names, "period")
    except DataError as error:
        hint = " If each row is a term with dates, use Panel.from_policies (--start and --end)."
        raise DataError(f"{error}{hint * (period is None)}") from None
    if claims is None and ratio is None:
        claims, ratio = find_column("claims", names), find_column("ratio", names)
        if claims and ratio:
            raise DataError(
                f"The table has both {claims!r} and {ratio!r}. Say which to use, with claims= or ratio= "
                "(--claims or --ratio)."
            )
    part, values = ("ratio", ratio) if ratio is not None else ("claims", "claims" if claims is None else claims)
    roles = Roles(
        contract=ids,
        period=period,
        values=None
        if has_single_claims and claims is None and ratio is None
        else match_column(str(values), names, part),
        are_totals=ratio is None,
        weight=_weight_column(weight, names),
        counts=None if counts is None else match_column(str(counts), names, "counts"),
        meets_claims=has_single_claims,
        weight_by_name=weight is None,
    )
    return _one_part_each(roles)


def term_roles(
    names: Sequence[str],
    contract: str | Sequence[str] | None,
    start: str,
    end: str,
    weight: str | bool | None,
    claims: str | None = None,
    counts: str | None = None,
) -> Roles:
    """A column named weight is used only if asked for: on a policy it may be the vehicle's, or the time covered."""
    column = _weight_column(weight, names) if weight else None
    roles = Roles(
        contract=_contract_columns(contract, names),
        period=match_column(start, names, "start of cover (start=, --start)"),
        end=match_column(end, names, "end of cover (end=, --end)"),
        dated=True,
        weight=column or EXPOSURE,
        by_days=column is None,
        values=claims and match_column(claims, names, "claims of each term, nor such a file"),
        are_totals=True,
        counts=counts and match_column(counts, names, "counts"),
    )
    return _one_part_each(roles)


def _contract_columns(contract: str | Sequence[str] | None, names: Sequence[str]) -> tuple[str, ...]:
    given = as_names("contract" if contract is None else contract) or ("contract",)
    return tuple(match_column(name, names, "contract") for name in given)


def _one_part_each(roles: Roles) -> Roles:
    cast = [*roles.contract, roles.period, roles.end, roles.values_column, roles.weight_column, roles.latest]
    for name in _distinct(cast):
        if cast.count(name) > 1:
            raise DataError(f"Column {name!r} was given two parts to play. Name a different column for each.")
    return roles


def _weight_column(weight: str | bool | None, names: Sequence[str]) -> str | None:
    if weight is None:
        return find_column("weight", names)
    return None if weight is False else match_column("weight" if weight is True else str(weight), names, "weight")
