"""Time the entrants, and lay out the tables of docs/solver-benchmarks.md."""

import time
import tracemalloc
from functools import partial
from typing import NamedTuple

from benchmarks.solver.problems import CHOLESKY, GRADIENTS, KINKED, NYSTROM, OURS, SMOOTH, FullRankTable

ACCURACY = 1e-9
DENSITIES = {"Smooth density": SMOOTH, "Kinked density": KINKED}


class Sizes(NamedTuple):
    nodes: tuple = (10**3, 10**4, 10**5, 10**6, 10**7)
    tables: tuple = (1_000, 3_000, 10_000, 25_000)
    #: The largest n at which a matrix is built from a density, or factored.
    dense: int = 10_000
    #: The n at which a rival is tried, until it is accurate.
    ladder: tuple = (20, 30, 40, 50, 60, 80, 100, 150, 200, 300, 1_000, 3_000)
    rounds: int = 5


class Result(NamedTuple):
    seconds: float
    error: float

    def __str__(self):
        duration = f"{self.seconds * 1000:.3g} ms" if self.seconds < 0.9995 else f"{self.seconds:.3g} s"
        return f"{duration}, {self.error:.0e}"


def measure(problem, call, rounds):
    """The least CPU time of the rounds, which stop once they have taken two seconds."""
    times = []
    while len(times) < rounds and sum(times) < 2:
        start = time.process_time()
        found = call()
        times.append(time.process_time() - start)
    return Result(min(times), problem.error(found))


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def density_series(density, sizes):
    """By n and entrant."""
    density.solution(None)  # compiles
    return {
        size: {
            who: measure(density, call, sizes.rounds)
            for who, call in density.entrants(size).items()
            if who == OURS or size <= sizes.dense
        }
        for size in sizes.nodes
    }


def table_series(sizes):
    def results(size):
        problem = FullRankTable(size)
        return {
            who: measure(problem, call, sizes.rounds)
            for who, call in problem.entrants().items()
            if who != CHOLESKY or size <= sizes.dense
        }

    FullRankTable(100).entrants()[OURS]()  # compiles
    return {size: results(size) for size in sizes.tables}


def at_equal_accuracy(density, sizes):
    """By entrant: the first n that is accurate, or else the last tried, and its result."""
    found = {OURS: (density.solution(None).nodes, measure(density, density.entrants(None)[OURS], sizes.rounds))}
    for who in (CHOLESKY, GRADIENTS, NYSTROM):
        accurate = (size for size in sizes.ladder[:-1] if density.error(density.entrants(size)[who]()) <= ACCURACY)
        size = next(accurate, sizes.ladder[-1])
        found[who] = size, measure(density, density.entrants(size)[who], sizes.rounds)
    if density is KINKED:
        accurate = (size for size in sizes.ladder[:8] if density.error(density.collocated(size)) <= ACCURACY)
        size = next(accurate, sizes.ladder[0])
        found["Chebyshev collocation"] = 2 * size, measure(density, partial(density.collocated, size), sizes.rounds)
    return found


def tables(sizes):
    equal, weighed = [], sizes.nodes[-2:][0]
    for name, density in DENSITIES.items():
        for who, (size, result) in at_equal_accuracy(density, sizes).items():
            equal.append([name, who, f"{size:,}", str(result), "yes" if result.error <= ACCURACY else "no"])
    sections = ["## At equal accuracy", _table(["Problem", "Method", "n", "Time, error", "Within 1e-9"], equal)]
    for name, density in DENSITIES.items():
        peak = peak_bytes(density.entrants(weighed)[OURS])
        sections += [f"## {name}", _series(density_series(density, sizes))]
        sections.append(f"At n = {weighed:,}, fastcred's memory peaks at {peak / 1e6:,.0f} MB.")
    return "\n\n".join([*sections, "## Table of full rank", _series(table_series(sizes))]) + "\n"


def _series(series):
    entrants = list(next(iter(series.values())))
    rows = [[f"{size:,}", *(str(results.get(who, "")) for who in entrants)] for size, results in series.items()]
    return _table(["n", *entrants], rows)


def _table(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
