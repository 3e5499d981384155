"""Portfolios whose true premium is known."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError
from fastcred.support.wording import check_choice

_CHUNK_ROWS = 1 << 19
#: From a generator and each row's weight, by contract and period, to the true premiums and the total claims,
#: and any rating factors.
Draw = Callable[[np.random.Generator, Floats], tuple[Any, ...]]


def _poisson_gamma(random: np.random.Generator, weight: Floats) -> tuple[Floats, Array]:
    frequency = random.gamma(1.2, 0.2 / 1.2, (len(weight), 1))
    return frequency, random.poisson(frequency * weight)


def _poisson_lognormal(random: np.random.Generator, weight: Floats) -> tuple[Floats, Array]:
    frequency = 0.2 * random.lognormal(-0.6, np.sqrt(1.2), (len(weight), 1))
    return frequency, random.poisson(frequency * weight)


def _normal(random: np.random.Generator, weight: Floats) -> tuple[Floats, Array]:
    mean = random.normal(100, 10, (len(weight), 1))
    return mean, random.normal(mean * weight, 25 * np.sqrt(weight))


def _lognormal(random: np.random.Generator, weight: Floats) -> tuple[Floats, Array]:
    mean = random.lognormal(1.2**2 / 2, 0.5, (len(weight), 1))
    variance = np.log1p(np.expm1(1.2**2) / weight)  # so that the ratio's variance falls as 1 / weight
    return mean, weight * random.lognormal(np.log(mean) - variance / 2, np.sqrt(variance))


def _compound(random: np.random.Generator, weight: Floats) -> tuple[Floats, Array]:
    frequency = random.gamma(1.5, 0.3 / 1.5, (len(weight), 1))
    rows = np.repeat(np.arange(weight.size), random.poisson(frequency * weight).ravel())
    totals = np.bincount(rows, random.lognormal(7, 1.3, len(rows)), weight.size).astype(np.float64)
    return frequency * np.exp(7 + 1.3**2 / 2), totals


def _motor(random: np.random.Generator, weight: Floats) -> tuple[Floats, Array, dict[str, Array]]:
    """Compound claims, with rating factors, risks that drift, and 4% inflation."""
    contracts, periods = weight.shape
    usage, zone = random.choice(3, (contracts, 1), p=[0.15, 0.55, 0.3]), random.integers(0, 8, (contracts, 1))
    age, risk = random.integers(18, 76, (contracts, 1)) + np.arange(periods), np.empty((contracts, periods))
    risk[:, 0] = random.normal(0, 0.8, contracts)
    for period in range(periods - 1):
        risk[:, period + 1] = 0.8 * risk[:, period] + random.normal(0, 0.48, contracts)
    by_age = 0.8 + 1.2 * np.exp((18 - age) / 9) + np.maximum(age - 65, 0) / 50
    frequency = 0.25 * np.array([1.6, 1.0, 0.7])[usage] * 1.1 ** (zone - 4.0) * by_age * np.exp(risk - 0.8**2 / 2)
    level = 1.04 ** np.arange(periods)
    rows = np.repeat(np.arange(weight.size), random.poisson(frequency * weight).ravel())
    totals = np.bincount(rows, random.lognormal(7, 1.1, len(rows)), weight.size).reshape(weight.shape) * level
    factors = {"usage": np.array(["business", "commuting", "leisure"])[usage], "zone": np.array(list("ABCDEFGH"))[zone]}
    return frequency * level * np.exp(7 + 1.1**2 / 2), totals.round(2), factors | {"age": age}


PORTFOLIOS: dict[str, Draw] = {
    "compound": _compound,
    "lognormal": _lognormal,
    "motor": _motor,
    "normal": _normal,
    "poisson-gamma": _poisson_gamma,
    "poisson-lognormal": _poisson_lognormal,
}


def simulate(
    portfolio: str = "compound",
    *,
    contracts: int = 10_000,
    periods: int = 5,
    weighted: bool = False,
    seed: int = 0,
) -> Any:
    """A portfolio whose true premiums are known.

    Parameters
    ----------
    portfolio
        "compound", "lognormal", "normal", "poisson-gamma", "poisson-lognormal" or "motor". The last has the rating
        factors usage, zone and age too, and its true premium changes from period to period.
    contracts, periods
        Its size.
    weighted
        Whether the rows have unequal weights.
    seed
        The same seed gives the same portfolio.

    Returns
    -------
    pandas.DataFrame
        With the columns contract, period, claims, weight if asked for, and true_premium.

    Examples
    --------
    >>> import fastcred as fc
    >>> list(fc.simulate("compound", contracts=100, weighted=True))
    ['contract', 'period', 'claims', 'weight', 'true_premium']
    """
    return pa.concat_tables(simulate_in_chunks(portfolio, contracts, periods, weighted, seed)).to_pandas().copy()


def simulate_in_chunks(portfolio: str, contracts: int, periods: int, weighted: bool, seed: int) -> Iterator[pa.Table]:
    check_choice("portfolio", portfolio, list(PORTFOLIOS))
    if contracts < 1 or periods < 1 or seed < 0:
        raise DataError("contracts and periods must be 1 or more, and seed 0 or more.")
    step = max(_CHUNK_ROWS // periods, 1)
    for first in range(0, contracts, step):
        count, random = min(step, contracts - first), np.random.default_rng([seed, first])
        weight = np.ones((count, periods))
        if weighted:
            weight = random.lognormal(0, 0.7, (count, 1)) * random.uniform(0.3, 1, (count, periods))
        premium, claims, *more = PORTFOLIOS[portfolio](random, weight)
        yield pa.table(
            {
                "contract": np.repeat(np.arange(first + 1, first + count + 1), periods),
                "period": np.tile(np.arange(1, periods + 1), count),
                "claims": claims.ravel(),
                **({"weight": weight.ravel()} if weighted else {}),
                **{
                    name: np.broadcast_to(values, weight.shape).ravel()
                    for each in more
                    for name, values in each.items()
                },
                "true_premium": np.broadcast_to(premium, weight.shape).ravel(),
            }
        )
