"""Show fits and backtests: as tables, as plots, and as a page for a reviewer."""
