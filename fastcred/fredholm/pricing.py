"""Let solutions price a book as a fit does, from a table of f that holds no code."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fastcred.support.errors import DataError

if TYPE_CHECKING:
    from fastcred.models.solved import SolvedFit


class PricesBooks:
    """The methods that `Solution` and `Solutions` share with a fit."""

    def predict(self, panel: Any, **options: Any) -> Any:
        """As `Fit.predict`. Every weight must be 1, and every length of history must have its solution."""
        return self._fit.predict(panel, **options)

    def write(self, panel: Any, path: str | os.PathLike[str], **options: Any) -> Any:
        """As `Fit.write`."""
        return self._fit.write(panel, path, **options)

    def save(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Write f as a table in JSON. `fastcred.load` and `--fitted` read it as a fit."""
        self._fit.save(path, **options)

    def _listed(self) -> Sequence[Any]:
        """The solutions, by rising number of periods."""
        return [self]

    @cached_property
    def _fit(self) -> "SolvedFit":
        from fastcred.core.portfolio import PortfolioSums
        from fastcred.models.solved import ClaimTable, SolvedFit

        solutions = self._listed()
        first, accuracy = solutions[0], max(solution.accuracy for solution in solutions)
        if not hasattr(first._deviation, "tabulated") or (first._number_pairs and hasattr(first._deviation, "points")):
            raise DataError("This solution cannot be put in a table. State the model as a Mixture, or use premium.")
        table = first._deviation.tabulated([solution._deviation for solution in solutions])
        return SolvedFit(
            portfolio=PortfolioSums(False, 0, 0, 0.0, 0.0, first.collective_mean, 0.0, 0.0),
            collective_mean=first.collective_mean,
            rated_on=first.rated_on,
            accuracy=accuracy,
            periods=tuple(solution.periods for solution in solutions),
            _bases=np.array([solution._base_premium for solution in solutions]),
            _table=table if isinstance(table, ClaimTable) else ClaimTable.of(*table),
        )
