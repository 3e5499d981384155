"""Sheets for a reader, made by pricing made-up histories. No step uses them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from fastcred.core.portfolio import average_weight
from fastcred.core.rating_tables import Tables
from fastcred.models.shared.charts import Chart, CredibilityChart, Curve, CurveChart, HistoryChart, Scene
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError
from fastcred.support.wording import count_of, figure

#: The counts of the periods that had claims. A linear premium tells only their sums apart.
HISTORIES = ((), (1,), (1, 1), (2,), (1, 1, 1), (2, 1), (3,), (1, 1, 1, 1), (2, 1, 1), (2, 2), (3, 1), (4,))
_LENGTHS = 10


def period_weight(scene: Scene) -> float:
    """A whole period where weights are parts of one, and else a round figure near the average."""
    weight = scene.weight
    return 1.0 if 0.5 <= weight <= 1.05 else float(f"{weight:.2g}")


def premiums_by_history(
    price: Callable[[Floats, float], Floats], scene: Scene, lengths: int, histories: Sequence[tuple[int, ...]]
) -> Floats:
    """A row for each length of history, and a column for each of the histories. NaN where there is none."""
    table = np.full((lengths, len(histories)), np.nan)
    for periods, row in enumerate(table, 1):
        possible = [len(history) <= periods for history in histories]
        counts = [[*history, *[0] * (periods - len(history))] for history in histories if len(history) <= periods]
        with suppress(DataError):  # with smoothing off, long histories may have no premium
            row[possible] = price(np.array(counts, np.float64), period_weight(scene))
    return table


def add_histories(
    tables: Tables,
    scene: Scene,
    price: Callable[[Floats, float], Floats],
    histories: Sequence[tuple[int, ...]] = HISTORIES,
    heading: str = "the claims of each period that had any: 1, 1 is a claim in each of two periods",
) -> None:
    table = premiums_by_history(price, scene, _LENGTHS, histories)
    names = [f"claims {', '.join(map(str, counts))}" if counts else "no claim" for counts in histories]
    each = f", each of weight {figure(period_weight(scene))}" if scene.portfolio.weighted else ""
    about = f"The premium after so many periods{each}. A heading lists {heading}."
    columns = {"periods": np.arange(1, _LENGTHS + 1), **dict(zip(names, table.T, strict=True))}
    tables.sheet("Premium by history", about, columns)


def add_by_weight(tables: Tables, scene: Scene, factors: Mapping[str, Curve], about: str) -> None:
    average = average_weight(scene.portfolio) or 1.0
    weights = _round_figures(average / 30, average * 100) if scene.portfolio.weighted else _lengths(average)
    columns = {name: _where_defined(factor, weights) for name, factor in factors.items()}
    tables.sheet("Credibility by weight", about, {"total weight": weights, **columns})


def add_priced_credibility(tables: Tables, scene: Scene, credibility: Callable[[int, float], Floats]) -> None:
    """`credibility` is that of one history, from its number of periods and the weight of each."""

    def at(totals: Floats) -> Floats:
        lengths = [scene.periods if scene.portfolio.weighted else int(total) for total in totals]
        return np.concatenate([credibility(t, total / t) for t, total in zip(lengths, totals, strict=True)])

    spread = f", if its weight is spread over {count_of(scene.periods, 'period')}" * scene.portfolio.weighted
    add_by_weight(tables, scene, {"credibility": at}, f"How much a contract's own experience counts{spread}.")


def add_readings(tables: Tables, scene: Scene, charts: Mapping[str, Chart]) -> Tables:
    """The figures of those charts that have a table, unless the model has given a better one."""
    for chart in charts.values():
        if isinstance(chart, CredibilityChart) and "Credibility by weight" not in tables.sheets:
            factors = chart.factors if len(chart.factors) > 1 else {"credibility": next(iter(chart.factors.values()))}
            add_by_weight(tables, scene, factors, chart.caption)
        elif isinstance(chart, CurveChart):
            _add_curves(tables, scene, chart)
        elif isinstance(chart, HistoryChart):
            add_histories(tables, scene, chart.price)
    return tables


def _add_curves(tables: Tables, scene: Scene, chart: CurveChart) -> None:
    portfolio, name, curves = scene.portfolio, "ratio", dict(chart.curves)
    if chart.most_claims is not None:
        name, along = "claims", np.unique(np.linspace(0, chart.most_claims, 21).round())
    elif portfolio.of_counts and scene.weight * portfolio.mean < 3:
        along = np.arange(7) / period_weight(scene)
    else:
        deviation = np.sqrt((portfolio.within_squares + portfolio.between_squares) / (portfolio.weight or 1.0))
        level = abs(portfolio.mean) or deviation or 1.0
        along = np.append(0.0, _round_figures(level / 5, 2 * level + 30 * deviation))
    if (claim_free := chart.claim_free) is not None:
        curves["no claim"] = lambda ratios: np.where(ratios == 0, claim_free(ratios), np.nan)
    if chart.linear is not None:
        curves["linear rule"] = chart.linear
    columns = {title: _where_defined(curve, along) for title, curve in curves.items()}
    tables.sheet("Function f", f"{chart.title}. {chart.caption.partition('.')[0]}.", {name: along, **columns})


def _round_figures(low: float, high: float) -> Floats:
    powers = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    figures = np.array([float(f"{digit}e{power}") for power in powers for digit in (1, 2, 3, 5)])
    return figures[(figures >= low) & (figures <= high)]


def _lengths(average: float) -> Floats:
    return np.union1d(np.arange(1.0, _LENGTHS + 1), _round_figures(_LENGTHS, max(30, 4 * average)))


def _where_defined(curve: Curve, points: Floats) -> Floats:
    try:
        return curve(points)
    except DataError:  # a function has no value there, or with smoothing off, a length no premium
        if len(points) == 1:
            return np.full(1, np.nan)
        return np.concatenate([_where_defined(curve, point) for point in points[:, None]])
