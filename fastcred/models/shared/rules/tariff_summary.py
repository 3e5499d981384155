"""A tariff as frames, lines of the summary and the data of plots."""

from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.outline import FactorLabels
from fastcred.models.shared.charts import MOST_COLUMNS, Chart, GroupChart, LineChart
from fastcred.models.shared.labels import labelled_frame
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError
from fastcred.support.wording import count_of, figure
from fastcred.tariff.index import PeriodIndex
from fastcred.tariff.relativities import Relativities, numbers_of
from fastcred.tariff.tariff import Tariff

_LEVELS_SHOWN, _NINETY_PERCENT = 6, 1.645


def tariff_facts(tariff: Tariff) -> Facts:
    facts = [(f"Relativities of {factor.name}", _describe_factor(factor)) for factor in tariff.priced_factors]
    if (index := tariff.index) is not None:
        label = index.timeline.scale.label
        levels = [f"{label(key)}: {level:.3f}" for key, level in zip(*index.shown(), strict=True)]
        facts.append((f"Index, {index.source}", ", ".join([*levels[:-_LEVELS_SHOWN][:1], *levels[-_LEVELS_SHOWN:]])))
        season = ", at the year's average season" * bool(index.seasons and not index.timeline.named)
        facts.append(("Level priced", f"that of period {label(index.timeline.priced)}{season}"))
        if index.seasons:
            facts.append(("Seasons, from January on", ", ".join(f"{each:.2f}" for each in index.seasons)))
        if index.keys[-1] < index.timeline.priced:
            facts.append(("Trend", f"{index.growth:+.2%} a period" if index.growth else "none"))
    if (development := tariff.development) is not None:
        label, shares = development.timeline.scale.label, zip(development.keys, development.shares, strict=True)
        lists = {
            "Share of claims known": [f"{label(key)}: {share:.1%}" for key, share in shares if share],
            "Periods excluded": list(map(label, development.excluded)),
            "Periods with no say in the level priced": list(map(label, development.set_aside)),
        }
        facts += [(name, ", ".join(items)) for name, items in lists.items() if items]
    if tariff.claim_cap is not None:
        facts += [("Cap on each claim", figure(tariff.claim_cap)), ("Load for the excess", f"{tariff.excess_load:.2%}")]
    return facts


def tariff_charts(tariff: Tariff) -> dict[str, Chart]:
    charts = {
        f"relativities:{factor.name}" if place else "relativities": _factor_chart(factor)
        for place, factor in enumerate(tariff.priced_factors[:MOST_COLUMNS])
    }
    if (index := tariff.index) is not None:
        (keys, levels), timeline = index.shown(), index.timeline
        charts["index"] = LineChart(
            "Index by period",
            "The level of claims, net of the mix of contracts. Premiums are at the level of the period priced.",
            "Index",
            keys.astype(np.float64),
            levels,
            "Period",
            "Level",
            marks={"The period priced": timeline.priced},
            periods=(timeline.scale.label, timeline.step),
        )
    return charts


def index_series(index: PeriodIndex) -> Any:
    import pandas

    keys, levels = index.shown()
    labels = pandas.Index([index.timeline.scale.label(key) for key in keys], name="period")
    return pandas.Series(levels, labels, name="level")


def relativity_frame(tariff: Tariff, name: str) -> Any:
    names = [factor.name for factor in tariff.factors]
    if name not in names:
        raise DataError(f"The fit has no factor {name!r}. Its factors are {names}.")
    place = names.index(name)
    labels, texts, columns, (weight, claims, errors) = _listed(tariff.priced_factors[place])
    if tariff.claim_cap is not None:
        columns["capped"] = tariff.factors[place].look_up(texts)[0][:-1]
    margin = np.exp(_NINETY_PERCENT * np.sqrt(np.minimum(errors, 100)))
    more = {
        "weight": weight,
        "claims": claims,
        "low": columns["relativity"] / margin,
        "high": columns["relativity"] * margin,
    }
    return labelled_frame(labels, columns | {f"{key}_of_label" if key == name else key: more[key] for key in more})


def _listed(factor: Relativities) -> tuple[pa.Table, FactorLabels, dict[str, Floats], Floats]:
    """The labels, or for a curve its knots and any labels: as they are shown, and as text; and their figures."""
    labels = factor.labels.column(0).combine_chunks()
    figures = np.full((3, len(labels) + len(factor.knots)), np.nan) if factor.figures is None else factor.figures
    if not len(factor.knots):
        columns = {"relativity": factor.relativities, "credibility": factor.credibility}
        return factor.labels, FactorLabels(labels, False), columns, figures
    own = numbers_of(labels)
    values, places = np.unique(np.append(own, factor.knots), return_index=True)
    if len(labels) > 1:  # the labels hold all the weight and the claims
        errors = np.interp(np.append(own, factor.knots), factor.knots, figures[2, len(own) :])
        figures = np.array([*figures[:2] * (np.arange(len(errors)) < len(own)), figures[2] + np.nan_to_num(errors)])
    texts = FactorLabels(pa.array([f"{x:.15g}".replace("nan", "") for x in values], labels.type), True)
    return pa.table({factor.name: values}), texts, {"relativity": factor.look_up(texts)[0][:-1]}, figures[:, places]


def _describe_factor(factor: Relativities) -> str:
    relativities = _listed(factor)[2]["relativity"]
    what = count_of(factor.labels.num_rows, "label")
    if len(factor.knots):
        what = f"a curve over {figure(factor.knots[0])} to {figure(factor.knots[-1])}"
        what += f" and {count_of(factor.labels.num_rows, 'label')}" if factor.labels.num_rows > 1 else ""
    if np.ptp(relativities) < 0.0005:
        return f"{what}, with no effect beyond chance"
    return f"{what}, from {relativities.min():.3f} to {relativities.max():.3f}"


def _factor_chart(factor: Relativities) -> Chart:
    title = f"Relativity by {factor.name}"
    caption = "What the tariff is multiplied by. It is drawn towards 1 as far as the data are thin."
    if len(factor.knots) and factor.labels.num_rows <= 1:
        return LineChart(title, caption, "Relativity", factor.knots, factor.heights, factor.name, "Relativity")
    shown, _, columns, _ = _listed(factor)
    labels = labelled_frame(shown, {}).astype(str).replace("", "(blank)")
    return GroupChart(title, caption, labels, {"Relativity": columns["relativity"]}, 1.0, "1", "Relativity")
