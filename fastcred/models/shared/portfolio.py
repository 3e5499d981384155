"""The first pass of every model: whether the portfolio is large enough, and the parameters that the user knows."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Totals, ask, together
from fastcred.core.portfolio import PortfolioSums, TooLittleData, average_weight, summarise_portfolio
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError, Note
from fastcred.support.wording import check_choice, figure

POISSON = "poisson"
#: Counts that were worked out from rounded frequencies are this near to whole numbers.
_NEARLY_WHOLE = 0.05


def between_noise(portfolio: PortfolioSums, within: float, between: float) -> float:
    """The standard error of the estimate of the variance between contracts, if tails are light."""
    freedom = max(portfolio.contracts - 1, 1), max(portfolio.observations - portfolio.contracts, 1)
    return (within / average_weight(portfolio) + between) * math.sqrt(2 / freedom[0] + 2 / freedom[1])


def likely_between(portfolio: PortfolioSums, within: float, between: float) -> float:
    """The variance between contracts on average, given its estimate's noise and that it cannot be negative.

    An estimate of zero does not show that all contracts are alike, and must not give an interval of no width.
    """
    noise = between_noise(portfolio, within, between)
    if not noise > 0:
        return between
    return between + noise * NormalDist().pdf(between / noise) / NormalDist().cdf(between / noise)


def by_premium(errors: Floats, premiums: Floats, portfolio: PortfolioSums) -> Floats:
    """Dear risks are less certain. An error in proportion to the premium is exact for Poisson-gamma risks."""
    if portfolio.signed or not portfolio.mean > 0:
        return errors
    return errors * np.maximum(premiums / portfolio.mean, 0.05)


def as_parameter(name: str, value: Any, least: float = 0.0, other: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value) or float(value) < least:
        wanted = "a finite number" + (" of 0 or more" if least == 0 else "")
        raise DataError(f"{name} is {value!r}. Give {wanted}{other}, or leave it out to have it estimated.")
    return float(value)


@dataclass(frozen=True, kw_only=True)
class Given:
    """The structure as far as the user knows or chooses it. The linear models inherit these settings."""

    collective_mean: float | None = None
    within_variance: float | str | None = None
    between_variance: float | None = None
    complement: str = "credibility"

    def __post_init__(self) -> None:
        check_choice("complement", self.complement, ("credibility", "exposure"))
        for name, least, other in (
            ("collective_mean", -math.inf, ""),
            ("within_variance", 0.0, f", or {POISSON!r} for counts"),
            ("between_variance", 0.0, ""),
        ):
            if (value := getattr(self, name)) is not None and not (other and str(value) == POISSON):
                object.__setattr__(self, name, as_parameter(name, value, least, other))
        if self.collective_mean is not None and self.complement == "exposure":
            raise DataError(
                "complement says how to estimate the collective mean. Give it or collective_mean, not both."
            )
        if self.within_variance == POISSON and self.collective_mean is not None and self.collective_mean <= 0:
            raise DataError(f"collective_mean is {self.collective_mean:g}. Poisson counts need a mean above 0.")

    @staticmethod
    def _read_option(name: str, value: Any) -> Any:
        if name != "within_variance":
            return value
        try:
            return POISSON if value.lower() == POISSON else float(value)
        except ValueError:
            raise ValueError(f"Give a number, or {POISSON} for counts.") from None

    def _given_part(self) -> "Given":
        """These settings without the model's others."""
        return Given(**{part.name: getattr(self, part.name) for part in fields(Given)})

    def _within(self, portfolio: PortfolioSums) -> float:
        if self.within_variance == POISSON:
            return portfolio.mean if self.collective_mean is None else self.collective_mean
        return portfolio.within_variance if self.within_variance is None else float(self.within_variance)

    def _chosen_mean(self, portfolio: PortfolioSums) -> float | None:
        """The collective mean, unless it is to be weighted by credibility."""
        return portfolio.mean if self.complement == "exposure" else self.collective_mean

    def _shown(self, name: str, value: float) -> str:
        """A parameter for the summary, with where it came from."""
        if name == "collective_mean" and self.complement == "exposure":
            return f"{figure(value)} (by exposure)"
        setting = getattr(self, name)
        return figure(value) + ("" if setting is None else " (Poisson)" if setting == POISSON else " (given)")


NOTHING_GIVEN = Given()


def survey_portfolio(outline: Outline, given: Given = NOTHING_GIVEN) -> Estimation[PortfolioSums]:
    """Refuses a panel that is too small for what is left to estimate."""
    portfolio: PortfolioSums = yield summarise_portfolio
    if portfolio.contracts < (2 if given.between_variance is None and given.collective_mean is None else 1):
        raise TooLittleData(
            f"Column {outline.claims!r} has data for {'only one' if portfolio.contracts else 'no'} contract, "
            "and the variance between contracts takes two or more. Add contracts, or check the contract column."
        )
    if portfolio.observations == portfolio.contracts and given.within_variance is None:
        raise TooLittleData(
            f"Column {outline.claims!r} has only one period for every contract, and the variance within "
            "contracts takes two or more. Add periods, or check that a contract keeps its id from one to the next. "
            f"BuhlmannStraub can price one period if it is given within_variance, which for counts is {POISSON!r}."
        )
    if not math.isfinite(portfolio.within_squares + portfolio.between_squares + portfolio.weight_squares):
        raise DataError(f"Column {outline.claims!r} or its weights are too large to square. Use a larger unit.")
    return portfolio


@dataclass(frozen=True, eq=False)
class _OddCounts(Totals):
    negative: int
    fractional: int


def _find_odd_counts(block: Block) -> _OddCounts:
    counts = block.ratio * block.weight
    return _OddCounts(int((counts < 0).sum()), int((np.abs(counts - np.rint(counts)) > _NEARLY_WHOLE).sum()))


def survey_given(outline: Outline, given: Given) -> Estimation[tuple[PortfolioSums, tuple[str, ...]]]:
    """As `survey_portfolio`, with notes where the data does not suit what is given."""
    if given.within_variance == POISSON:
        found = yield from together({"portfolio": survey_portfolio(outline, given), "odd": ask(_find_odd_counts)})
        return found["portfolio"], _review_counts(outline.claims, found["portfolio"], found["odd"])
    portfolio = yield from survey_portfolio(outline, given)
    partly_given = given.collective_mean is not None or given.between_variance
    if partly_given and given.within_variance is None and not portfolio.within_variance:
        return portfolio, (
            Note(
                "no-within-variance",
                "No contract's ratio changes between periods, so the variance within contracts is estimated as zero, "
                "and any history can earn full credibility. Give within_variance.",
            ),
        )
    return portfolio, ()


def _review_counts(column: str, portfolio: PortfolioSums, odd: _OddCounts) -> tuple[str, ...]:
    remedy = f"within_variance={POISSON!r} is for numbers of claims: give those, or leave it out."
    if odd.negative:
        raise DataError(f"Column {column!r} is negative in {odd.negative:,} of its rows. {remedy}")
    if odd.fractional:
        return (
            Note(
                "not-poisson",
                f"The claims from column {column!r} are not all whole numbers, so credibility may be wrong. {remedy}",
            ),
        )
    if portfolio.mean and (freedom := portfolio.observations - portfolio.contracts):
        dispersion = portfolio.within_variance / portfolio.mean
        noise = math.sqrt((2 + portfolio.observations / (portfolio.mean * portfolio.weight)) / freedom)
        if dispersion - 1 > max(0.5, 5 * noise):
            return (
                Note(
                    "not-poisson",
                    f"Column {column!r} varies {dispersion:,.1f} times as much within contracts as Poisson counts do, "
                    "so credibility is too high. Leave within_variance out to have it estimated.",
                ),
            )
    return ()
