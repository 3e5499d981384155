import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import fastcred as fc
from fastcred.fredholm import gradients
from fastcred.support import capacity
from tests.fredholm import oracles


def random_table(size, classes, seed=0):
    return oracles.table_of(*oracles.random_portfolio(seed, classes, size))


def kinked_table(size):
    falling = np.maximum((np.arange(size) + 0.5) * 20 / size, 1) ** -5.0
    table = np.minimum(falling[:, None], falling)
    return table / table.sum()


@pytest.mark.parametrize(("size", "classes"), [(1, 1), (2, 3), (7, 2), (33, 4), (90, 200), (803, 5), (801, 70)])
def test_agrees_with_the_textbook(size, classes):
    table, values = random_table(size, classes), np.random.default_rng(1).permutation(size) ** 1.5
    solutions = fc.solve(fc.JointTable(table, values), periods=[50, 1, 2])
    assert sorted(solutions) == [1, 2, 50]
    for t, solution in solutions.items():
        np.testing.assert_allclose(solution(values), oracles.components(table, values, t), rtol=1e-8)
        assert solution.mean_square_error == pytest.approx(oracles.error(table, values, t), rel=1e-6, abs=1e-12)
        assert solution.mean_square_error <= solution.linear_mean_square_error * (1 + 1e-9)
        assert t * table.sum(axis=1) @ solution(values) == pytest.approx(solution.collective_mean, rel=1e-9)
        assert solution.converged and solution.residual < 1e-9


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        lambda table: table.astype(np.float32),
        lambda table: table.astype(">f8"),
        lambda table: (table * 1e15).astype(np.int64),
        lambda table: np.pad(table, 1)[1:-1, 1:-1],
        pd.DataFrame,
        np.ndarray.tolist,
        sparse.csr_matrix,
        sparse.csc_array,
        sparse.coo_array,
        sparse.lil_array,
    ],
)
def test_any_form_of_matrix(form):
    table = kinked_table(61)
    table.flags.writeable = False
    found = fc.solve(fc.JointTable(form(table)), periods=4)(range(61))
    np.testing.assert_allclose(found, oracles.components(table, np.arange(61), 4), rtol=1e-6)


@pytest.mark.parametrize("order", "CF")
def test_the_matrix_is_not_copied(order):
    table = np.asarray(kinked_table(1500), order=order)
    fc.solve(fc.JointTable(table), periods=3)
    tracemalloc.start()
    fc.solve(fc.JointTable(table), periods=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < table.nbytes / 8


def test_iterations_grow_with_neither_size_nor_the_number_of_periods():
    small, large = (fc.solve(fc.JointTable(kinked_table(size)), periods=10) for size in (400, 2000))
    assert 0 < large.iterations <= small.iterations + 1
    assert fc.solve(fc.JointTable(kinked_table(2000)), periods=range(1, 11))[10].iterations <= large.iterations + 1


def test_a_large_sparse_table():
    size = 200_000
    classes = sparse.diags_array([1.0, 2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size))
    table, target = (classes.T @ classes).tocsr(), np.sin(np.arange(size) / 3)
    heights = fc.solve(fc.JointTable(table), periods=6, target=target)(np.arange(size))
    np.testing.assert_allclose(table.sum(axis=1) * heights + 5 * (table @ heights), table @ target, atol=1e-7)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("periods", [1, 5, 100])
def test_the_rarest_claims_are_priced_as_well_as_the_commonest(form, periods):
    counts = np.arange(120)
    table = stats.nbinom.pmf(counts[:, None], 1.2, 6 / 7) * stats.nbinom.pmf(counts, 1.2 + counts[:, None], 7 / 8)
    assert table[80].sum() < 1e-60
    found = fc.solve(fc.JointTable(form(table)), periods=periods)
    expected = oracles.linear(counts[:80], 0.2, 1.2 / 36, 0.2, periods)
    np.testing.assert_allclose(found(counts[1:80]), expected[1:], rtol=found.tolerance)


@pytest.mark.parametrize("size", [6, 100])
def test_points_of_no_probability(size):
    table = np.insert(np.insert(random_table(size, 3), 2, 0, axis=0), 2, 0, axis=1)
    solution = fc.solve(fc.JointTable(table), periods=3, target=lambda x: 1 / (x - 2))
    values = np.delete(np.arange(size + 1), 2)
    np.testing.assert_allclose(solution(values), oracles.components(random_table(size, 3), 1 / (values - 2), 3), 1e-8)
    with pytest.raises(fc.DataError, match="claim 2 has probability 0"):
        solution.premium([0, 2, 1])


@pytest.mark.parametrize(("shift", "unit"), [(1e9, 1), (0, 1e-100), (0, 1e100)])
def test_units_and_large_means(shift, unit):
    table, values = kinked_table(80), np.arange(80.0)
    plain, moved = (fc.solve(fc.JointTable(table, claims), periods=4) for claims in (values, shift + unit * values))
    assert moved.mean_square_error == pytest.approx(plain.mean_square_error * unit**2, rel=1e-9, abs=0)
    assert moved.linear_credibility == pytest.approx(plain.linear_credibility, rel=1e-12)


def test_histories():
    table = random_table(5, 3)
    solutions = fc.solve(fc.JointTable(table, [0.3, 0, 1, 2, 5]), periods=range(1, 4))
    one, two, three = (oracles.components(table, np.array([0.3, 0, 1, 2, 5]), t) for t in (1, 2, 3))
    expected = [one[4], two[0] + two[2], three[1] * 3, solutions[1].collective_mean]
    np.testing.assert_allclose(solutions.premium([[5], [0.1 + 0.2, 1], [0, 0, 0], []]), expected)
    gaps = pd.DataFrame([[np.nan, 5, np.nan], [0.3, np.nan, 1]], dtype=np.float32)
    np.testing.assert_allclose(solutions.premium(gaps), expected[:2])
    assert pickle.loads(pickle.dumps(solutions))[2].premium([0.3, 1]) == pytest.approx(expected[1])
    np.testing.assert_allclose(solutions[3].premium(np.zeros((100_000, 3), np.int8)), expected[2])
    for history, fault in [([0, 1], "has 2 periods"), ([0, 1, 3], "claim 3 is not"), ([0, 1, np.inf], "inf is not")]:
        with pytest.raises(fc.DataError, match=fault):
            solutions[3].premium(history)
    with pytest.raises(fc.DataError, match="Add 4 to periods"):
        solutions.premium([0, 0, 0, 0])


def test_a_frame_brings_its_labels():
    frame = pd.DataFrame([[5, 1], [1, 3]], index=[0, 250], columns=[0, 250])
    assert fc.JointTable.from_counts(frame).values.tolist() == [0, 250]
    with pytest.raises(fc.DataError, match="different labels"):
        fc.JointTable.from_counts(frame.rename(columns={250: 300}))


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize(
    ("entry", "fault"), [(-1e-9, "negative"), (np.nan, "not finite"), (np.inf, "not finite"), (1e-3, "not symmetric")]
)
def test_a_bad_entry_is_named(form, entry, fault):
    table = kinked_table(43)
    table[17, 42] = entry
    with pytest.raises(fc.DataError, match=fault) as refusal:
        fc.JointTable(form(table))
    assert "matrix[17, 42]" in str(refusal.value)


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ([np.ones((2, 3))], "not square"),
        ([np.ones(3)], "not square"),
        ([[[1, 2], [3]]], "equal length"),
        ([np.zeros((2, 2))], "all zeros"),
        ([np.eye(2) * 1j], "complex"),
        ([np.eye(2), [1, 1]], "twice"),
        ([np.eye(2), [1, 2, 3]], "one number for each"),
    ],
)
def test_bad_tables(arguments, fault):
    with pytest.raises(fc.DataError, match=fault):
        fc.JointTable(*arguments)


@pytest.mark.parametrize("periods", [0, -1, 2.5, True, "3", [], [1, 0], np.nan, None])
def test_bad_periods(periods):
    with pytest.raises(fc.DataError, match="periods"):
        fc.solve(fc.JointTable(np.eye(2)), periods=periods)


@pytest.mark.parametrize("periods", [2, 100])
def test_indefiniteness_met_in_a_large_solve(periods):
    x = np.linspace(-1, 1, 700)
    table = 1 + 0.5 * np.outer(x, x) - 0.4 * np.outer(np.cos(3 * x), np.cos(3 * x))
    with pytest.raises(fc.DataError, match="not positive semidefinite"):
        fc.solve(fc.JointTable(table), periods=periods, target=np.exp(x))


def test_an_unconverged_answer_says_so(monkeypatch):
    monkeypatch.setattr(gradients, "_MOST_ITERATIONS", 2)
    with pytest.warns(fc.FastcredWarning, match="has not converged"):
        assert not fc.solve(fc.JointTable(kinked_table(200)), periods=20).converged


def test_a_matrix_changed_after_its_check_is_refused():
    table = kinked_table(50)
    joint = fc.JointTable(table)
    table[9, 3] *= 2
    with pytest.raises(fc.DataError, match="has changed"):
        fc.solve(joint, periods=2)


def test_too_large_a_job_is_refused_before_allocating(monkeypatch):
    monkeypatch.setattr(capacity, "memory_bytes", lambda: 10**8)
    with pytest.raises(fc.DataError, match="GB of memory"):
        fc.solve(fc.JointTable(sparse.eye_array(10_000)), periods=range(1, 10_000))


def test_solves_from_several_threads():
    joint = fc.JointTable(kinked_table(900))
    with ThreadPoolExecutor(4) as pool:
        errors = list(pool.map(lambda t: fc.solve(joint, periods=t).mean_square_error, [3] * 8))
    np.testing.assert_allclose(errors, oracles.error(joint.matrix, np.arange(900), 3), rtol=1e-8)


def test_a_million_periods():
    table = random_table(100, 3)
    solution = fc.solve(fc.JointTable(table), periods=10**6)
    assert solution.converged
    assert 10**6 * table.sum(axis=1) @ solution(range(100)) == pytest.approx(solution.collective_mean, rel=1e-7)
    assert 0 < solution.mean_square_error < solution.linear_mean_square_error
