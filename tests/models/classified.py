"""Classified portfolios and dense formulas for them. Nothing here comes from the library."""

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController


def simulate(seed, sizes, variances, *, nested, contracts=40, periods=4, between=1.0, within=4.0):
    """Ratios around 20 with gaps and unequal weights. Nested labels repeat under different parents."""
    random = np.random.default_rng(seed)
    frame, risk, node = {"contract": np.arange(contracts)}, 20 + random.normal(0, between**0.5, contracts), 0
    for (name, size), variance in zip(sizes.items(), variances, strict=True):
        labels = random.integers(size, size=contracts)
        node = node * size + labels if nested else labels
        risk = risk + random.normal(0, variance**0.5, node.max() + 1)[node]
        frame[name] = np.char.add(name[0], labels.astype(str))
    rows = np.flatnonzero(random.random(contracts * periods) < 0.8)
    owner = rows // periods
    weight = random.lognormal(0, 0.7, contracts)[owner] * random.uniform(0.5, 1.5, len(rows))
    ratio = random.normal(risk[owner], np.sqrt(within / weight))
    columns = {name: values[owner] for name, values in frame.items()}
    return pd.DataFrame(columns | {"period": rows % periods, "ratio": ratio, "weight": weight})


def same(frame, columns):
    """The matrix of whether two rows agree in all these columns."""
    codes = frame.groupby(list(columns)).ngroup().to_numpy() if columns else np.zeros(len(frame))
    return (codes[:, None] == codes).astype(float)


@ThreadpoolController().wrap(limits=1)  # threads make small solves crawl when the cores are busy
def project(frame, within, effects, targets, values=None):
    """By row: the best linear forecast of the effects in `targets`, and the generalised least-squares mean.

    Both arguments map the columns that define an effect to its variance, or its covariance with the target's.
    """
    values = frame["ratio"].to_numpy() if values is None else values
    covariance = np.diag(within / frame["weight"]) + sum(size * same(frame, key) for key, size in effects.items())
    pull = np.linalg.solve(covariance, np.ones(len(frame)))
    mean = pull @ values / pull.sum()
    across = sum(size * same(frame, key) for key, size in targets.items())
    return across @ np.linalg.solve(covariance, values - mean), mean


def per_contract(frame, by_row):
    return pd.Series(by_row, frame.index).groupby(frame["contract"]).first()


def experience(frame, labels):
    """By contract: its labels, weight u and mean x. And the variance within contracts."""
    table = frame.groupby("contract").agg(u=("weight", "sum"), **{name: (name, "first") for name in labels})
    table["x"] = (frame["ratio"] * frame["weight"]).groupby(frame["contract"]).sum() / table["u"]
    squares = frame["weight"] * (frame["ratio"] - frame["contract"].map(table["x"])) ** 2
    return table, squares.sum() / (len(frame) - len(table))


def hierarchy_variances(frame, levels, method):
    """The textbook's estimators, outermost first, with plain repetition for the iterative one."""
    table, within = experience(frame, levels)
    contracts = {(*row[2:-1], row[0]): (row.u, row.x) for row in table.itertuples()}

    def sweep(current):
        nodes, below, found = contracts, within, []
        for depth in range(len(levels), -1, -1):
            families = {}
            for path, node in nodes.items():
                families.setdefault(path[:-1], []).append(node)
            families = {path: np.array(children).T for path, children in families.items()}
            if current is None:
                b = np.array([_squares(u, x) - (len(u) - 1) * below for u, x in families.values()])
                c = np.array([u.sum() - u @ u / u.sum() if len(u) > 1 else 0 for u, _ in families.values()])
                each = [max(top / bottom, 0) if bottom else 0 for top, bottom in zip(b, c, strict=True)]
                a = np.mean(each) if method == "buhlmann-gisler" else max(b.sum() / c.sum(), 0)
            else:
                a = current[depth]
            if a > 0:
                families = {path: (u * a / (u * a + below), x) for path, (u, x) in families.items()}
                below = a
                if current is not None:
                    a = sum(_squares(*family) for family in families.values()) / (len(nodes) - len(families))
            nodes = {path: (u.sum(), u @ x / u.sum()) for path, (u, x) in families.items()}
            found.insert(0, a)
        return np.array(found)

    variances = sweep(None)
    while method == "iterative":
        variances, before = sweep(variances), variances
        if np.abs(variances - before).max() < 1e-13:
            break
    return variances


def _squares(u, x):
    return u @ (x - u @ x / u.sum()) ** 2


def iterative_premiums(frame, criteria, within, between):
    """By contract: De Vylder's premium, shares and errors, from each estimator's coefficient on every mean."""
    table, _ = experience(frame, criteria)
    z, x = (table["u"] / (table["u"] + within / between)).to_numpy(), table["x"].to_numpy()
    overall, sets, rows = z / z.sum(), [same(table, [name]) * z for name in criteria], []
    for i, own in enumerate(np.eye(len(z))):
        estimators = np.array([(1 - z[i]) * each[i] / each[i].sum() + z[i] * own for each in sets])
        beta = np.linalg.pinv(estimators / np.sqrt(z), 1e-9).T @ (own * np.sqrt(z))
        mix, linear = (1 - beta.sum()) * overall + beta @ estimators, (1 - z[i]) * overall + z[i] * own
        errors = [between * ((c * c / z).sum() - 2 * c[i] + 1) for c in (mix, linear)]
        rows.append([mix @ x, z[i] * beta.sum(), *((1 - z[i]) * beta), 1 - beta.sum(), *errors])
    shares = ["own_share", *(f"share_{name}" for name in criteria), "collective_share"]
    return pd.DataFrame(rows, table.index, ["premium", *shares, "mean_square_error", "buhlmann_straub_error"])
