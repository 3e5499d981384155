"""The collective line, and how far the contracts' own lines lie from it."""

from dataclasses import replace

import numpy as np

from fastcred.core.timeline import Timeline
from fastcred.models.hachemeister.design import RegressorBasis
from fastcred.models.shared.charts import LineChart, Scene
from fastcred.support.arrays import Floats


def line_chart(
    basis: RegressorBasis,
    collective: Floats,
    between: Floats,
    timeline: Timeline | None,
    place: int,
    name: str,
    scene: Scene,
) -> LineChart:
    """Along the regressor at `place`, with the others at their means."""
    low, high = basis.lowest[place], basis.highest[place]
    if timeline is not None:
        low, high = min(low, timeline.priced), max(high, timeline.priced)
    along = np.linspace(low, high, 100)
    points = np.repeat(basis.centre[:, None], len(along), axis=1)
    points[place] = along
    design = np.vstack([np.ones(len(along)), basis.standardise(points)])
    width = np.sqrt(np.maximum(np.einsum("ip,ik,kp->p", design, between, design), 0.0))
    chart = LineChart(
        f"Collective line, by {name}",
        "Each contract's line is drawn from its own towards this one, the more so the less weight it has.",
        "Collective line",
        along,
        (basis.line + collective) @ design,
        across=name,
        upward="Ratio",
        band=("± one standard deviation between contracts", width),
    )
    if timeline is None:
        return chart
    observed = {}
    if scene.totals is not None and scene.scale is not None:
        keys = timeline.convert(scene.totals.keys.astype(np.float64), scene.scale)
        observed["Observed mean"] = keys, scene.totals.means
    marks, periods = {"The period priced": timeline.priced}, (timeline.scale.label, timeline.step)
    return replace(chart, across="Period", marks=marks, points=observed, periods=periods)
