"""The data of a model's plots. A model says what to show, and the display layer how it looks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from fastcred.core.period_totals import PeriodTotals
from fastcred.core.portfolio import PortfolioSums, usual_periods
from fastcred.support.arrays import Floats
from fastcred.values.period_scale import PeriodScale

Curve = Callable[[Floats], Floats]
LINEAR_RULE = "Linear (Bühlmann-Straub)"
#: Of levels, criteria or regressors, each of which has a plot.
MOST_COLUMNS = 4
_WHOLE = "Whole portfolio"


@dataclass(frozen=True, eq=False)
class Scene:
    """What is known as a fit is plotted. Sectors share the whole portfolio's scene, so that their lines compare."""

    portfolio: PortfolioSums
    #: Whether the claims are counts. None if there is no panel to tell.
    of_counts: bool | None = None
    #: The panel's periods, if there is one.
    totals: PeriodTotals | None = None
    scale: PeriodScale | None = None
    #: For rating tables: the signals that have an entry in `weights`, if the tariff's steps give that vector.
    signals: tuple[str, ...] = ()

    @property
    def periods(self) -> int:
        """The usual length of a history."""
        return usual_periods(self.portfolio)

    @property
    def weight(self) -> float:
        """The usual weight of one period."""
        return self.portfolio.weight / max(self.portfolio.observations, 1) or 1.0


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    #: How to read it, for the report.
    caption: str

    def beside(self, sectors: Mapping[str, Any]) -> Self:
        """This chart of the whole portfolio, with what it can show of the same chart of each sector."""
        return replace(self, title=f"{self.title}: whole portfolio")


@dataclass(frozen=True, eq=False)
class CurveChart(Chart):
    """What a period adds to the premium, against its ratio or its count."""

    curves: Mapping[str, Curve]
    linear: Curve | None = None
    knots: Floats | None = None
    #: For a period without claims, where the curves are those of periods with some.
    claim_free: Curve | None = None
    #: If given, the curves are of the number of claims, up to this one.
    most_claims: int | None = None

    @property
    def is_one_line(self) -> bool:
        return len(self.curves) == 1 and self.most_claims is None

    def beside(self, sectors: Mapping[str, Any]) -> Self:
        if not self.is_one_line:
            return super().beside(sectors)
        charts = {_WHOLE: self, **sectors}.items()
        return replace(self, curves={name: next(iter(own.curves.values())) for name, own in charts if own.is_one_line})


@dataclass(frozen=True, eq=False)
class CredibilityChart(Chart):
    """Credibility against a contract's total weight."""

    #: The last is the one that is compared between sectors.
    factors: Mapping[str, Curve]

    def beside(self, sectors: Mapping[str, Any]) -> Self:
        factors = {name: list(own.factors.values())[-1] for name, own in {_WHOLE: self, **sectors}.items()}
        linear = list(self.factors)[-1] == LINEAR_RULE
        return replace(self, title=self.title + (": linear premium" if linear else ""), factors=factors)


@dataclass(frozen=True, eq=False)
class HistoryChart(Chart):
    """For counts: premiums by history."""

    #: From the counts by contract and period, and the weight of a period, to the premiums.
    price: Callable[[Floats, float], Floats]


@dataclass(frozen=True, eq=False)
class GroupChart(Chart):
    """Figures by label, in order of the first of them."""

    #: A pandas frame of text.
    labels: Any
    figures: Mapping[str, Floats]
    collective: float
    collective_name: str = "Collective mean"
    across: str = "Per unit of weight"


@dataclass(frozen=True, eq=False)
class LineChart(Chart):
    """A line over periods or any other numbers."""

    name: str
    along: Floats
    heights: Floats
    across: str
    upward: str
    #: The name and the half width of a band about the line.
    band: tuple[str, Floats] | None = None
    #: Named places on the horizontal axis, and named sets of points.
    marks: Mapping[str, float] = field(default_factory=dict)
    points: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    #: For an axis of periods: the label of a place, and the distance from one period to the next.
    periods: tuple[Callable[[Any], str], float] | None = None
    from_zero: bool = False


def credibility_chart(factors: Mapping[str, Curve], caption: str | None = None) -> CredibilityChart:
    caption = caption or "The share of the premium that rests on the contract's own experience."
    return CredibilityChart("Credibility against weight", caption, factors)


def credibility_at(constant: float) -> Curve:
    """Z = W / (W + K)."""
    return lambda weights: weights / (weights + constant)


def group_charts(
    frames: Mapping[str, Any], shown: Mapping[str, str], collective: float, caption: str, *, nested: bool = False
) -> dict[str, Chart]:
    """A chart for each column's pandas frame, which starts with its labels. `shown` names the figures to draw."""
    return {
        f"groups:{column}" if place else "groups": GroupChart(
            f"{next(iter(shown))} by {column}",
            caption,
            frame.iloc[:, : place + 1 if nested else 1],
            {name: frame[source].to_numpy() for name, source in shown.items()},
            collective,
        )
        for place, (column, frame) in enumerate(list(frames.items())[:MOST_COLUMNS])
    }
