"""A user's program, for mypy alone. It fails if a fit's type is lost, or lacks what the manual describes."""

from typing import assert_type

import fastcred as fc


def use(panel: fc.Panel) -> None:
    fit = fc.Evolutionary().fit(panel, factors=["usage"], index="estimate", trend=0.04, claim_cap=1e5)
    assert_type(fit, fc.EvolutionaryFit)
    assert_type(fit.at(2030).experience_fit, fc.EvolutionaryFit)
    assert_type(fit.base_rate * (1 + fit.excess_load), float)
    print(fc.Evolutionary().fit(panel).age_weights().sum(), fit.relativities("usage"), fit.index, fit.priced_period)

    sectors = fc.BuhlmannStraub().fit(panel, by="zone", factors="usage")
    assert_type(sectors, fc.SectorFit[fc.BuhlmannStraubFit])
    assert_type(sectors.sectors["1"].credibility_constant, float)

    optimal = fc.OptimalSemilinear().fit(panel)
    print(optimal.f([0, 1], 5), optimal.f([0, 1], [0, 100], periods=5), optimal.phi(100), optimal.amounts.knots)
    assert_type(optimal.rated_on, str)
    assert_type(fc.Hachemeister().fit(panel, factors=["usage"]).collective_coefficients, dict[str, float])
    assert_type(fc.load("model.json").at(2030).base_rate, float)
