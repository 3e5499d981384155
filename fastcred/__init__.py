"""Credibility premiums for insurance experience rating."""

import lazy_loader

from fastcred.saving.old_paths import answer_for_old_modules
from fastcred.support import seam

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. They load on first use, so that the command's help is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

seam.provide(
    explain="fastcred.evaluation.explanation:explain",
    plot_fit="fastcred.display.fit_plots:plot",
    plot_backtest="fastcred.display.backtest_plots:plot",
    rating_tables="fastcred.display.tables.frames:rating_tables",
    report="fastcred.display.report.writing:write_report",
    save="fastcred.saving.files:save",
)
answer_for_old_modules()
