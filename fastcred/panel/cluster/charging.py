"""Apply a request's terms to priced partitions, and tell the user what came of it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from fastcred.panel.cluster.partition_tasks import Pricing, Receipt, receipt_of
from fastcred.panel.cluster.scheduling import Lazy, keep, merge_in_tree, task
from fastcred.panel.engine.impact import Impact
from fastcred.panel.engine.rebalancing import find_factor
from fastcred.panel.engine.store import Request, warn_if_all_new
from fastcred.panel.intake.findings import Findings
from fastcred.support.errors import warn

#: Refuses faults, and passes on notes.
Check = Callable[[Findings], None]


def charge(pricing: Pricing, priced: list[Lazy], check: Check, *, fits_in_memory: bool) -> list[Lazy]:
    """Rebalancing needs the whole book, so it prices now, once, and makes its passes over the results."""
    if pricing.terms is None:
        return priced
    if pricing.terms.rebalance:
        priced = keep(priced, "Pricing", fits_in_memory=fits_in_memory)
        hear(priced, check)

        def make_pass(step: Any) -> Any:
            return merge_in_tree([task(partial(pricing.summarise_book, step), p) for p in priced], "Rebalancing")

        pricing = replace(pricing, factor=find_factor(make_pass))
    return [task(pricing.charge, part) for part in priced]


def hear(priced: list[Lazy], check: Check) -> Receipt:
    receipt: Receipt = merge_in_tree([task(receipt_of, part) for part in priced], "Pricing")
    check(receipt.findings)
    return receipt


def conclude(request: Request, receipt: Receipt) -> Impact | None:
    doubts = request.review(receipt.profile) if request.review and receipt.profile else []
    for message in (*doubts, *receipt.warnings, *(receipt.impact.notes if receipt.impact else ())):
        warn(message)
    warn_if_all_new(receipt.contracts, receipt.known)
    return receipt.impact
