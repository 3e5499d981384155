"""Regression credibility by the textbook and by dense matrices. Nothing here comes from the library."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize

PERIODS = 8


def portfolio(seed, contracts=40, *, ragged=True, noise=8.0, level=10.0, slope=1.5, correlation=0.4):
    """Trending ratios, with the regressors `time`, `index` and `size` (constant within a contract)."""
    random = np.random.default_rng(seed)
    owner, period = np.repeat(np.arange(contracts), PERIODS), np.tile(np.arange(1, PERIODS + 1), contracts)
    levels, other = random.normal(size=(2, contracts))
    slopes = 2 + slope * (correlation * levels + np.sqrt(1 - correlation**2) * other)
    weight = random.lognormal(0, 0.6, contracts)[owner] * random.uniform(0.4, 1, len(owner))
    entered = period > random.integers(0, PERIODS, contracts)[owner]
    seen = (not ragged) | (owner == 0) | (period == PERIODS) | (entered & (random.random(len(owner)) < 0.85))
    barycentre = np.average(period[seen], weights=weight[seen])

    def line(time):
        return 200 + level * levels[owner] + slopes[owner] * (time - barycentre)

    frame = pd.DataFrame(
        {
            "contract": owner,
            "period": period,
            "ratio": line(period) + noise * random.normal(size=len(owner)) / np.sqrt(weight),
            "weight": weight,
            "time": period.astype(float),
            "index": random.normal(size=len(owner)),
            "size": random.uniform(1, 5, contracts)[owner],
            "truth": line(PERIODS + 1),
        }
    )
    return frame[seen].reset_index(drop=True)


class Dense:
    """The whole portfolio as one linear model, with matrices of row by row."""

    def __init__(self, frame, regressors=("period",)):
        self.ratio, self.weight, self.owner = (frame[name].to_numpy() for name in ("ratio", "weight", "contract"))
        self.design = np.column_stack([np.ones(len(frame)), frame[list(regressors)]])
        self.same = self.owner[:, None] == self.owner
        self.members = [np.flatnonzero(self.owner == contract) for contract in np.unique(self.owner)]
        #: design @ basis is orthonormal over the portfolio.
        self.basis = np.linalg.inv(np.linalg.qr(self.design * np.sqrt(self.weight / self.weight.sum())[:, None]).R)

    def within(self):
        squares = degrees = 0
        for rows in self.members:
            root = np.sqrt(self.weight[rows])
            design, ratio = self.design[rows] * root[:, None], self.ratio[rows] * root
            line, _, rank, _ = np.linalg.lstsq(design, ratio, rcond=1e-10)
            squares, degrees = squares + np.sum((ratio - design @ line) ** 2), degrees + len(rows) - rank
        return squares / degrees

    def covariance(self, between, within):
        return self.same * (self.design @ between @ self.design.T) + np.diag(within / self.weight)

    def project(self, between, within):
        """The collective line, and each contract's best linear unbiased one."""
        inverse = np.linalg.inv(self.covariance(between, within))
        collective = np.linalg.solve(self.design.T @ inverse @ self.design, self.design.T @ inverse @ self.ratio)
        pull = inverse @ (self.ratio - self.design @ collective)
        return collective, np.array([collective + between @ self.design[rows].T @ pull[rows] for rows in self.members])

    def deviance(self, between, within):
        covariance = self.covariance(between, within)
        inverse = np.linalg.inv(covariance)
        information = self.design.T @ inverse @ self.design
        residual = self.ratio - self.design @ np.linalg.solve(information, self.design.T @ inverse @ self.ratio)
        return np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1] + residual @ inverse @ residual

    def likeliest(self, full):
        """The between covariance of least restricted deviance, by a general optimiser."""
        size, within = len(self.basis), self.within()
        free = np.tril_indices(size) if full else np.diag_indices(size)

        def between(entries):
            root = np.zeros((size, size))
            root[free] = entries
            return within * self.basis @ root @ root.T @ self.basis.T

        start, limits = np.eye(size)[free] * self.ratio.std() / np.sqrt(within), {"xatol": 1e-7, "fatol": 1e-9}
        found = minimize(lambda x: self.deviance(between(x), within), start, method="Nelder-Mead", options=limits)
        return between(found.x)

    def unbiased(self, full):
        """For a trend: set the sums of squares of own levels and own slopes equal to their expectations."""
        contrasts = np.zeros((2, len(self.members), len(self.ratio)))
        for place, rows in enumerate(self.members):
            weight, time = self.weight[rows], self.design[rows, 1]
            contrasts[0, place, rows] = weight / np.sqrt(weight.sum())
            if len(rows) > 1:
                time = time - np.average(time, weights=weight)
                contrasts[1, place, rows] = weight * time / np.sqrt(weight @ time**2)
        weighted = self.design.T * self.weight
        contrasts = contrasts - contrasts @ self.design @ np.linalg.solve(weighted @ self.design, weighted)
        pairs = [(0, 0), (1, 1), (0, 1)][: 3 if full else 2]
        forms = [contrasts[one].T @ contrasts[other] for one, other in pairs]
        parts = [np.outer(self.basis[:, one], self.basis[:, other]) for one, other in pairs]
        parts = [part + part.T for part in parts]
        growth = [[np.sum(form * self.covariance(part, 0.0)) for part in parts] for form in forms]
        excess = [
            self.ratio @ form @ self.ratio - self.within() * np.sum(np.diag(form) / self.weight) for form in forms
        ]
        return np.tensordot(np.linalg.solve(growth, excess), parts, 1)


def classical_premiums(frame, regressors, point, *, iterative=False):
    """Bühlmann-Straub on each of the contracts' own coefficients, in the orthonormal basis."""
    dense = Dense(frame, regressors)
    own, volumes, _ = _own_lines(dense)
    within, premiums = dense.within(), 0.0
    for values, weights, along in zip(own.T, np.einsum("jkk->kj", volumes), [1, *point] @ dense.basis, strict=True):
        mean = np.average(values, weights=weights)
        between = weights @ (values - mean) ** 2 - (len(values) - 1) * within
        between /= weights.sum() - weights @ weights / weights.sum()
        factors = 0.0
        for _ in range((2000 if iterative else 1) if between > 0 else 0):
            factors = weights / (weights + within / between)
            mean = factors @ values / factors.sum()
            between = factors @ (values - mean) ** 2 / (len(values) - 1)
        premiums += along * (mean + factors * (values - mean))
    return premiums


def original_premiums(frame, regressors, point):
    """Hachemeister's own form, by plain repetition from full credibility."""
    dense = Dense(frame, regressors)
    own, _, doubts = _own_lines(dense)
    within, collective, factors = dense.within(), own.mean(axis=0), np.eye(own.shape[1]) + 0 * doubts
    between = 0.0
    for _ in range(1500):
        gaps, former = own - collective, between
        between = np.einsum("jik,jk,jl->il", factors, gaps, gaps) / (len(own) - 1)
        between = (between + between.T) / 2
        inverses = np.linalg.inv(between + within * doubts)
        factors = between @ inverses
        collective = np.linalg.solve(inverses.sum(axis=0), np.einsum("jik,jk->i", inverses, own))
        if np.abs(between - former).max() < 1e-13 * np.trace(between):
            break
    return (collective + np.einsum("jik,jk->ji", factors, own - collective)) @ ([1, *point] @ dense.basis)


def _own_lines(dense):
    design = dense.design @ dense.basis
    volumes = np.array([design[rows].T * dense.weight[rows] @ design[rows] for rows in dense.members])
    scores = np.array([design[rows].T @ (dense.weight * dense.ratio)[rows] for rows in dense.members])
    doubts = np.linalg.inv(volumes)
    return np.einsum("jik,jk->ji", doubts, scores), volumes, doubts
