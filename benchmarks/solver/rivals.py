"""The strongest short programs that we know for the kinked density and for the compound model."""

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import fft, special, stats


def collocation(pdf, size, periods, claims):
    """Chebyshev series for f on (0, 1) and for f / x in 1 / x, with every integral split at the kinks."""
    nodes, weights = legendre.leggauss(size)
    nodes, weights = (nodes + 1) / 2, weights / 2

    def basis(x):
        inner, outer = (chebyshev.chebvander(2 * np.minimum(u, 1) - 1, size - 1) for u in (x, 1 / x))
        return np.concatenate([inner * (x <= 1)[..., None], outer * (x * (x > 1))[..., None]], axis=-1)

    places = (chebyshev.chebpts1(size) + 1) / 2
    x = np.r_[places, 1 / places][:, None]
    top = np.maximum(x, 1)
    y = np.hstack([nodes + 0 * x, top**nodes, top / nodes])
    rows = pdf(x, y) * np.hstack([weights + 0 * x, weights * top**nodes * np.log(top), weights * top / nodes**2])
    rows /= rows.sum(axis=1, keepdims=True)
    system = basis(x[:, 0]) + (periods - 1) * np.einsum("ij,ijk->ik", rows, basis(y))
    return basis(claims) @ np.linalg.solve(system, (rows * y).sum(axis=1))


def one_lattice(size, periods, claims, top=2e6, classes=24):
    """Gauss-Laguerre classes and one even lattice, with an FFT for each class, on all cores."""
    sizes, step = stats.lognorm(1.3, scale=np.exp(7)), top / size
    frequencies, shares = special.roots_genlaguerre(classes, 0.5)
    frequencies, shares = frequencies * 0.2, shares / shares.sum()
    # The limited mean has a closed form, and its second differences keep each cell's mean.
    grid = np.arange(1, size + 1) * step
    excess = sizes.mean() * special.ndtr((7 + 1.69 - np.log(grid)) / 1.3) - grid * sizes.sf(grid)
    single = -np.diff(np.r_[1, -np.diff(np.r_[sizes.mean(), excess]) / step])
    tilt = np.exp(np.arange(size) * (-10 / size))
    spectrum = fft.rfft(single * tilt, 2 * size) - 1
    rows = np.empty((classes, size + 2))
    rows[:, 1:-1] = fft.irfft(np.exp(frequencies[:, None] * spectrum), workers=-1)[:, :size] / tilt
    rows[:, 0] = np.exp(-frequencies)
    rows[:, 1] -= rows[:, 0]
    rows[:, -1] = 1 - rows[:, :-1].sum(axis=1)
    np.maximum(rows, 0, out=rows)
    posterior = shares[:, None] * rows / (shares @ rows + 1e-300)
    f = np.linalg.solve(np.eye(classes) + (periods - 1) * rows @ posterior.T, frequencies * sizes.mean()) @ posterior
    return np.where(claims == 0, f[0], np.interp(claims, grid - step, f[1:-1]))
