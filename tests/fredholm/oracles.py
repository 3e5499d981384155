"""Textbook answers. Nothing here comes from the library."""

import itertools
import math

import numpy as np
from scipy.special import factorial


def components(table, target, periods):
    margins = table.sum(axis=1)
    return np.linalg.solve(np.eye(len(table)) + (periods - 1) * table / margins[:, None], table @ target / margins)


def error(table, target, periods):
    return (target @ table @ target - periods * target @ table @ components(table, target, periods)) / table.sum()


def random_portfolio(seed, classes, size):
    random = np.random.default_rng(seed)
    return random.dirichlet(np.ones(classes)), random.dirichlet(np.full(size, 0.5), classes)


def table_of(shares, probabilities):
    return probabilities.T * shares @ probabilities


def bayes(shares, probabilities, values, periods):
    """Every history, its Bayes premium, and the error of that premium."""
    means = probabilities @ values
    histories = np.array(list(itertools.product(range(len(values)), repeat=periods)))
    joint = shares[:, None] * probabilities[:, histories].prod(axis=2)
    premiums = means @ joint / joint.sum(axis=0)
    return values[histories], premiums, (joint * (means[:, None] - premiums) ** 2).sum()


def normal_pdf(mean, between, within):
    """X is normal(Θ, within) and Θ is normal(mean, between), in standard deviations."""
    variance = between**2 + within**2
    rho = between**2 / variance
    height, steepness = 1 / (2 * math.pi * variance * math.sqrt(1 - rho**2)), 1 / (2 * variance * (1 - rho**2))

    def pdf(x, y):
        a, b = x - mean, y - mean
        return height * np.exp(-steepness * (a * a - 2 * rho * a * b + b * b))

    return pdf


def gamma_pdf(shape, tail):
    """X is gamma(shape, rate Θ) and Θ is gamma(tail, rate 1). Then f(x) = shape (1/t + x) / (tail − 1 + t shape)."""
    height = math.exp(math.lgamma(2 * shape + tail) - 2 * math.lgamma(shape) - math.lgamma(tail))
    return lambda x, y: height * x ** (shape - 1) * y ** (shape - 1) * (1 + x + y) ** (-2 * shape - tail)


def linear(claims, mean, between, within, periods):
    """Bühlmann's f, from the two variances."""
    return (mean + periods * between / (periods * between + within) * (claims - mean)) / periods


def lognormal(logs, between, within, periods):
    """The Hermite series for f, and the error."""
    sigma, k = math.hypot(between, within), np.arange(70)
    powers = (between / sigma) ** (2 * k)
    terms = sigma**k / factorial(k) * powers / (1 + (periods - 1) * powers)
    heights = math.exp(sigma**2 / 2) * np.polynomial.hermite_e.hermeval(logs / sigma, terms)
    return heights, math.exp(sigma**2) * np.sum(terms * sigma**k * (1 - powers))


def uniform_pareto(claims, tail, periods):
    """X is uniform on (0, Θ) and Θ is Pareto from 1, so the density is a multiple of max(x, y, 1)^(−tail − 2).

    The marginal density is max(x, 1)^(−tail − 1) tail / (tail + 1), so f is constant below 1. Above, the equation
    gives (tail + 1) f − x f' = (tail + 1) F / x with F(x) = ∫₀ˣ (y − (t − 1) f) dy. One more derivative makes it
    Euler's, with a solution a x + b x^r; and its own value at 1 fixes b.
    """
    s, k = periods - 1, tail + 1
    a = k / (2 * tail + s * k)
    r = min(np.roots([-1, k - 1, k * (1 + s)]))
    b = (k / 2 - a * (k - 1 + k * s)) / (k - r + k * s)
    above = np.maximum(claims, 1)
    return a * above + b * above**r


def projection(shares, chances, features, target, periods):
    """Least squares of the risk premium on the sums of the features, over every history of the outcomes.

    `chances` has a row for each class and `features` one for each outcome. Gives the histories that can happen, as
    rows of outcomes, their premiums, and the error.
    """
    histories = np.array(list(itertools.product(range(chances.shape[1]), repeat=periods)))
    joint, means = shares[:, None] * chances[:, histories].prod(axis=2), chances @ target
    histories, joint = histories[joint.any(axis=0)], joint[:, joint.any(axis=0)]
    design, roots = np.column_stack([np.ones(len(histories)), features[histories].sum(axis=1)]), joint.sum(0) ** 0.5
    premiums = design @ np.linalg.lstsq(design * roots[:, None], means @ joint / roots, rcond=1e-11)[0]
    return histories, premiums, (joint * (means[:, None] - premiums) ** 2).sum()


def claim_lists(count_chances, size_chances):
    """Every list of claims in a period, as positions among the sizes, and each class's chances of them."""
    sizes = range(size_chances.shape[1])
    lists = [list(claims) for n in range(count_chances.shape[1]) for claims in itertools.product(sizes, repeat=n)]
    return lists, np.transpose([count_chances[:, len(claims)] * size_chances[:, claims].prod(1) for claims in lists])
