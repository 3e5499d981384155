"""Portfolios that ship with the library: a real one, and the tutorial's simulated files."""

from typing import Any

import numpy as np

#: Cars by their number of claims in one year (row) and in the next (column). Collected by P. Thyrion, and
#: printed as Table 1 of De Vylder and Ballegeer, "A numerical illustration of optimal semilinear credibility".
THYRION_COUNTS = np.array(
    [
        [784, 103, 13, 2, 2, 0],
        [119, 33, 5, 1, 0, 0],
        [18, 5, 3, 2, 0, 0],
        [1, 1, 0, 0, 1, 0],
        [0, 0, 0, 0, 0, 0],
        [1, 0, 0, 0, 0, 0],
    ]
)
THYRION_COUNTS.flags.writeable = False


def thyrion() -> Any:
    """Two years of claim counts for 1,094 real cars, which P. Thyrion collected.

    Returns
    -------
    pandas.DataFrame
        With the columns contract, period and claims.

    Examples
    --------
    >>> import fastcred as fc
    >>> fc.thyrion().shape
    (2188, 3)
    """
    import pandas

    histories = np.repeat(list(np.ndindex(THYRION_COUNTS.shape)), THYRION_COUNTS.ravel(), axis=0)
    cars = np.arange(1, len(histories) + 1)
    return pandas.DataFrame(
        {"contract": np.repeat(cars, 2), "period": np.tile([1, 2], len(cars)), "claims": histories.ravel()}
    )


def motor_files(contracts: int = 20_000) -> dict[str, Any]:
    """Simulated pandas frames as an insurer's systems would export them: "policies", "claims" and "renewals".

    Yearly terms start on any day from 2020 on, some policies lapse, and claims are complete to the end of 2025.
    """
    import pandas

    from fastcred.simulation import simulate

    random, terms = np.random.default_rng(0), simulate("motor", contracts=contracts, periods=6)
    owner, year = terms["contract"].to_numpy() - 1, terms["period"].to_numpy() - 1
    first, day = random.choice(4, contracts, p=[0.7, 0.1, 0.1, 0.1]), random.integers(0, 365, contracts)
    start, renewal = (
        (year + 50 + more).astype("datetime64[Y]") + day[owner].astype("timedelta64[D]") for more in (0, 1)
    )
    terms = terms.assign(policy="M" + terms["contract"].astype(str).str.zfill(6), start=start, end=renewal - 1)
    terms = terms[(year >= first[owner]) & (year < (first + random.geometric(0.07, contracts))[owner])]
    level = 1.04 ** (terms["period"] - 1)
    claims = terms.loc[terms.index.repeat(random.poisson(terms["true_premium"] / level / np.exp(7 + 1.1**2 / 2)))]
    claims = claims[["policy"]].assign(
        occurred=claims["start"] + pandas.to_timedelta(random.integers(0, 365, len(claims)), "D"),
        paid=(random.lognormal(7, 1.1, len(claims)) * level[claims.index].to_numpy()).round(2),
    )
    # The old tariff has coarse classes, a bonus for claim-free terms and a loading.
    by_age = np.select([terms["age"] < 25, terms["age"] < 35], [1.5, 1.1], 0.9)
    by_class = terms["usage"].map({"business": 1.45, "commuting": 1.0, "leisure": 0.8}) * np.where(
        terms["zone"] < "E", 0.85, 1.15
    )
    number = claims.groupby(level=0).size().reindex(terms.index, fill_value=0)
    earlier = pandas.DataFrame({"claims": number, "expected": 0.25 * by_age * by_class})
    earlier = earlier.groupby(terms["policy"]).cumsum() - earlier
    terms["rate"] = (545 * by_age * by_class * level * (2.5 + earlier["claims"]) / (2.5 + earlier["expected"])).round()
    claims = claims[claims["occurred"] < "2026-01-01"].sort_values("occurred", ignore_index=True)
    renewals = terms[terms["period"] == 6]
    return {
        "policies": terms[["policy", "start", "end", "usage", "zone", "age", "rate"]]
        .assign(start=terms["start"].dt.date, end=terms["end"].dt.date)
        .reset_index(drop=True),
        "claims": claims.assign(occurred=claims["occurred"].dt.date),
        "renewals": renewals[["policy", "usage", "zone"]]
        .assign(age=renewals["age"] + 1, rate_now=renewals["rate"])
        .reset_index(drop=True),
    }
