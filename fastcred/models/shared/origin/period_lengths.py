"""Catch a panel whose periods are not as long as the fit's: a premium for a quarter is no premium for a year."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.models.shared.origin.record import Origin, reading_of
from fastcred.panel.engine.pricing import Priceable, Pricer
from fastcred.panel.engine.store import Store
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError, Note, once, warn
from fastcred.values.options import PeriodStyle, option
from fastcred.values.period_scale import PeriodScale
from fastcred.values.period_spelling import DAY

#: Periods that are plain numbers are years, as a rule.
_LENGTHS = {"season": "year", "number": "year"}
#: Keywords that change what a period or its weight is.
_DEFINING = ("year_start", "weight_is")


def check_periods(origin: Origin | None, store: Store, rule: Priceable) -> Priceable:
    """Refuse or warn now if the kinds of period differ. Where only the rows can show it, the rule returned will."""
    if origin is None or not store.rows:
        return rule
    saved, own, roles = origin.panel_keywords(), reading_of(store), store.settings.roles
    fitted, found = saved.get("period_unit") or (origin.periods or PeriodStyle()).length, store.period_style().length
    for name in _DEFINING if "period_unit" in own.keys() & saved else ():
        if str(saved.get(name)) != str(own.get(name)):
            values = f"{saved.get(name)} in the fit's data, and is {own.get(name)} in this panel"
            warn("periods-differ", f"{option(name)} was {values}. Give the same, or fit again.")
    if fitted is None or fitted == found:
        return rule
    length = _LENGTHS.get(fitted, fitted)
    kind = "plain numbers, such as years" if fitted == "number" else f"{length}s"
    grouping = (
        f"Group them with {option('period_unit', length)}" if length in ("year", "quarter", "month") else "Match them"
    )
    message = f"The fit's periods are {kind}, and this panel's have another length. {grouping}, or fit again."
    # A column of weights may be the time covered, and then the premium is for a unit of that.
    certain = fitted != "number" and (roles.dated or roles.weight is None)
    if found in (None, "number") and length in ("year", "quarter", "month"):
        return _OneRowPerPeriod(rule, length, message, certain)
    if found is not None and _LENGTHS.get(found, found) != length:
        if certain and found != "number":
            raise DataError(message)
        warn("periods-differ", message)
    return rule


@dataclass(frozen=True, eq=False)
class _OneRowPerPeriod:
    """A rule that objects to a contract with several rows in one year, quarter or month."""

    rule: Priceable
    length: str
    message: str
    refuses: bool

    def _needs(self) -> Needs:
        return self.rule._needs()

    def _pricer(self, outline: Outline) -> Pricer:
        premiums, tell, unit = self.rule._pricer(outline), once(), outline.scale.unit
        reading, seconds = ("ymd", DAY if unit == "day" else 1) if unit in ("day", "second") else (unit, 1)

        def price(block: Block) -> Mapping[str, Floats]:
            if block.rows:
                keys, known = PeriodScale(self.length).convert(reading, block.period.astype(np.int64) * seconds)
                if np.any((np.diff(keys) == 0) & (np.diff(block.owner) == 0) & known[1:]):
                    if self.refuses:
                        raise DataError(self.message)
                    tell(None, Note("periods-differ", self.message))
            return premiums(block)

        return price
