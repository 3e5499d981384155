"""The settings that the command offers for each built-in model.

They stand apart from the models, so that `--help` need not import those. docs/adding-a-model.md explains the keys.
"""

from typing import Any

Options = dict[str, dict[str, Any]]

_METHOD: Options = {"method": {"choices": ["buhlmann-gisler", "ohlsson", "iterative"], "help": "The estimator."}}
_LINEAR: Options = _METHOD | {
    "collective_mean": {"type": "number", "help": "A known mean, such as the manual rate."},
    "within_variance": {"metavar": "NUMBER|poisson", "help": "A known variance within contracts."},
    "between_variance": {"type": "number", "help": "A known variance between contracts."},
    "complement": {"choices": ["credibility", "exposure"], "help": "What weights the collective mean."},
}
_TARGET: Options = {"target": {"metavar": "FUNCTION", "help": "What to forecast, such as excess:50000."}}
_CRITERIA: Options = {"criteria": {"type": "list", "required": True, "help": "The classifications."}}
_NEGATIVE: Options = {"allow_negative": {"type": "switch", "help": "Do not hold premiums at zero."}}

BUILT_IN: dict[str, Options] = {
    "optimal": {
        **_TARGET,
        "knots": {"help": "A number of knots, or their ratios."},
        "penalty": {"type": "number", "help": "The smoothing penalty.  [default: tuned]"},
        "smoothing": {"type": "switch", "help": "Off solves the papers' plain system."},
    },
    "evolutionary": {"components": {"type": "number", "help": "The most that the plan may have.  [default: 4]"}},
    "buhlmann-straub": _LINEAR,
    "semilinear": {
        "functions": {"type": "list", "required": True, "metavar": "FUNCTIONS", "help": "Such as identity,cap:1000."},
        **_TARGET,
        **_NEGATIVE,
    },
    "hierarchical": {
        "levels": {"type": "list", "required": True, "help": "The levels above the contract, outermost first."},
        **_LINEAR,
        "level_variances": {"type": "list", "metavar": "LEVEL=NUMBER,...", "help": "Known variances of levels."},
        "function": {"metavar": "FUNCTION", "help": "The function of the claim to rate on."},
        **_TARGET,
        "formula": {"choices": ["projection", "printed"], "help": "With --function."},
        **_NEGATIVE,
    },
    "iterative": _CRITERIA | _LINEAR,
    "crossed": _CRITERIA | _NEGATIVE,
    "hachemeister": {
        **_METHOD,
        "regressors": {"type": "list", "help": "In place of a trend in the period."},
        "form": {"choices": ["barycentre", "original"], "help": "The model's form."},
        "at": {"with_fitted": True, "help": "The period to price, or NAME=VALUE,..."},
        **_NEGATIVE,
    },
    "limited-fluctuation": {
        "standard": {"type": "number", "help": "The total weight that earns full credibility."},
        "probability": {"type": "share", "help": "In place of --standard.  [default: 90%]"},
        "tolerance": {"type": "share", "help": "In place of --standard.  [default: 5%]"},
        "collective_mean": _LINEAR["collective_mean"],
    },
}
