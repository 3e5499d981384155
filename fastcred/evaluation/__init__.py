"""Judge models on a portfolio: backtests, checks of their assumptions, and single premiums explained."""
