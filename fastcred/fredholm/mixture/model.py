"""`Mixture`, and the refinement of its classes and its lattice until the premium stops changing."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import fft

from fastcred.fredholm.discrete.compound import Compound
from fastcred.fredholm.discrete.single_claims import solve_single_claims
from fastcred.fredholm.distributions import ByClass, check_tail, listed_values, risk_classes
from fastcred.fredholm.inputs import Target, apply_target, as_count
from fastcred.fredholm.mixture.attempt import Attempt, Question, attempt
from fastcred.fredholm.mixture.layout import Layout, Shape, lay_out
from fastcred.fredholm.mixture.totals import Totals, TotalsMesh
from fastcred.fredholm.projection import Functions, values_of
from fastcred.fredholm.solution import Solution
from fastcred.fredholm.solver import Joint
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError, collected_warnings, warn_of

_RULES, _FIRST_POINTS = 11, 1 << 11
#: Of classes × lattice points, before the search gives up: some seconds' work.
_MOST_WORK = 1 << 27
_HOPELESS = 0.05


@dataclass(frozen=True, eq=False)
class Mixture(Joint):
    """A model of the risks: the distribution of the risk Θ, and that of a period's claims given Θ.

    A distribution is one of SciPy's, frozen or of the newer kind, or any object with a `cdf`. For claims it may also
    be a list of pairs, each a probability and a distribution or a number, as in `[(0.9, 0), (0.1, stats.expon())]`.

    Parameters
    ----------
    mixing : distribution
        Of Θ.
    conditional : callable
        From Θ to the distribution of a period's claims or, with `sizes`, of their number.
    sizes : distribution or callable, optional
        A claim's size, or a function from Θ to its distribution.
    limit : float, optional
        A policy limit on each claim. Histories and premiums are both net of it.
    nodes : int, optional
        The least number of points. More are used if the tolerance of `solve` needs them.

    Examples
    --------
    >>> import fastcred as fc
    >>> from scipy import stats
    >>> risks = fc.Mixture(stats.gamma(1.5, scale=0.2), stats.poisson, sizes=stats.lognorm(1.3, scale=1100))
    >>> fc.solve(risks, periods=5)([0, 1000, 10_000]).round().tolist()
    [72.0, 382.0, 523.0]
    """

    mixing: Any
    conditional: Callable[[Any], Any]
    sizes: Any = None
    limit: float | None = None
    nodes: int | None = None

    def __post_init__(self) -> None:
        if self.limit is not None and not (isinstance(self.limit, Real) and self.limit > 0):
            raise DataError(f"limit is {self.limit!r}. Give a positive amount, or leave it out.")
        if self.nodes is not None:
            as_count(self.nodes, "nodes")
        classes = risk_classes(self.mixing, np.zeros(1))
        if not ByClass(self.conditional, *classes).discrete and self.sizes is not None:
            raise DataError("With sizes, conditional is the number of claims. Give a discrete one, such as poisson.")

    def _default_tolerances(self) -> tuple[float, float]:
        return (1e-9, 1e-6) if self.sizes is None else (1e-5, 1e-5)

    def _solve(self, periods: Floats, target: Target, tolerance: float) -> list[Solution]:
        return self._solve_with_sizes(periods, target, tolerance, None, "amounts")

    def _project(self, periods: Floats, target: Target, tolerance: float, functions: Functions) -> list[Solution]:
        return self._solve_with_sizes(periods, target, tolerance, functions, "amounts")

    def _solve_with_sizes(
        self, periods: Floats, target: Target, tolerance: float, functions: Functions | None, rated_on: str
    ) -> list[Solution]:
        if self.sizes is None and rated_on != "amounts":
            raise DataError(f"A premium rated on {rated_on} needs both counts and sizes. Give the Mixture its sizes.")
        if target is not None and not callable(target) and rated_on == "amounts":
            raise DataError("target must be a function of the claim, for a Mixture.")
        question = Question(periods, target, functions, rated_on)
        with collected_warnings() as notes:
            search = _Search(self, question, tolerance)
            found, errors, accuracy = search.run()
        if accuracy > max(_HOPELESS, tolerance):
            raise DataError(
                f"The model cannot be resolved: premiums still change by {accuracy:.0%} as the work is refined. The "
                "claims tell Θ too sharply, or their tail is too long. Give a limit, or use a JointDensity."
            )
        warn_of(dict.fromkeys(notes))
        return found.finished(question, errors, accuracy, rank=len(search.shares))


class _Search:
    """Holds the latest classes, and what was laid out for them."""

    shares: Floats

    def __init__(self, model: Mixture, question: Question, tolerance: float) -> None:
        self.model, self.question, self.tolerance = model, question, tolerance
        self.limit = np.inf if model.limit is None else float(model.limit)
        self.totals: Totals | None = None
        self.mesh: TotalsMesh | None = None
        self.sizes: Layout | None = None
        target, functions = question.target, list[Any](question.functions or [])
        self.shapes: list[Shape] = [partial(apply_target, target if question.rated_on == "amounts" else None)]
        functions += [target] if question.rated_on != "amounts" else []
        self.shapes += [partial(values_of, each) for each in functions if each.source in ("ratio", "claims")]
        # A named function bends or jumps at its numbers, or at their sum.
        names = map(str, (*functions, *getattr(target, "args", ())))
        numbers = [list(map(float, re.findall(r"\d[\d.]*(?:e[-+]?\d+)?", name.partition(":")[2]))) for name in names]
        self.marks = np.array([mark for each in numbers for mark in (*each, sum(each))])

    def run(self) -> tuple[Attempt, Floats, float]:
        """The last attempt, its errors by piece, and its accuracy."""
        attempts, changes = self._by_classes(), [np.inf] * 3
        earlier = found = next(attempts)
        for finer in attempts:
            earlier, found = found, finer
            changes.append(found.accuracy(earlier, found.errors(earlier, own=False)))
            stalled = changes[-1] > changes[-4] / 2 or (changes[-1] > _HOPELESS and found.layout.masses.size > 1 << 19)
            if changes[-1] < self.tolerance / 4 or stalled or found.layout.probabilities.size > _MOST_WORK / 16:
                break
        # A slow approach leaves more than its last step.
        of_classes = changes[-1] * (1 if changes[-1] < changes[-2] / 4 else 4) if len(changes) > 3 else 0.0
        errors = found.errors(earlier)
        accuracy = found.accuracy(earlier, errors)
        if self.mesh is not None and of_classes < _HOPELESS:
            found, errors, accuracy = self._by_lattice(found, self.tolerance - min(of_classes, self.tolerance / 4))
        return found, errors, float(accuracy + of_classes + found.cut_off)

    def _by_classes(self) -> Iterator[Attempt]:
        """Each has half as many classes again as the one before, and reaches further into the tails of Θ."""
        for rule in range(_RULES if listed_values(self.model.mixing) is None else 1):
            reach = min(7.5 + 0.75 * rule, 12)
            risks, self.shares = risk_classes(self.model.mixing, np.linspace(-reach, reach, round(22 * 1.45**rule)))
            yield self._attempt(ByClass(self.model.conditional, risks, self.shares), risks)

    def _by_lattice(self, found: Attempt, goal: float) -> tuple[Attempt, Floats, float]:
        assert self.mesh is not None
        points, least, history = _FIRST_POINTS, (self.model.nodes or 0) / len(self.mesh.tops), [np.inf] * 3
        work = len(self.shares) * len(self.mesh.tops) * min(found.margins.shape[0] * len(self.mesh.atoms), 2)
        for _ in range(30):
            settled = history[-1] <= goal or 2 * points * work > _MOST_WORK
            points = max(2 * points, 512 * fft.next_fast_len(-int(-least // 512), real=True) if settled else 0)
            self.mesh.refine(self.shares, found.layout, self.shapes, goal / 3)
            earlier, found = found, self._on_lattice(points)
            errors = found.errors(earlier)
            history.append(found.accuracy(earlier, errors))
            stalled = history[-1] > history[-4] / 2 and points >= 1 << 16
            if points >= least and (history[-1] <= goal or stalled or 2 * points * work > _MOST_WORK):
                break
        return found, errors, history[-1]

    def _attempt(self, conditional: ByClass, risks: Floats) -> Attempt:
        model, question, goal = self.model, self.question, max(self.tolerance / 100, 1e-12)
        if model.sizes is None:
            layout = lay_out(conditional, self.limit, self.shapes, self.marks, goal, model.nodes or 0)
            cut_off = _tail_share(self.shares, layout, self.shapes[0], by_mixing=listed_values(model.mixing) is None)
            return replace(attempt(self.shares, layout, question), cut_off=cut_off)
        numbers, chances = conditional.at_values(1e-15)
        if numbers[0] < 0 or (numbers % 1).any():
            raise DataError("With sizes, conditional is the number of claims. It must be 0, 1, 2 and so on.")
        counts = np.zeros((len(self.shares), int(numbers[-1]) + 1))
        counts[:, numbers.astype(int)] = chances
        single = question.rated_on == "single claims"
        if self.sizes is None or len(self.sizes.masses) > 1:
            by_class = ByClass(model.sizes, risks, self.shares, "sizes")
            self.sizes = lay_out(by_class, self.limit, self.shapes if single else [np.abs], self.marks, goal / 10)
        sizes = self.sizes
        if sizes.probabilities[..., sizes.claims < 0].sum() > 1e-12 * len(sizes.masses):
            raise DataError("Some sizes are negative. Give a distribution of sizes from 0 up.")
        of_numbers = Layout.of_atoms(numbers, chances[:, None])
        self.cut_off = _tail_share(self.shares, of_numbers, np.abs, by_mixing=listed_values(model.mixing) is None)
        self.cut_off += _tail_share(self.shares, sizes, self.shapes[-1 if single else 0], by_mixing=False)
        if single:
            return self._of_single_claims(counts)
        self.totals = Totals(self.shares, counts, sizes, by_count=question.rated_on == "counts")
        if self.totals.has_lattice:
            self.mesh = self.mesh or TotalsMesh(self.totals, self.marks)
            return self._on_lattice(_FIRST_POINTS)
        layout = Layout.of_atoms(self.totals.atoms, self.totals.chances[..., 0])
        return replace(attempt(self.shares, layout, question), cut_off=self.cut_off)

    def _on_lattice(self, points: int) -> Attempt:
        totals, question = self.totals, self.question
        assert totals is not None and self.mesh is not None
        layout, sizes = totals.lay_out(self.mesh, points), totals.sizes
        if question.target is not None and str(question.target) != "identity":
            amounts = np.abs(totals.pooled * self.shapes[0](sizes.claims))
            left_out = amounts[sizes.claims > layout.edges[-1]].sum() / (amounts.sum() or 1)
            return replace(attempt(self.shares, layout, question), cut_off=self.cut_off + left_out)
        # The moments of the total need no lattice, so neither its step nor its end moves them.
        mean, square = (sizes.probabilities[:, 0] @ sizes.claims**power for power in (1, 2))
        pairs = totals.counts @ np.arange(totals.counts.shape[1]) ** 2 - totals.frequencies
        squares = totals.frequencies * square + pairs * mean**2
        found = attempt(self.shares, layout, question, (totals.frequencies * mean, squares))
        return replace(found, cut_off=self.cut_off)

    def _of_single_claims(self, counts: Floats) -> Attempt:
        sizes, question = self.sizes, self.question
        assert sizes is not None
        chances = (sizes.probabilities[:, 0] + 1e-300) / (sizes.probabilities[:, 0] + 1e-300).sum(axis=1)[:, None]
        counts = counts / counts.sum(axis=1, keepdims=True).clip(1e-300)
        model = Compound(self.shares, np.arange(counts.shape[1]) * 1.0, counts, chances, sizes.claims)
        solutions = solve_single_claims(model, question.periods, question.target, 0, question.functions)
        margins = self.shares * (counts @ model.counts) @ model.size_chances
        unit = margins @ np.abs(question.target_at(sizes.claims)) or 1.0
        return Attempt(sizes, solutions, margins[None], np.zeros((1, len(margins))), unit, self.cut_off)


def _tail_share(shares: Floats, layout: Layout, target: Shape, *, by_mixing: bool) -> float:
    """The share of the target's mean square that the furthest claims and, `by_mixing`, the outermost classes have."""
    rows = layout.probabilities[:, 0]
    shares = shares if len(rows) > 1 else np.ones(1)
    with np.errstate(all="ignore"):
        squares = np.nan_to_num(target(layout.claims) * (shares @ rows > 0)) ** 2
    missing, by_class = np.abs(1 - rows.sum(axis=1)), shares * (rows @ squares)
    tail = shares @ (missing * (missing > 1e-11)) * squares.max() + (by_class[[0, -1]].sum() if by_mixing else 0)
    by_piece = layout.by_piece(shares @ rows * squares, np.sum)
    tail += by_piece[layout.by_piece(shares @ rows, np.sum) < 1e-38].sum()
    return check_tail(float(tail / (by_class.sum() or 1)))
