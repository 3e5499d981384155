"""Classes that release 0.1 pickled and that are gone. As it is unpickled, each turns into what replaced it."""

from dataclasses import replace
from typing import Any

from fastcred.models.shared import on_tariff
from fastcred.saving.schema import FitOnTariff
from fastcred.tariff.options import WHERE_POSSIBLE


class _Replaced:
    def _become(self, successor: object) -> None:
        # Pickle has already handed this object to whatever holds it, so it must change in place. That takes a
        # class that descends straight from `object`, which is why fits and estimators have ABCMeta and not ABC.
        self.__dict__, self.__class__ = vars(successor), type(successor)  # type: ignore[assignment]


class TariffFit(_Replaced):
    def __setstate__(self, state: dict[str, Any]) -> None:
        model = state.pop("_model", None)
        self._become(replace(FitOnTariff(**state).fit(), _fitted_by=model))


class OnTariff(_Replaced):
    def __setstate__(self, state: dict[str, Any]) -> None:
        options = replace(state["options"], index=WHERE_POSSIBLE) if state["by_default"] else state["options"]
        self._become(on_tariff.OnTariff(state["model"], options, state["at"]))
