"""The curves of counts or single claims as rating tables."""

import numpy as np

from fastcred.core.rating_tables import Tables
from fastcred.models.learning.tables import add_rated_count
from fastcred.models.optimal.joint.bases import ClaimBasis, CountBasis
from fastcred.models.optimal.joint.rating import Rating
from fastcred.models.optimal.tables import CurveSheets, add_blend
from fastcred.models.shared.charts import Scene


def add_rating(tables: Tables, scene: Scene, rating: Rating, base: str, minds_weight: bool) -> str:
    """Move on from the lift `base`, which rests on amounts alone. Returns the result's name."""
    basis = rating.basis
    prefix = "count_" if isinstance(basis, CountBasis) else "claim_"

    def add_curve() -> None:
        sheets = CurveSheets(tables, scene, rating.curves, f"{prefix}curve")
        about = "The lift of a history with no claim."
        sheet, formula = sheets.listed(", no claim", about, "height", sheets.values[:, 0], {})
        tables.step("claim_free", formula, "Read the height of a period with no claim.", sheet=sheet)
        if isinstance(basis, CountBasis):
            _add_surface(tables, sheets, basis)
        else:
            assert isinstance(basis, ClaimBasis)
            rises, axes = sheets.values[:, 1:] * basis.unit, {"claim size": (basis.sizes, "size")}
            sheet, formula = sheets.listed("", "What one claim of this size adds.", "rise", rises, axes)
            words = "Add what each single claim adds, per unit of the period's weight."
            tables.step("height", f"claim_free + sum_claims({formula}) / weight", words, each="period", sheet=sheet)
        sheets.finish()

    return add_blend(
        tables, base, prefix, add_curve, rating.rule, rating.share, rating.rule_share, minds_weight=minds_weight
    )


def _add_surface(tables: Tables, sheets: CurveSheets, basis: CountBasis) -> None:
    add_rated_count(tables)
    tables.step("frequency", "N / weight", "Find the number of claims per unit of weight.", each="period")
    tables.constant("last_frequency", basis.frequencies[-1], "The greatest frequency that is listed")
    rises = sheets.values[:, 1:].reshape(len(sheets.values), -1, len(basis.sizes))
    axes = {"frequency": (basis.frequencies, "frequency"), "mean size": (basis.sizes, "claims / N")}
    about = "What a period's claims add, by their frequency and their mean size."
    sheet, formula = sheets.listed("", about, "rise", np.pad(rises, ((0, 0), (1, 0), (0, 0))), axes)
    words = "Add what the period's claims add. Beyond the last frequency, that grows in proportion."
    formula = f"claim_free + {formula} * max(frequency / last_frequency, 1)"
    tables.step("height", formula, words, each="period", sheet=sheet)
