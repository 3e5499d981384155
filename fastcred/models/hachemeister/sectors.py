"""A regression credibility fit for each sector."""

from dataclasses import dataclass, replace
from typing import Any, Self, cast

from fastcred.models.hachemeister.fit import HachemeisterFit, same_model, without_count
from fastcred.models.shared.sectors import SectorFit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HachemeisterSectorFit(SectorFit):
    """A fit for each sector. All price the same period, even a sector whose histories end early."""

    kind = "hachemeister-by-sector"

    def at(self, when: Any) -> Self:
        """The same fits, pricing another period, or with regressors, a dict of other values of them."""
        whole = cast(HachemeisterFit, self.whole).at(when)
        dropped = tuple(note for note in self.whole.notes if note not in whole.notes)
        added = [note for note in whole.notes if note not in self.notes + self.whole.notes]
        notes = [note for note in without_count(self.notes) if not note.endswith(dropped)]
        return same_model(replace(self, whole=whole, notes=(*notes, *added))._aligned(), self)

    def _retimed(self, when: Any) -> Self:
        return self.at(when)

    def _aligned(self) -> Self:
        whole = cast(HachemeisterFit, self.whole)

        def align(fit: HachemeisterFit) -> HachemeisterFit:
            return fit._valued(whole._values) if whole._timeline is None else fit._on(whole._timeline)

        return replace(self, _fits=tuple(fit and align(cast(HachemeisterFit, fit)) for fit in self._fits))
