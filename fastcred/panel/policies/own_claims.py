"""Terms that have their claims on their own row. Each stays whole, in the period in which it starts."""

from collections import Counter
from dataclasses import replace

import numpy as np

from fastcred.panel.intake.assembly import Partition
from fastcred.panel.intake.claims import with_claims
from fastcred.panel.intake.findings import Findings
from fastcred.panel.intake.roles import Roles
from fastcred.panel.policies.policy_terms import PolicyTerms
from fastcred.panel.policies.spells import Spells
from fastcred.support.arrays import Array, frozen


def without_blank_claims(terms: PolicyTerms) -> PolicyTerms:
    """A term whose claims are not known is not observed, so it gets no weight."""
    return replace(terms, weight=frozen(np.where(np.isnan(_claims_of(terms)), 0.0, terms.weight)))


def attach_own_claims(partition: Partition, spells: Spells, roles: Roles, blank_claims: str) -> Partition:
    terms, block = spells.terms, partition.block
    blank, claims = np.isnan(_claims_of(terms)), np.nan_to_num(_claims_of(terms))
    numbers = dict(block.numbers)
    if roles.counts:
        numbers[roles.counts] = spells.sum_terms(np.nan_to_num(terms.rows.numbers[roles.counts][terms.place]))
    block = with_claims(replace(block, numbers=numbers), spells.sum_terms(claims), roles)
    found = Counter({"blank" if blank_claims == "missing" else "blank as zero": int(blank.sum())})
    found["claims without cover"] = int(np.count_nonzero(claims[spells.first_rows < 0]))
    return replace(partition, block=block, findings=Findings(found))


def _claims_of(terms: PolicyTerms) -> Array:
    assert terms.rows.values is not None
    return terms.rows.values[terms.place]
