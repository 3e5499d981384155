"""Ids that change at each renewal, as from A100-01 to A100-02, leave every contract with one term."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import as_text, hash_ids, single_chunk
from fastcred.panel.intake.findings import Report
from fastcred.panel.intake.roles import Roles
from fastcred.support import compute as pc
from fastcred.support.arrays import Array
from fastcred.support.arrow import flags
from fastcred.support.errors import coded

#: What may change in an id. The first that explains the book is named.
_PATTERNS = {
    "suffix": r"[-/_. ]\w{1,4}$",
    "prefix": r"^\w{1,4}[-/_. ]",
    "last character": r".$",
    "year": r"(19|20)\d\d",
    "last two characters": r"..$",
}
#: The ids with the least hashes of their stems are kept, so that those of one stem meet whatever their partitions.
_SAMPLE = 1000
_FEWEST_CONTRACTS = 30
#: The hash of a stem, the start and the stop of a contract, and its id.
_Span = tuple[int, int, int, str]


@dataclass(frozen=True, eq=False)
class Renumbering(Report):
    contracts: int
    renewed: int
    #: In days for terms, and else None: the first and the last day on which a contract starts.
    starts: tuple[int, int] | None
    samples: dict[str, list[_Span]]

    @classmethod
    def of(cls, ids: pa.Table, start: Array, stop: Array, *, in_days: bool) -> "Renumbering":
        """Each contract runs from `start` up to but not including `stop`."""
        renewed, samples = int(np.count_nonzero(stop - start > (400 if in_days else 1))), {}
        # A large book of one year needs no search.
        if 5 * renewed <= len(start) and (len(start) < _SAMPLE or np.mean(stop <= start.max()) > 0.2):
            texts = [single_chunk(as_text(column)) for column in ids.columns]
            text = pc.binary_join_element_wise(*texts, pa.scalar("-", pa.large_string()))
            samples = {name: _sample(text, pattern, start, stop) for name, pattern in _PATTERNS.items()}
        return cls(len(start), renewed, (int(start.min()), int(start.max())) if in_days else None, samples)

    def merge(self, other: "Renumbering") -> "Renumbering":
        starts = self.starts and other.starts and (min(self.starts + other.starts), max(self.starts + other.starts))
        samples = {
            name: sorted(self.samples.get(name, []) + other.samples.get(name, []))[:_SAMPLE] for name in _PATTERNS
        }
        return Renumbering(self.contracts + other.contracts, self.renewed + other.renewed, starts, samples)

    def notes(self, roles: Roles) -> list[str]:
        if 20 * self.renewed > self.contracts:
            return []
        lead = f"{'Hardly any' if self.renewed else 'No'} contract ever renews, so there is no experience to rate on."
        remedy = "give as the contract a column that stays the same at renewal."
        for name, spans in self.samples.items():
            if pair := _succession(spans, slack=int(roles.dated)):
                cause = f"The ids in {', '.join(map(repr, roles.contract))} seem to change their {name}, as from {pair}"
                return coded("changing-ids", f"{lead} {cause}. If so, {remedy}")
        years = 0 if self.starts is None else (self.starts[1] - self.starts[0]) / 365
        if years >= 2 and self.contracts >= _FEWEST_CONTRACTS:
            return coded("changing-ids", f"{lead} If each term has an id of its own, {remedy}")
        return []


def _sample(text: pa.Array, pattern: str, start: Array, stop: Array) -> list[_Span]:
    stems = pc.replace_substring_regex(text, pattern, "", max_replacements=1)
    rows = np.flatnonzero(flags(pc.and_(pc.not_equal(stems, text), pc.not_equal(stems, ""))))
    if not len(rows):
        return []
    hashes = hash_ids(pa.table({"stem": stems.take(rows)}))
    least = np.argpartition(hashes, min(_SAMPLE, len(rows)) - 1)[:_SAMPLE]
    rows = rows[least]
    columns = hashes[least].tolist(), start[rows].tolist(), stop[rows].tolist(), text.take(rows).to_pylist()
    return sorted(zip(*columns, strict=True))


def _succession(spans: list[_Span], slack: int) -> str:
    """Two ids of one stem, if such ids follow each other in time. Ids that are merely neighbours overlap."""
    pairs = [(one, other) for one, other in pairwise(spans) if one[0] == other[0]]
    following = [(one, other) for one, other in pairs if other[1] >= one[2] - slack]
    if len(following) < max(0.9 * len(pairs), 0.2 * len(spans)) or len({one[0] for one, _ in following}) < 2:
        return ""
    return "{!r} to {!r}".format(*min((one[3], other[3]) for one, other in following))
