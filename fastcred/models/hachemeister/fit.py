"""A fitted regression credibility model, and its premiums."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.core.rating_tables import Tables
from fastcred.core.timeline import Timeline
from fastcred.models.hachemeister.chart import line_chart
from fastcred.models.hachemeister.design import RegressorBasis, read_columns, sign
from fastcred.models.hachemeister.lines import Lines, regress
from fastcred.models.hachemeister.tables import regression_tables
from fastcred.models.shared.charts import (
    MOST_COLUMNS,
    Chart,
    Scene,
)
from fastcred.models.shared.floor import SIGN_NOTE, FlooredFit
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.models.shared.tables.steps import add_floor
from fastcred.panel.engine.intervals import Errors
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError, coded, warn_of
from fastcred.support.wording import figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HachemeisterFit(FlooredFit):
    """What `Hachemeister.fit` returns.

    Examples
    --------
    >>> import fastcred as fc
    >>> fit = fc.Hachemeister().fit(fc.Panel(fc.simulate("motor", contracts=2000)))
    >>> list(fit.collective_coefficients)
    ['intercept', 'slope']
    """

    kind = "hachemeister"
    title = "Hachemeister regression credibility"
    _sign_remedy = "Their lines have fallen below zero. Try a model without a trend."

    method: str
    form: str
    #: Empty for a trend in the period.
    regressors: tuple[str, ...]
    within_variance: float
    _by_likelihood: bool
    _basis: RegressorBasis
    #: These three are in the basis, as in `Structure` and `Estimate`.
    _collective: Floats
    _between: Floats
    _relative: Floats
    #: The signature of the histories that the classical formula prices, if the fit used it.
    _classical: int | None
    #: What is priced: a period for a trend, or else these values of the regressors.
    _timeline: Timeline | None
    _values: dict[str, float]

    @property
    def collective_mean(self) -> float:
        """The collective line at the barycentre."""
        return float(self._basis.line[0] + self._collective[0])

    @property
    def between_variance(self) -> float:
        """The variance between the contracts' lines at the barycentre."""
        return float(self._between[0, 0])

    @property
    def collective_coefficients(self) -> dict[str, float]:
        """The intercept and slopes of the collective line, under the names of the result's columns."""
        coefficients = self._translation() @ (self._basis.line + self._collective)
        return dict(zip(self._names(), coefficients.tolist(), strict=True))

    @property
    def between_covariance(self) -> Floats:
        """The covariance between contracts of the intercept and slopes, in that order."""
        return self._translation() @ self._between @ self._translation().T

    @property
    def priced_period(self) -> str | None:
        """The period that premiums are for. None where regressors take the place of a trend."""
        return None if self._timeline is None else self._timeline.scale.label(self._timeline.priced)

    def _retimed(self, when: Any) -> Self:
        moved = self._at(when)
        warn_of(note for note in moved.notes if note not in self.notes)
        return moved

    def _at(self, when: Any) -> Self:
        values = read_values(when, self.regressors)
        if self._timeline is None:
            return self._valued(values)
        return self._on(self._timeline.at(when))

    def _valued(self, values: dict[str, float]) -> Self:
        return self if values == self._values else replace(self, _values=values, notes=without_count(self.notes))

    def _on(self, timeline: Timeline) -> Self:
        assert self._timeline is not None
        notes = tuple(note for note in self.notes if note not in self._timeline.doubts())
        notes = notes if timeline.priced == self._timeline.priced else without_count(notes)
        return replace(self, _timeline=timeline, notes=(*notes, *timeline.doubts()))

    def _names(self) -> list[str]:
        return ["intercept", *([f"slope_{name}" for name in self.regressors] or ["slope"])]

    def _translation(self) -> Floats:
        return self._basis.translation(*((0, 1) if self._timeline is None else self._timeline.reckoning))

    def _needs(self) -> Needs:
        return Needs(numbers=self.regressors)

    def _collective_premium(self) -> tuple[Floats, float] | None:
        """It and the deviation of the contracts' lines about it, unless only the renewals say what is priced."""
        point = [self._values[name] for name in self.regressors if name in self._values]
        point = point if self._timeline is None else [float(self._timeline.priced)]
        if len(point) < self._basis.size - 1:
            return None
        design = np.append(1, self._basis.standardise(np.array(point)[:, None]))
        return design @ (self._basis.line + self._collective), math.sqrt(max(design @ self._between @ design, 0))

    def _facts(self) -> Facts:
        facts = [
            ("Form", self.form),
            ("Estimator", self.method + (", by restricted maximum likelihood" if self._by_likelihood else "")),
            ("Formula", "exact" if self._classical is None else "classical, for complete histories"),
        ]
        if self._timeline is not None:
            facts += [("Periods fitted", self._timeline.range), ("Period priced", str(self.priced_period))]
        else:
            shown = {name: figure(value) for name, value in self._values.items()}
            values = (f"{name} = {shown.get(name, 'as in the renewals')}" for name in self.regressors)
            facts.append(("Priced at", ", ".join(values)))
        if (collective_premium := self._collective_premium()) is not None:
            facts.append(("Collective premium", figure(float(self._floored(collective_premium[0])))))
        facts += [
            ("Collective mean, at the barycentre", figure(self.collective_mean)),
            ("Variance within contracts", figure(self.within_variance)),
            ("Variance between contracts, at the barycentre", figure(self.between_variance)),
        ]
        collective, variances = list(self.collective_coefficients.values())[1:], np.diag(self.between_covariance)[1:]
        names = [f"slope on {name}" for name in self.regressors] or ["slope"]
        for name, slope, variance in zip(names, collective, variances, strict=True):
            facts += [(f"Collective {name}", figure(slope)), (f"Variance of the {name}", figure(variance))]
        return facts

    def _minds_time(self) -> bool:
        return True

    def _tables(self, scene: Scene) -> Tables:
        line = self._basis, self._collective, self._relative
        tables = regression_tables(*line, self._classical, self._timeline, self.regressors, self._values)
        return add_floor(tables, self._held_at_zero)

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        return {
            f"line:{name}" if place else "line": line_chart(
                self._basis, self._collective, self._between, self._timeline, place, name, scene
            )
            for place, name in enumerate(self.regressors[:MOST_COLUMNS] or ("period",))
        }

    def _expects_no_negative(self) -> bool:
        return bool(self._basis.lowest[-1] >= 0)

    def _formula(self, outline: Outline) -> Pricer:
        translation, said = self._translation(), set()

        def price(block: Block) -> dict[str, Floats]:
            columns, point, doubts = self._read(block, outline)
            _, lines, _ = self._regress(block, columns)
            scores = lines.discounted(self._relative).scores(self._collective)
            coefficients = np.einsum("ik,kj->ij", self._relative, scores)
            coefficients += (self._basis.line + self._collective)[:, None]
            premium = coefficients[0] + (coefficients[1:] * point).sum(axis=0)
            for doubt in doubts:
                if doubt not in said:
                    said.add(doubt)
                    warn_of([doubt])
            shown = np.einsum("ik,kj->ij", translation, coefficients)
            return {"premium": premium, **dict(zip(self._names(), shown, strict=True))}

        return price

    def _errors(self, outline: Outline) -> Errors:
        def errors(block: Block, priced: Mapping[str, Floats]) -> Floats:
            columns, point, _ = self._read(block, outline)
            information = self._regress(block, columns)[0].information().transpose(2, 0, 1)
            design = np.vstack([np.ones(block.contracts), point]).T
            pull = np.linalg.solve(
                np.eye(self._basis.size) + self._relative @ information, (design @ self._between)[..., None]
            )
            of_line = self.within_variance / self.portfolio.weight * np.square(design).sum(axis=1)
            return np.einsum("ji,ji->j", design, pull[..., 0]) + of_line

        return errors

    def _formula_contributions(self, block: Block, outline: Outline) -> Floats:
        columns, point, _ = self._read(block, outline)
        exact, lines, classical = self._regress(block, columns.copy())
        information = lines.information().transpose(2, 0, 1)
        pull = (self._relative @ np.vstack([np.ones(block.contracts), point])).T[:, :, None]
        pull = np.linalg.solve(np.eye(self._basis.size) + self._relative @ information, pull)
        # The classical formula weighs a contract's own coefficients, which come from its true XᵀWX.
        true = exact.information().transpose(2, 0, 1)
        pull[classical] = np.linalg.solve(true[classical], (information @ pull)[classical])
        columns = self._basis.standardise(columns)
        design = np.vstack([np.ones(block.rows), columns[:-1]])
        shares = block.weight * np.einsum("ri,ir->r", pull[block.owner, :, 0], design)
        return shares * (columns[-1] - self._collective @ design)

    def _regress(self, block: Block, columns: Floats) -> tuple[Lines, Lines, Array]:
        """The exact lines, those to price with, and which of these are classical. `columns` is overwritten."""
        if self._classical is None:
            lines, _ = regress(block, self._basis.standardise(columns))
            return lines, lines, np.zeros(block.contracts, bool)
        complete = sign(block, columns) == np.uint64(self._classical)
        lines, _ = regress(block, self._basis.standardise(columns))
        return lines, *lines.classical(complete)

    def _read(self, block: Block, outline: Outline) -> tuple[Floats, Floats, list[str]]:
        """The block's columns, the standardised regressors at which each contract is priced, and any warnings."""
        columns, doubts = read_columns(block, self.regressors), []
        point = np.empty((self._basis.size - 1, block.contracts))
        if (timeline := self._timeline) is not None:
            if block.rows:
                columns[0] = timeline.convert(columns[0], outline.scale)
            if outline.forecast_period is not None:  # a backtest, which prices from the fit's own rows
                point[0] = outline.forecast_period
            else:
                point[0] = timeline.priced
                doubts = timeline.check(columns[0].min(), columns[0].max()) if block.rows else []
        elif block.contracts:
            for place, name in enumerate(self.regressors):
                point[place] = self._upcoming(block, name)
                doubts += self._check_range(place, point[place], columns[place])
        return columns, self._basis.standardise(point), doubts

    def _upcoming(self, block: Block, name: str) -> Floats | float:
        if name in block.upcoming:
            if np.isfinite(block.upcoming[name]).all():
                return block.upcoming[name]
            if name in self._values:
                return np.where(np.isfinite(block.upcoming[name]), block.upcoming[name], self._values[name])
        if name not in self._values:
            raise DataError(
                f"The regressor {name!r} has no value for the period being priced. Give it for each contract as a "
                f"column of the renewals, or for all with at={{{name!r}: ...}} (--at {name}=...)."
            )
        return self._values[name]

    def _check_range(self, place: int, *given: Floats) -> list[str]:
        lowest, highest = self._basis.lowest[place], self._basis.highest[place]
        width = highest - lowest
        if not any(len(part) and (part.min() < lowest - width or part.max() > highest + width) for part in given):
            return []
        return coded(
            "far-regressor",
            f"The regressor {self.regressors[place]!r} has values far outside those of the fit, {figure(lowest)} "
            f"to {figure(highest)}. Check its unit, and that the line holds so far out.",
        )


def without_count(notes: Sequence[str]) -> tuple[str, ...]:
    """The count of negative premiums holds only for what was priced when it was taken."""
    return tuple(note for note in notes if SIGN_NOTE not in note)


def read_values(at: Any, regressors: Sequence[str]) -> dict[str, float]:
    """The regressors' values that `at` gives, once it is seen to suit the model."""
    if not regressors:
        if isinstance(at, Mapping):
            raise DataError("at gives values of regressors, and the model has none. Give a period, such as at=2027.")
        return {}
    if not isinstance(at, Mapping):
        raise DataError(
            f"at is {at!r}, but the regressors take the place of a trend in the period. "
            f"Give their values, such as at={{{regressors[0]!r}: 1.5}} (--at {regressors[0]}=1.5)."
        )
    values = {}
    for name, value in at.items():
        if str(name) not in regressors:
            raise DataError(f"at names {name!r}, which is not a regressor. Choose among: {', '.join(regressors)}.")
        try:
            values[str(name)] = float(value)
        except (TypeError, ValueError):
            values[str(name)] = math.nan
        if not math.isfinite(values[str(name)]):
            raise DataError(f"at gives {name!r} the value {value!r}. Give one finite number.")
    return values
