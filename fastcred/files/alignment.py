"""Text whose columns are lined up with spaces, as programs print it. Each line is rewritten with tabs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

_VALUE = re.compile(r'"[^"]*"|[^ \t]+')


@dataclass(frozen=True)
class Alignment:
    #: Where in a line the columns part. With none, every run of spaces parts two values.
    cuts: tuple[int, ...] = ()

    @classmethod
    def of(cls, header: str, body: Sequence[str]) -> "Alignment":
        """Positions are needed only where values are blank or have spaces inside."""
        lines = [line.expandtabs().rstrip() for line in (header, *body)]
        if len({len(_VALUE.findall(line)) for line in lines}) == 1:
            return cls()
        width = max(map(len, lines)) + 1
        filled = np.array([[letter != " " for letter in line.ljust(width)] for line in lines])
        edges = np.flatnonzero(np.diff(filled.any(axis=0), prepend=False)).reshape(-1, 2).tolist()

        def flush_right(start: int, stop: int) -> bool:
            return bool((filled[:, stop - 1] == filled[:, start:stop].any(axis=1)).all())

        at = 0
        while at < len(edges) > 1:
            # A stretch with no name, or a word of a name with nothing under it, is part of its nearer neighbour.
            start, stop = edges[at]
            left = start - edges[at - 1][1] if at else width
            right = edges[at + 1][0] - stop if at + 1 < len(edges) else width
            nameless = at > 0 and not filled[0, start:stop].any()
            if nameless or (not filled[1:, start:stop].any() and min(left, right) == 1):
                at -= left < right or (left == right and not flush_right(*edges[at - 1]))
                edges[at : at + 2] = [[edges[at][0], edges[at + 1][1]]]
            else:
                at += 1
        # Later lines may have longer values, and those grow away from the edge that they line up on.
        return cls(tuple(one[1] if flush_right(*one) else other[0] for one, other in pairwise(edges)))

    def with_tabs(self, lines: bytes) -> bytes:
        text = lines.decode(errors="surrogateescape").removeprefix("\ufeff")
        rewrite = self._cut if self.cuts else _split
        return "\n".join(map(rewrite, re.split(r"\r\n?|\n", text))).encode(errors="surrogateescape")

    def _cut(self, line: str) -> str:
        """A line with a value across a cut stays whole, and so is refused or skipped as one that is no row."""
        line = line.expandtabs().rstrip()
        if not line or any(cut < len(line) and " " not in line[cut - 1 : cut + 1] for cut in self.cuts):
            return line
        return "\t".join(line[start:stop].strip() for start, stop in pairwise((0, *self.cuts, None)))


def _split(line: str) -> str:
    return "\t".join(_VALUE.findall(line))
