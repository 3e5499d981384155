"""Bring the records of an earlier format up to today's, as they are read."""

from typing import Any

from fastcred.saving.schema import VERSION, own_classes

_NOTHING_GIVEN = {
    "collective_mean": None,
    "within_variance": None,
    "between_variance": None,
    "complement": "credibility",
}
#: By the format that added them, and by class: new fields, with the values that say what earlier files meant.
_ADDED: dict[int, dict[str, dict[str, Any]]] = {
    2: {
        "Fit": {"_origin": None},
        "FlooredFit": {"_held_at_zero": False},
        "PortfolioSums": {"signed": False, "whole": False, "has_ones": False},
        "BuhlmannStraubFit": {"_given": _NOTHING_GIVEN},
        "HierarchicalFit": {"_linear_mean": None, "_given": _NOTHING_GIVEN},
        "Level": {"variance_given": False},
        "IterativeFit": {"_given": _NOTHING_GIVEN, "_exposures": None},
        "SemilinearFit": {"_linear_mean": None},
        "OptimalSemilinearFit": {
            "_rule": None,
            "_rule_share": 0.0,
            "_far_weight": "inf",
            "_minds_weight": False,
            "_between": None,
        },
        "Rating": {"rule": None, "rule_share": 0.0},
    },
    3: {
        "FitOnTariff": {"_development": None, "_tenure": None, "_loaded": [], "_signals": [], "_by_parts": False},
        "Relativities": {"edges": [], "unknown": None, "figures": None},
        "EvolutionaryFit": {"_plan": None},
        "Profile": {"last": None},
        "PeriodIndex": {"seasons": []},
        "Origin": {"periods": None, "remarks": []},
    },
}


def migrate(record: type, value: dict[str, Any], version: int) -> dict[str, Any]:
    """A record's fields as a file of this version has them, in today's format."""
    for later in range(version + 1, VERSION + 1):
        for owner in own_classes(record):
            value = _ADDED[later].get(owner, {}) | value
    return value
