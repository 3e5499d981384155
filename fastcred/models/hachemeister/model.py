"""Hachemeister's model: each contract has a line of its own, drawn towards the collective line."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Estimation, Summaries, ask, together
from fastcred.core.portfolio import TooLittleData
from fastcred.core.timeline import PeriodKeys, Timeline
from fastcred.models.buhlmann_straub import METHODS
from fastcred.models.command_options import BUILT_IN
from fastcred.models.hachemeister.design import RegressorBasis, RegressorMoments
from fastcred.models.hachemeister.estimation import Structure, estimate_structure
from fastcred.models.hachemeister.fit import HachemeisterFit, read_values
from fastcred.models.hachemeister.sectors import HachemeisterSectorFit
from fastcred.models.shared.floor import check_allow_negative
from fastcred.models.shared.model import Model
from fastcred.models.shared.portfolio import survey_portfolio
from fastcred.models.shared.sectors import SectorFit
from fastcred.panel.intake.roles import as_names
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError, Note, code_of, coded
from fastcred.support.wording import check_choice

FORMS = ("barycentre", "original")
#: In standard deviations of the contracts' lines.
_FAR_FROM_ZERO = 8


@dataclass(frozen=True, kw_only=True)
class Hachemeister(Model[HachemeisterFit]):
    """Regression credibility: a linear trend in the period, or a line in other columns.

    Parameters
    ----------
    method
        The estimator of the between covariance: "buhlmann-gisler" or "ohlsson", which agree in this model, or
        "iterative". The default is the first for the barycentre form and the last for the original, as in R actuar;
        but ragged histories of very high credibility are always iterated.
    regressors
        Numeric columns to use in place of the trend. There is always an intercept.
    form
        "barycentre" takes a contract's level at the portfolio's barycentre to be uncorrelated with its slopes.
        "original" estimates their full covariance matrix.
    at
        The period to price; by default the one after the panel's last. With regressors, a dict of their values,
        for those that the renewals do not give.
    allow_negative
        Leave premiums below zero as the formula gives them. By default they are held at zero, unless a claim is
        negative.

    Examples
    --------
    >>> import fastcred as fc
    >>> fit = fc.Hachemeister().fit(fc.Panel(fc.simulate("normal", contracts=500)))
    >>> fit.priced_period, fit.at(8).priced_period
    ('6', '8')
    """

    method: str | None = None
    regressors: Sequence[str] = ()
    form: str = "barycentre"
    at: Any = None
    allow_negative: bool = False

    command_options = BUILT_IN["hachemeister"]

    def __post_init__(self) -> None:
        check_allow_negative(self.allow_negative)
        check_choice("form", self.form, FORMS)
        if self.method is not None:
            check_choice("method", self.method, METHODS)
        regressors = as_names(self.regressors if isinstance(self.regressors, str) else list(self.regressors))
        if len(set(regressors)) < len(regressors):
            raise DataError(f"regressors names a column twice: {', '.join(regressors)}. Name each once.")
        object.__setattr__(self, "regressors", regressors)
        if self.at is not None:
            values = read_values(self.at, regressors)
            object.__setattr__(self, "at", values if regressors else self.at)

    @staticmethod
    def _gather_sectors(fit: SectorFit[Any]) -> SectorFit[Any]:
        return HachemeisterSectorFit(**{part.name: getattr(fit, part.name) for part in fields(fit)})._aligned()

    @staticmethod
    def _read_option(name: str, value: Any) -> Any:
        if name != "at" or "=" not in value:
            return value
        try:
            return {key.strip(): float(number) for key, number in (pair.split("=") for pair in value.split(","))}
        except ValueError:
            raise ValueError("Give a period, such as 2027, or values, such as age=40,index=1.1.") from None

    def _period_priced(self) -> Any:
        return None if self.regressors else self.at

    def _needs(self) -> Needs:
        return Needs(numbers=tuple(self.regressors))

    def _estimate(self, outline: Outline) -> Estimation[HachemeisterFit]:
        regressors, full = tuple(self.regressors), self.form == "original"
        method = self.method or ("iterative" if full else "buhlmann-gisler")
        if not regressors and not outline.scale.ordered:
            raise DataError(
                "The periods are labels with no order, so they have no trend. "
                "Write them as numbers or dates, or name a numeric column with regressors= (--regressors)."
            )
        if not regressors and self.at is not None:
            outline.scale.key(self.at)  # refuse a misspelt period before any pass
        found = yield from together({"whole": survey_portfolio(outline), "design": ask(partial(_survey, regressors))})
        spread: RegressorMoments = found["design"]["spread"]
        timeline, notes = None, list[str]()
        if not regressors:
            timeline, notes = self._timeline(found["design"]["periods"], outline)
        basis = RegressorBasis.of(spread, [f"The regressor {name!r}" for name in regressors] or ["The period"])
        structure = yield from estimate_structure(
            found["whole"],
            basis,
            regressors,
            complete=spread.signature is not None,
            full=full,
            iterative=None if self.method is None and not full else method == "iterative",
        )
        fit = HachemeisterFit(
            portfolio=found["whole"],
            notes=(*notes, *_notes(structure, regressors, full)),
            method="iterative" if structure.by_likelihood else method,
            form=self.form,
            regressors=regressors,
            within_variance=structure.within,
            _by_likelihood=structure.by_likelihood,
            _basis=basis,
            _collective=frozen(structure.estimate.collective),
            _between=frozen(structure.between),
            _relative=frozen(structure.estimate.relative),
            _classical=spread.signature if structure.classical else None,
            _timeline=timeline,
            _values=dict(self.at or {}) if regressors else {},
        )
        # Counting takes a pass, which lines far from zero are spared. Pricing still warns of any that gets there.
        collective = fit._collective_premium()
        near_zero = collective is not None and bool(collective[0] < _FAR_FROM_ZERO * collective[1])
        return (yield from fit._hold(outline, self.allow_negative, count=near_zero))

    def _timeline(self, periods: PeriodKeys, outline: Outline) -> tuple[Timeline, list[str]]:
        if len(periods.latest) < 3:
            raise TooLittleData(
                "The panel has only two periods, and a trend takes three or more to tell it from chance. "
                "Add periods, or use Bühlmann-Straub's model."
            )
        timeline, notes = Timeline.of(periods, outline)
        notes = [Note(code_of(note), f"{note} Name it with at= (--at).") for note in notes]
        if outline.forecast_period is not None:
            timeline = replace(timeline, priced=int(outline.forecast_period))
        elif self.at is not None:
            timeline = timeline.at(self.at)
        return timeline, notes + timeline.doubts()


def _survey(regressors: tuple[str, ...], block: Block) -> Summaries:
    found = Summaries()
    if block.rows:
        found["spread"] = RegressorMoments.of(block, regressors)
        if not regressors:
            found["periods"] = PeriodKeys.of(block.period)
    return found


def _notes(structure: Structure, regressors: tuple[str, ...], full: bool) -> list[str]:
    names = ["level", *([f"slope on {name!r}" for name in regressors] or ["slope"])]
    notes: list[str] = [
        Note(
            "simpler-model",
            f"Too few contracts have a {name} of their own to show how it varies. "
            "Every contract gets the collective one.",
        )
        for name, varying in zip(names, structure.varying, strict=True)
        if not varying
    ]
    if not structure.between.any():
        notes += coded(
            "no-variance",
            "The estimate of the between covariance is zero or negative: contracts differ no more than chance "
            "explains. Every contract gets zero credibility and the collective line.",
        )
    elif not full:
        notes += [
            Note(
                "no-variance",
                f"The estimate of the between variance of the {name} is zero or negative: in this, contracts differ no "
                "more than chance explains. Every contract gets the collective one.",
            )
            for name, varying, variance in zip(names, structure.varying, np.diag(structure.between), strict=True)
            if varying and not variance
        ]
    elif _is_singular(structure.between[np.ix_(structure.varying, structure.varying)]):
        notes += coded(
            "odd-covariance",
            "The estimate of the between covariance is singular: in it, a contract's coefficients move in step. "
            "The premiums stand, but the data do not support a full matrix. The barycentre form needs less.",
        )
    if not structure.estimate.settled:
        notes += coded(
            "not-converged",
            "The iterative estimator did not settle. Compare the premiums with those of method='ohlsson'.",
        )
    return notes


def _is_singular(covariance: Floats) -> bool:
    units = np.sqrt(np.diag(covariance))
    return not units.all() or bool(np.linalg.eigvalsh(covariance / np.outer(units, units))[0] < 1e-8)
