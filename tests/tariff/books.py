"""Books with a known cost, in which contracts lapse and are replaced. Nothing here comes from the library."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

FIRST, RUN_IN = 2020, 12


class Book(NamedTuple):
    past: pd.DataFrame
    claims: pd.DataFrame
    #: Next year's contracts, with their true `cost` per unit of weight and the years since they joined.
    ahead: pd.DataFrame


@dataclass(frozen=True)
class Kind:
    share: float
    frequency: float = 1.0
    mean_claim: float = 1.0
    sigma: float = 0.0


def draw(
    seed=0,
    *,
    contracts=20_000,
    years=6,
    frequency=0.15,
    lapse=0.1,
    lapse_after_claim=None,
    total_losses=0.0,
    first_year=1.0,
    ageing=1.0,
    inflation=0.0,
    memory=1.0,
    size_spread=0.0,
    later_entrants=1.0,
    scale=False,
    kinds=None,
):
    """Each place in the book is refilled when its contract leaves. The book is old when its records begin."""
    random, kinds = np.random.default_rng(seed), kinds or {"all": Kind(1.0)}
    traits = pd.DataFrame(map(vars, kinds.values()), list(kinds))
    traits = traits.iloc[random.choice(len(kinds), contracts, p=traits["share"])]
    mean_claim, sigma, place = traits["mean_claim"].to_numpy(), traits["sigma"].to_numpy(), np.arange(contracts)
    size, shock = random.lognormal(0, size_spread, contracts), random.normal(size=contracts)
    joined, step, rows, claims = np.full(contracts, -RUN_IN), np.full(contracts, 3), [], []
    for year in range(-RUN_IN, years + 1):
        tenure = year - joined
        rate = frequency * traits["frequency"].to_numpy() * np.exp(0.7 * shock - 0.245) * ageing**tenure
        rate *= np.where(tenure == 0, first_year, 1.0) * np.where(joined > 0, later_entrants, 1.0)
        rate *= (1 + inflation) ** year
        row = pd.DataFrame({"contract": (joined + RUN_IN) * contracts + place, "weight": size, "kind": traits.index})
        row = row.assign(step=step, town=place % 7, trade=place % 5)
        if year == years:
            ahead = row.assign(cost=rate * mean_claim, years_in=tenure)
            return Book(pd.concat(rows, ignore_index=True), pd.concat(claims, ignore_index=True), ahead)
        # A total loss ends the cover on its day.
        covered = np.minimum(random.exponential(size=contracts) / np.maximum(rate * size * total_losses, 1e-12), 1.0)
        number = random.poisson(rate * size * covered * (1 - total_losses)) + (covered < 1)
        owner = np.repeat(place, number)
        amounts = mean_claim[owner] * random.lognormal(-(sigma[owner] ** 2) / 2, sigma[owner])
        if year >= 0:
            total = np.bincount(owner, amounts, contracts)
            rows.append(row.assign(period=FIRST + year, weight=size * covered, claims=total, number=number))
            claims.append(pd.DataFrame({"contract": row["contract"].to_numpy()[owner], "size": amounts}))
            claims[-1]["period"] = FIRST + year
        chance = np.where(number > 0, lapse if lapse_after_claim is None else lapse_after_claim, lapse)
        leaves = (random.random(contracts) < chance) | (covered < 1)
        joined = np.where(leaves, year + 1, joined)
        step = np.where(leaves | (not scale), 3, np.clip(np.where(number > 0, step + 3 * number, step - 1), 0, 9))
        kept = np.where(leaves, 0.0, memory)
        shock = kept * shock + np.sqrt(1 - kept**2) * random.normal(size=contracts)


BOOKS = {
    "steady": {},
    "claimants leave": {"lapse": 0.12, "lapse_after_claim": 0.3},
    "claimants stay": {"lapse": 0.22, "lapse_after_claim": 0.08},
    "total losses": {"total_losses": 0.25},
    "a bad first year": {"lapse": 0.2, "first_year": 1.5},
    "large accounts join": {"contracts": 3000, "frequency": 6.0, "size_spread": 1.0, "later_entrants": 1.5},
    "risks improve with age": {"lapse": 0.15, "ageing": 0.92},
    "a bonus-malus scale": {"scale": True},
    "inflation and lapses": {"lapse_after_claim": 0.3, "inflation": 0.07},
    "drift and lapses": {"lapse_after_claim": 0.3, "memory": 0.8, "frequency": 0.3, "size_spread": 0.7},
}


def paid_over_cost(ahead, premium, by=None):
    money = pd.DataFrame({"paid": ahead["weight"] * np.asarray(premium), "cost": ahead["weight"] * ahead["cost"]})
    totals = money.sum() if by is None else money.groupby(by).sum()
    return totals["paid"] / totals["cost"]
