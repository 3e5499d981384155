"""A scale for the claims on which every support is an easy one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fastcred.support.arrays import Floats

_EPSILON = np.finfo(np.float64).eps
_NEAREST, _FURTHEST = 1e-150, 1e150


@dataclass(frozen=True)
class Chart:
    """Gives each claim a place on the real line: the logarithm of its distance from each finite end.

    Powers become exponentials there, so singular ends and heavy tails are smooth, at any scale of money.
    """

    low: float
    high: float
    #: For a support with no finite end.
    centre: float = 0.0
    unit: float = 1e-30
    #: Floats come no nearer to an end such as 1 than 1e-16, and a singular density has mass nearer than that.
    #: Its power of the distance, at each such end, carries it the rest of the way.
    powers: tuple[float, float] = (0.0, 0.0)
    #: How far those powers may be off.
    power_error: float = 0.0

    def claims(self, places: Floats) -> tuple[Floats, Floats]:
        """The claims at these places, and what turns a density of the claim into one of the place."""
        if self.low == -np.inf and self.high == np.inf:
            return self.centre + self.unit * np.sinh(places), self.unit * np.cosh(places)
        if self.high == np.inf or self.low == -np.inf:
            lower = np.full(places.shape, self.high == np.inf)
            distance = slopes = np.exp(places if self.high == np.inf else -places)
        else:
            lower, odds = places < 0, np.exp(-np.abs(places))
            distance = (self.high - self.low) * odds / (1 + odds)
            slopes = distance / (1 + odds)
        claims = np.where(lower, self.low + distance, self.high - distance)
        if any(self.powers):
            claims = claims.clip(np.nextafter(self.low, np.inf), np.nextafter(self.high, -np.inf))
            rounded = np.where(lower, claims - self.low, self.high - claims)
            slopes = slopes * (distance / rounded) ** np.where(lower, *self.powers)
        return claims, slopes

    def places(self, claims: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            if self.low == -np.inf and self.high == np.inf:
                return np.arcsinh((claims - self.centre) / self.unit)
            above = np.log(claims - self.low) if self.low > -np.inf else 0.0
            return np.asarray(above - (np.log(self.high - claims) if self.high < np.inf else 0.0))

    def limits(self) -> tuple[float, float]:
        """The places beyond which the density cannot be followed."""
        low = self.low + max(2 * _EPSILON * abs(self.low), _NEAREST) if self.low > -np.inf else -_FURTHEST
        high = self.high - max(2 * _EPSILON * abs(self.high), _NEAREST) if self.high < np.inf else _FURTHEST
        first, last = self.places(np.array([low, high]))
        return first - 300 * bool(self.powers[0]), last + 300 * bool(self.powers[1])

    def noise(self, places: Floats) -> Floats:
        """By row of places: the relative error that the rounding of claims excuses, even at its quietest."""
        claims, slopes = replace(self, powers=(0.0, 0.0)).claims(places)
        blur = _EPSILON * np.abs(claims) / slopes
        carried = (claims - self.low < self.high - claims) if any(self.powers) else True
        blur = np.where(np.where(carried, *self.powers) != 0, blur.clip(max=1e-12 + self.power_error), blur)
        return 100 * (blur + _EPSILON * np.abs(places)).min(axis=1)

    def with_powers(self, diagonal: Callable[[Floats], Floats]) -> "Chart":
        """Measure pdf(x, x) near each end, at distances that floats hold exactly."""
        powers, power_error = [0.0, 0.0], 0.0
        for side, (end, inward) in enumerate(((self.low, 1), (self.high, -1))):
            if np.isfinite(end) and end != 0 and self.high - self.low > 1e-6 * abs(end):
                with np.errstate(all="ignore"):
                    heights = diagonal(end + inward * np.spacing(abs(end)) * 2.0 ** np.array([1, 7, 13]))
                    near, far = np.diff(np.log2(heights)) / 12
                if -1 < near < -1e-3 and np.isfinite(far):
                    powers[side], power_error = float(near), max(power_error, abs(near - far))
        return replace(self, powers=(powers[0], powers[1]), power_error=power_error)
