"""Portfolios whose contracts have labels."""

import numpy as np
import pandas as pd

PERIODS = 5


def classified(contracts, **sizes):
    """Rows grouped by contract. Labels are dealt at random, and each has an effect on the risk."""
    random, rows = np.random.default_rng(0), contracts * PERIODS
    columns, risk = {"contract": np.arange(contracts)}, random.normal(100, 8, contracts)
    for name, size in sizes.items():
        columns[name] = random.permutation(contracts) % size
        risk += random.normal(0, 6, size)[columns[name]]
    weight = random.lognormal(0, 0.7, contracts).repeat(PERIODS) * random.uniform(0.3, 1, rows)
    return pd.DataFrame(
        {name: values.repeat(PERIODS) for name, values in columns.items()}
        | {"period": np.tile(np.arange(PERIODS), contracts), "weight": weight}
        | {"ratio": random.normal(risk.repeat(PERIODS), 12 / np.sqrt(weight))}
    )
