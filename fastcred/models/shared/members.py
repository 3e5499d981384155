"""Attributes of a fit that depend on how it came about: with a tariff, or as a stand-in for another model's."""

from collections.abc import Callable
from functools import cached_property, partial
from types import FunctionType
from typing import TYPE_CHECKING, Any

from fastcred.support.errors import DataError

if TYPE_CHECKING:
    overridable = property
else:

    class overridable:
        """A property that a field of the same name may replace, since outside models choose their own names."""

        def __init__(self, getter: Callable[[Any], Any]) -> None:
            self.getter, self.__doc__ = getter, getter.__doc__

        def __get__(self, fit: Any, owner: type | None = None) -> Any:
            return self if fit is None else self.getter(fit)


class Lacking(DataError, AttributeError):
    """A fit lacks something that its model usually gives. `hasattr` is then false."""


def lacking(name: str, cause: str) -> Any:
    """A property that says why the fit has no such thing."""

    def refuse(fit: Any) -> None:
        raise Lacking(f"This fit has no {name}: {cause}")

    return property(refuse)


class WithoutAges:
    """For the fits that stand in for `Evolutionary`'s where a panel has too few periods."""

    _cause = "it treats all periods alike. Fit Evolutionary to three or more periods that have an order."
    age_weights = lacking("age_weights", _cause)
    plan = lacking("plan", _cause)
    priced_period = lacking("priced_period", _cause)


class _UnlessOnTariff:
    def __init__(self, member: Any, instead: Callable[[Any], Any]) -> None:
        self.member, self.instead = member, instead

    def __get__(self, fit: Any, owner: type) -> Any:
        if fit is not None and fit._tariff is not None:
            return self.instead(fit)
        return self.member.__get__(fit, owner) if hasattr(self.member, "__get__") else self.member


def adapt_to_tariffs(fit_class: type, base: type) -> None:
    """Make what a new class of fit defines hold on a tariff too, which its author need know nothing about.

    Its title names the factors. An outside model's own methods are asked of `experience_fit`, because they may read
    `portfolio` and expect the rescaled data that they were fitted to.
    """
    outside = not fit_class.__module__.startswith("fastcred.")
    for name, member in list(vars(fit_class).items()):
        if name in _ON_TARIFF:
            setattr(fit_class, name, _UnlessOnTariff(member, _ON_TARIFF[name]))
        elif outside and not name.startswith("_") and isinstance(member, FunctionType | property | cached_property):
            instead = vars(base)[name].__get__ if name in vars(base) else partial(_of_experience, name)
            setattr(fit_class, name, _UnlessOnTariff(member, instead))


def _of_experience(name: str, fit: Any) -> Any:
    return getattr(fit._experience_fit, name)


_ON_TARIFF: dict[str, Callable[[Any], str]] = {
    "kind": lambda fit: "tariff",
    "title": lambda fit: fit._experience_fit.title + (", with rating factors" if fit._tariff.factors else ""),
}
