"""Pickles name each class by its module. The modules that are gone can still be imported, for those classes alone."""

import sys
from functools import partial
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_TARIFF = "fastcred.models.shared.tariff"
#: By the module of an earlier release: where its classes are now.
MOVED = {
    _TARIFF: {},
    f"{_TARIFF}.fit": {"TariffFit": "fastcred.saving.old_pickles:TariffFit"},
    f"{_TARIFF}.estimator": {"OnTariff": "fastcred.saving.old_pickles:OnTariff"},
    f"{_TARIFF}.factors": {"Factor": "fastcred.tariff.relativities:Relativities"},
    f"{_TARIFF}.index": {"PeriodIndex": "fastcred.tariff.index:PeriodIndex"},
    f"{_TARIFF}.options": {"TariffOptions": "fastcred.tariff.options:FitOptions"},
}


class _OldModules:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        module.__getattr__ = partial(_find_class, module.__name__)  # type: ignore[method-assign]


def _find_class(module: str, name: str) -> type:
    if name not in MOVED[module]:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return resolve_name(MOVED[module][name])


def answer_for_old_modules() -> None:
    sys.meta_path.insert(0, _OldModules())  # first, since an upgrade may leave an empty folder of the same name
