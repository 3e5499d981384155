"""What a density must satisfy to be a model of the risks."""

import numpy as np

from fastcred.fredholm.density.mesh import NARROWEST, Mesh
from fastcred.fredholm.density.pilot import MASS_REFUSED, Pilot, wrong_mass
from fastcred.fredholm.equation import lowest_eigenvalue
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError, warn

_MASS_WARNED = 1e-6


def check_mass(mass: float) -> None:
    if abs(mass - 1) > _MASS_WARNED:
        warn(
            "rescaled-distribution",
            f"The density integrates to {mass:.8f} on its support, and is scaled to 1. Widen the support, "
            "check the constant factor, and see that no class of risks is too narrow to be found.",
        )


def check_model(pilot: Pilot) -> float:
    """Refuse a density that no portfolio has. Return the share of it that lies beyond the reach of floats."""
    mesh = pilot.mesh
    if abs(pilot.mass - 1) > MASS_REFUSED:
        raise wrong_mass(pilot.mass, mesh)
    weights = mesh.rule()[1]
    lowest = lowest_eigenvalue(pilot.densities * weights * weights[:, None], pilot.densities @ weights * weights, 1e-8)
    if lowest < -1e-8:
        raise DataError(
            f"The density is not positive semidefinite (scaled by its margins, it has the eigenvalue {lowest:.3g}), "
            "so no portfolio of risks can have it. It must be the mean over Θ of p(x | Θ) p(y | Θ)."
        )
    if _integral_past_ends(mesh, pilot.squares) > 1e-3:
        raise DataError(
            "The target has no finite variance under this density, or a tail too heavy to integrate. "
            "Cap it, as in target=lambda x: np.minimum(x, limit), or give a finite support."
        )
    claims, chart = mesh.rule()[0], mesh.chart
    at_ends = np.isin(claims, np.nextafter([chart.low, chart.high], [np.inf, -np.inf]))
    carried = chart.power_error / (1 + min(chart.powers)) * pilot.equation.margins[at_ends].sum()
    return max(_integral_past_ends(mesh, pilot.squares), _integral_past_ends(mesh, pilot.density), carried)


def _integral_past_ends(mesh: Mesh, density: Floats) -> float:
    """The integral past both ends of the mesh, if the density goes on falling as it does on the end pieces."""
    total, places = 0.0, mesh.places()
    for piece, outer, inner in ((0, 0, -1), (-1, -1, 0)):
        last, before = density[piece, outer], density[piece, inner]
        # Next to a jump, nothing lies beyond.
        if last > 0 and mesh.widths[piece] > NARROWEST:
            rate = np.log(max(before, 1e-300) / last) / (places[piece, -1] - places[piece, 0])
            total += last / max(rate, 0.01)
    return total
