"""The format of a saved fit: every record, and the fields that it has in a file.

To rename a field in the code, write `name_in_file=name_in_code` here, and files stay as they are. To add a field or
change what one means, raise VERSION and give `migrations` the step from the format before.
"""

from dataclasses import dataclass, fields, replace
from functools import cache

from fastcred.core.portfolio import PortfolioSums
from fastcred.core.timeline import Timeline
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.origin.record import Origin
from fastcred.support.saved import Saved
from fastcred.tariff.development import Development
from fastcred.tariff.index import PeriodIndex
from fastcred.tariff.relativities import Relativities
from fastcred.tariff.tariff import Tariff

VERSION = 3
#: By class. A record has the fields of its base classes too. "-name" is a field that is not saved.
RECORDS = {
    # Every fit
    "PricingRule": "portfolio",
    "Fit": "notes _origin -_fitted_by -_tariff -_experience_fit",
    "FlooredFit": "_held_at_zero",
    "SectorFit": "whole _labels _fits",
    "PortfolioSums": "weighted contracts observations weight weight_squares mean within_squares between_squares "
    "signed whole has_ones",
    "Origin": "profile reading model settings by tariff between_squares periods remarks",
    "PeriodStyle": "readings unit length",
    "Profile": "contracts observations weight claims squares weights sizes last",
    "Given": "collective_mean within_variance between_variance complement",
    "ClaimFunction": "definition",
    "Observable": "source definition",
    "Timeline": "scale first last step priced named",
    "PeriodScale": "unit ordered date_order decimals pattern labels",
    # The tariff
    "FitOnTariff": "portfolio notes _origin experience_fit claim_cap excess_load _factors _index _development _tenure "
    "_loaded _signals _by_parts",
    "Tariff": "factors index claim_cap excess_load development tenure loaded signals by_parts",
    "TariffAlone": "collective_mean",
    "Relativities": "labels relativities credibility knots heights edges unknown figures",
    "PeriodIndex": "timeline source keys levels earlier_growth growth seasons",
    "Development": "timeline keys shares set_aside totals",
    "PeriodTotals": "keys rows weight claims",
    # The linear models
    "BuhlmannStraubFit": "method collective_mean within_variance between_variance _given",
    "LimitedFluctuationFit": "collective_mean standard standard_in_claims",
    "HierarchicalFit": "method formula function target collective_mean within_variance between_variance function_mean "
    "_slope _check_sign _levels _linear_mean _given",
    "Level": "labels variance slope weight mean credibility function_premium premium variance_given",
    "IterativeFit": "method collective_mean within_variance between_variance _cells _weights _means _given _exposures",
    "CrossedFit": "collective_mean within_variance between_variance _criteria _check_sign",
    "Criterion": "labels variance effects",
    "HachemeisterFit": "method form regressors within_variance _by_likelihood _basis _collective _between _relative "
    "_classical _timeline _values",
    "RegressorBasis": "lowest highest means scaling slopes",
    # The semilinear models
    "SemilinearFit": "_target _functions means within_covariance between_covariance unbiased_between_covariance "
    "_components _watch_sign _linear_mean",
    "Components": "loadings within between with_target",
    "OptimalSemilinearFit": "target linear knots _curves penalty optimal_share gain gain_standard_error floor "
    "_top_slope _rule _rule_share _far_weight _minds_weight _between",
    "WeightedCurve": "values constant",
    "FredholmCurves": "same pairs cross unit penalty shape off_balance",
    "RisingCurves": "steps roughness plain",
    "Shape": "floor direction",
    "JointFit": "amounts _ratings",
    "Rating": "basis curves share gain standard_error rule rule_share",
    "CountBasis": "frequencies sizes typical",
    "ClaimBasis": "sizes unit",
    "LayeredRule": "form coefficients off_balance layer_shares",
    "Form": "layers constants memories collective_mean floor onset reach ramp",
    "Layers": "edges worth",
    "AmountLayers": "function least_weight",
    # The evolutionary model
    "EvolutionaryFit": "linear optimal_share gain gain_standard_error _rule _timeline _far_weight _drift _least "
    "_greatest _between _plan",
    "Plan": "components mean",
    "Component": "signal memory constant share rate",
    "Signal": "name cap least slope largest first heights",
    "Drift": "persistence excess",
    # The solver
    "SolvedFit": "collective_mean rated_on accuracy periods _bases _table",
    "ClaimTable": "edges series doubtful",
}


@cache
def saved_fields(record: type) -> dict[str, str]:
    """From each name in a file to the field that it fills. An outside model's fields are saved as they are named."""
    listed = [word for owner in own_classes(record) for word in RECORDS.get(owner, "").split()]
    found = {word.partition("=")[0]: word.rpartition("=")[2] for word in listed if not word.startswith("-")}
    known = {*found.values(), *(word[1:] for word in listed if word.startswith("-"))}
    others = [part.name for part in fields(record) if part.init and part.name not in known]
    if others and record.__module__.startswith("fastcred."):
        raise TypeError(f"The schema of saved fits lacks {record.__name__}.{others[0]}.")
    return found | {name: name for name in others}


def own_classes(record: type) -> list[str]:
    """The names of the record's classes that belong to this package, the base first."""
    return [owner.__name__ for owner in reversed(record.__mro__) if owner.__module__.startswith("fastcred.")]


@dataclass(frozen=True, eq=False)
class FitOnTariff(Saved):
    """A fit with a tariff, as a file has it: the tariff's figures around the model's own fit."""

    kind = "tariff"

    portfolio: PortfolioSums
    notes: tuple[str, ...]
    _origin: Origin | None
    experience_fit: Fit
    claim_cap: float | None
    excess_load: float
    _factors: tuple[Relativities, ...]
    _index: PeriodIndex | None
    _development: Development | None = None
    _tenure: Timeline | None = None
    _loaded: tuple[Relativities, ...] = ()
    _signals: tuple[tuple[str, Tariff], ...] = ()
    _by_parts: bool = False

    @classmethod
    def of(cls, fit: Fit) -> "FitOnTariff":
        tariff = fit._tariff
        assert tariff is not None and fit._experience_fit is not None
        figures = tariff.claim_cap, tariff.excess_load, tariff.factors, tariff.index, tariff.development, tariff.tenure
        return cls(
            fit.portfolio,
            fit.notes,
            fit._origin,
            fit._experience_fit,
            *figures,
            tariff.loaded,
            tariff.signals,
            tariff.by_parts,
        )

    def fit(self) -> Fit:
        tariff = Tariff(self._factors, self._index, self.claim_cap, self.excess_load, self._development, self._tenure)
        tariff = replace(tariff, loaded=self._loaded, signals=self._signals, by_parts=self._by_parts)
        return replace(self.experience_fit._on_tariff(tariff, self.portfolio, self.notes), _origin=self._origin)
