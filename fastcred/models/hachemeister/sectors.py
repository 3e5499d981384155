"""A regression credibility fit for each sector."""

from dataclasses import dataclass, replace
from typing import Any, Self

from fastcred.models.hachemeister.fit import HachemeisterFit, without_count
from fastcred.models.shared.sectors import SectorFit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HachemeisterSectorFit(SectorFit[HachemeisterFit]):
    """A fit for each sector. All price the same period, even a sector whose histories end early."""

    kind = "hachemeister-by-sector"

    def _retimed(self, when: Any) -> Self:
        whole = self.whole._retimed(when)
        dropped = tuple(note for note in self.whole.notes if note not in whole.notes)
        added = [note for note in whole.notes if note not in self.notes + self.whole.notes]
        notes = [note for note in without_count(self.notes) if not note.endswith(dropped)]
        return replace(self, whole=whole, notes=(*notes, *added))._aligned()

    def _aligned(self) -> Self:
        whole = self.whole

        def align(fit: HachemeisterFit) -> HachemeisterFit:
            return fit._valued(whole._values) if whole._timeline is None else fit._on(whole._timeline)

        return replace(self, _fits=tuple(fit and align(fit) for fit in self._fits))
