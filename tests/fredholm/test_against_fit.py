"""The estimator and the solver share an equation but no code for it, so each checks the other."""

from itertools import permutations

import numpy as np
import pytest

import fastcred as fc

VALUES = np.array([0.0, 1.0, 2.5, 7.0])


@pytest.mark.parametrize("observed", [2, 3, 6])
@pytest.mark.parametrize("target", [None, np.sqrt])
def test_an_unsmoothed_fit_solves_its_panels_table_of_pairs(observed, target):
    rng = np.random.default_rng(observed)
    risks = rng.dirichlet(np.full(len(VALUES), 0.7), 600)
    codes = np.array([rng.choice(len(VALUES), observed, p=risk) for risk in risks])
    pairs = np.zeros((len(VALUES), len(VALUES)))
    for first, second in permutations(codes.T, 2):
        np.add.at(pairs, (first, second), 1)

    fit = fc.OptimalSemilinear(smoothing=False, target=target).fit(fc.Panel.from_wide(VALUES[codes]))
    solutions = fc.solve(fc.JointTable(pairs, VALUES), periods=[1, 2, 3, 6, 25], target=target)
    assert list(solutions) == [1, 2, 3, 6, 25]
    for periods, solution in solutions.items():
        np.testing.assert_allclose(fit.f(VALUES, periods), solution(VALUES), rtol=1e-8)
