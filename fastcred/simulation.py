"""Portfolios whose true premium is known."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError
from fastcred.support.wording import check_choice

_CHUNK_ROWS = 1 << 19
#: From a generator and each row's weight, by contract and period, to the true premiums and the total claims.
Draw = Callable[[np.random.Generator, Floats], tuple[Floats, Array]]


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


PORTFOLIOS: dict[str, Draw] = {
    "compound": _compound,
    "lognormal": _lognormal,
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
    """A pandas frame with the columns contract, period, claims, weight if asked for, and true_premium.

    `portfolio` is "compound", "lognormal", "normal", "poisson-gamma" or "poisson-lognormal".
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
        premium, claims = PORTFOLIOS[portfolio](random, weight)
        yield pa.table(
            {
                "contract": np.repeat(np.arange(first + 1, first + count + 1), periods),
                "period": np.tile(np.arange(1, periods + 1), count),
                "claims": claims.ravel(),
                **({"weight": weight.ravel()} if weighted else {}),
                "true_premium": np.repeat(premium.ravel(), periods),
            }
        )
