"""Rows that are dated by the start of a term. One from July 2019 has the claims of the next spring too."""

import numpy as np

from fastcred.core.block import Block
from fastcred.panel.intake.assembly import Assembly
from fastcred.panel.intake.rows import Rows
from fastcred.support.arrays import Array
from fastcred.values.calendar import Calendar
from fastcred.values.period_spelling import PER_YEAR


def periods_by_term(assembly: Assembly, table: Rows, claims: Rows, contracts: Array) -> Array:
    """For each claim, the period of its contract's last row before it, if that is less than a period ago.

    Any other claim keeps its own period. So do those of a contract with several rows in a period, whose terms are
    of no known length, and of one whose rows are dated by the last days of periods.
    """
    assert table.day is not None and claims.day is not None and claims.period is not None
    unit, owner = assembly.scale.unit, assembly.numbering.codes.astype(np.int64)
    order = np.lexsort((table.day, owner))
    owner, day, period = owner[order], table.day[order].astype(np.int64), assembly.period[order]
    repeated = (owner[1:] == owner[:-1]) & (period[1:] == period[:-1]) & (day[1:] != day[:-1])
    in_terms = np.bincount(owner, Calendar(unit).keys_of_days(day + 1) == period) > 0
    in_terms[owner[1:][repeated]] = False
    last = np.searchsorted((owner << 32) + day, (contracts.astype(np.int64) << 32) + claims.day, "right") - 1
    month = day[last].astype("datetime64[D]").astype("datetime64[M]")
    stop = day[last] + ((month + 12 // PER_YEAR[unit]).astype("datetime64[D]") - month).astype(np.int64)
    running = (last >= 0) & (owner[last] == contracts) & (claims.day < stop)
    return np.where(running & in_terms[owner[last]], period[last], claims.period)


def fits_totals_better(block: Block, sizes: Array, rows: Array, other_rows: Array) -> Array:
    """By contract: whether its totals are nearer to the claims under `rows` than under `other_rows`."""

    def misfit(places: Array) -> Array:
        amounts = np.bincount(places[places >= 0], sizes[places >= 0], block.rows)
        return np.bincount(block.owner, np.abs(amounts - block.ratio * block.weight), block.contracts)

    return misfit(rows) < misfit(other_rows) - 0.01
