"""The optimal premium's curves as rating tables."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fastcred.core.rating_tables import Tables
from fastcred.models.learning.rule import LayeredRule
from fastcred.models.learning.tables import add_premium, add_rule
from fastcred.models.optimal.curves import ALIKE, Curves, FredholmCurves, WeightedCurve
from fastcred.models.shared.charts import Chart, Scene
from fastcred.models.shared.probes import made_up
from fastcred.models.shared.tables.readings import add_priced_credibility, add_readings
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError

#: Each length of history has a curve of its own. They are listed up to this, or four times the usual length.
_LONGEST = 40


class CurveSheets:
    """Lists the curves, which have a row of `values` for each length of history, or one row for all."""

    def __init__(self, tables: Tables, scene: Scene, curves: Curves | None, name: str) -> None:
        self.tables, self.curves, self.name, self.title = tables, curves, name, name.replace("_", " ")
        if isinstance(curves, WeightedCurve):
            self.values = curves.values[None]
            return
        assert isinstance(curves, FredholmCurves)
        rows = list(curves.at(np.arange(2)))
        with suppress(DataError):  # with smoothing off, long histories may have no premium
            for length in range(2, max(_LONGEST, 4 * scene.periods) + 1):
                rows.extend(curves.at(np.array([length])))
        self.values = np.array(rows)
        tables.constant("unit", curves.unit, "The weight of one period")
        tables.constant(f"{name}_longest", len(rows) - 1, f"The longest history that the {self.title} is listed for")
        if not any(step.result == "t" for step in tables.steps):
            tables.step("t", "W / unit", "Express the total weight as a number of periods.")
        words = "Check the length. A longer history is beyond these tables: price it with the fit itself."
        tables.step("", f"t <= {name}_longest", words)

    def listed(
        self, part: str, about: str, column: str, values: Floats, axes: Mapping[str, tuple[Floats, str]]
    ) -> tuple[str, str]:
        """A sheet of values by length and by each axis, which has knots and a formula; and the formula to read it."""
        if isinstance(self.curves, FredholmCurves):
            axes = {"periods": (np.arange(len(self.values), dtype=np.float64), "t"), **axes}
        grids = np.meshgrid(*(knots for knots, _ in axes.values()), indexing="ij")
        columns: dict[str, Any] = {axis: grid.ravel() for axis, grid in zip(axes, grids, strict=True)}
        sheet = self.tables.sheet(self.title.capitalize() + part, about, columns | {column: values.ravel()})
        places = "".join(f", [{axis}], {formula}" for axis, (_, formula) in axes.items())
        return sheet, f"interpolate([{column}]{places})" if axes else f"sum_rows([{column}])"

    def finish(self) -> None:
        """From each period's `height` to the contract's lift."""
        total, words = "W", f"Take the weighted mean of the heights. This is the {self.title}'s lift."
        if isinstance(self.curves, WeightedCurve):
            self.tables.constant(f"{self.name}_half", self.curves.constant, "The weight that earns half of the curve")
            total, words = f"(W + {self.name}_half)", f"Weigh the heights, to get the {self.title}'s lift."
        self.tables.step(self.name, f"sum(weight * height) / {total}", words)


def add_ratio_curve(tables: Tables, scene: Scene, curves: Curves | None, knots: Floats, top_slope: float) -> None:
    sheets = CurveSheets(tables, scene, curves, "curve")
    about = "The lift of a history whose periods all have this ratio. For t periods, f is (M + height) / t."
    sheet, formula = sheets.listed("", about, "height", sheets.values, {"ratio": (knots, "x")})
    tables.step("height", formula, "Read the curve at the period's ratio.", each="period", sheet=sheet)
    slopes = np.clip((sheets.values[:, -1] - sheets.values[:, -2]) / (knots[-1] - knots[-2]), 0, max(top_slope, 0))
    if slopes.any():
        tables.constant("last_knot", knots[-1], "The greatest ratio that the curve is listed for")
        sheet, formula = sheets.listed(", tail", "The slope of the curve beyond its last knot.", "slope", slopes, {})
        words = "Beyond the last knot, let the curve go on rising."
        tables.step("height", f"height + {formula} * max(x - last_knot, 0)", words, each="period", sheet=sheet)
    sheets.finish()


def add_blend(
    tables: Tables,
    base: str,
    prefix: str,
    add_curve: Callable[[], None],
    rule: LayeredRule | None,
    share: float,
    rule_share: float,
    *,
    minds_weight: bool,
) -> str:
    """Move from the lift `base` towards those of a curve and a rule, by their shares. Returns the result's name."""
    curve, layered, moves = f"{prefix}curve", f"{prefix}rule", {}
    if (curve_share := share - rule_share) > 0:
        add_curve()
        tables.constant(f"{curve}_share", curve_share, f"The share of the {curve.replace('_', ' ')} in the premium")
        moves[curve] = f"{curve}_share"
        if minds_weight:
            words = "Find how far the curve applies. It gives way if periods are much heavier or lighter than the unit."
            tables.step("likeness", f"exp(-2 * max(abs(ln(if(W > 0, t / sum(1), 1))) - ln({ALIKE}), 0) ^ 2)", words)
            moves[curve] += " * likeness"
    if rule is not None and rule_share:
        add_rule(tables, rule, layered)
        tables.constant(f"{layered}_share", rule_share, f"The share of the {layered.replace('_', ' ')} in the premium")
        moves[layered] = f"{layered}_share"
    if not moves:
        return base
    formula = " + ".join([base, *(f"{part} * ({name} - {base})" for name, part in moves.items())])
    start = "linear lift" if base == "linear" else "lift so far"
    towards = " and ".join(f"the {name.replace('_', ' ')}'s" for name in moves)
    tables.step("lift", formula, f"Move from the {start} towards {towards}, by the share that the data bore out.")
    return "lift"


def finish_tables(
    tables: Tables, lift: str, scene: Scene, charts: Mapping[str, Chart], price: Pricer, *, held: bool
) -> Tables:
    def credibility(periods: int, weight: float) -> Floats:
        none = np.zeros((1, periods))
        return price(made_up(none, weight, none))["credibility"]

    add_premium(tables, lift, held=held)
    add_priced_credibility(tables, scene, credibility)
    return add_readings(tables, scene, charts)
