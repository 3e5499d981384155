"""The cases that the contract is tested on: every registered model, weighted and not, and its variants.

A new model needs nothing here, unless it has a setting with no default. A new setting or option of `fit` is a line in
`VARIANTS`. A property that only some models have is a test under `cases_where`.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import dask.dataframe
import pytest

import fastcred as fc
from fastcred.models import registry
from tests.evaluation.oracles import sector_frame

#: Ragged and weighted. Towns lie in regions and trades cross them; `number` counts the claims; `size` is a regressor.
FRAME = sector_frame(300)
LABELS = ["region", "town", "trade"]


@dataclass(frozen=True, eq=False)
class Case:
    """A model's settings, the keywords of its `fit`, and what its panel is given."""

    label: str
    settings: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    weighted: bool = True
    counts: bool = False
    single_claims: bool = False
    #: The model's name in the registry, which `VARIANTS` has as its key.
    name: str = ""

    def __repr__(self):
        return f"{self.name}, {self.label}"

    @cached_property
    def model(self):
        return registry.model_class(self.name)(**self.settings)

    @property
    def has_tariff(self):
        return any(self.options.values()) or self.options.get("index", self.model._estimates_index)

    def panel(self, frame=FRAME, partitions=None):
        keywords = ({} if self.weighted else {"weight": False}) | ({"counts": "number"} if self.counts else {})
        if self.single_claims:
            keywords["single_claims"] = claims_of(frame)
        data = frame if partitions is None else dask.dataframe.from_pandas(frame, npartitions=partitions)
        return fc.Panel(data, **keywords)

    def fit(self, panel, by=None):
        return self.model.fit(panel, by=by, **self.options)


def claims_of(frame):
    """A row for each claim, in the order of the frame's rows. Sizes rise within a period and add up to its total."""
    claims = frame.loc[frame.index.repeat(frame["number"])]
    rank, number = claims.groupby(level=0).cumcount() + 1, claims["number"]
    return claims[["contract", "period"]].assign(size=claims["claims"] * 2 * rank / (number * (number + 1)))


#: Settings that have no default. Every case of the model starts from them.
REQUIRED = {
    "semilinear": {"functions": ["identity", "cap:auto"]},
    "hierarchical": {"levels": ["region", "town"]},
    "iterative": {"criteria": ["town", "trade"]},
    "crossed": {"criteria": ["town", "trade"]},
}
KNOWN = {"collective_mean": 400, "within_variance": 2e6, "between_variance": 1e5}
UNDEVELOPED = Case("late claims", options={"development": {2019: 0.8}, "exclude": [2017], "index": "estimate"})
VARIANTS = {
    "evolutionary": [UNDEVELOPED, Case("counts", counts=True), Case("no index", options={"index": False})],
    "optimal": [
        Case("target", {"knots": 5, "target": "cap:2000"}),
        Case("unsmoothed", {"smoothing": False, "knots": 2}, weighted=False),
        Case("counts", {"knots": 5}, counts=True),
        Case("single claims", {"knots": 5}, single_claims=True),
        Case("single claims, unweighted", single_claims=True, weighted=False),
    ],
    "buhlmann-straub": [
        Case("iterated", {"method": "iterative"}),
        Case("known", KNOWN),
        UNDEVELOPED,
        Case("Poisson, by exposure", {"within_variance": "poisson", "complement": "exposure"}),
    ],
    "iterative": [
        Case("known mean", {"collective_mean": 400, "method": "iterative"}),
        Case("known variance, by exposure", {"between_variance": 1e5, "complement": "exposure"}),
    ],
    "semilinear": [
        Case("counts", {"functions": ["count"]}, counts=True),
        Case("single claims", {"functions": ["count", "claims:cap:auto"]}, single_claims=True),
    ],
    "hierarchical": [
        Case("iterated", {"levels": ["town", "trade"], "method": "iterative"}),
        Case("capped", {"levels": ["town"], "function": "cap:2000"}),
        Case("capped, unweighted", {"levels": ["town"], "function": "cap:2000"}, weighted=False),
        Case("capped, target", {"function": "cap:2000", "target": "excess:500"}),
        Case("known mean", {"collective_mean": 400, "level_variances": {"town": 2e4}}),
        Case("known variances", {"within_variance": 2e6, "between_variance": 1e5}),
    ],
    "hachemeister": [
        Case("original", {"form": "original"}),
        Case("regressors", {"regressors": ["size"], "at": {"size": 2}}),
    ],
    "limited-fluctuation": [Case("low standard", {"standard": 20})],
}

#: `size` is a number that changes from period to period.
ON_TARIFF = Case(
    "on a tariff",
    options={"factors": ["trade", "size"], "index": "estimate", "trend": 0.03, "claim_cap": 4000},
    single_claims=True,
)

CASES = [
    replace(case, name=name, settings=REQUIRED.get(name, {}) | case.settings)
    for name in registry.names()
    for case in (Case("weighted"), Case("unweighted", weighted=False), ON_TARIFF, *VARIANTS.get(name, ()))
]


def cases_where(promises):
    """Run a test on the cases for which `promises(case)` is true."""
    return pytest.mark.parametrize("case", [case for case in CASES if promises(case)], ids=repr)


every_case = cases_where(lambda case: True)
every_model = cases_where(lambda case: case.label == "weighted")
whole_and_by_sector = pytest.mark.parametrize("by", [None, "region"], ids=["whole", "by sector"])


def is_basic(case):
    return case.label in ("weighted", ON_TARIFF.label)


#: For slow tests. The other cases go by sector in benchmarks/studies.
every_case_and_basic_ones_by_sector = pytest.mark.parametrize(
    ("case", "by"),
    [pytest.param(case, None, id=f"whole-{case}") for case in CASES]
    + [pytest.param(case, "region", id=f"by sector-{case}") for case in CASES if is_basic(case)],
)
