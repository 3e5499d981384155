"""Checks of a table as a whole: damaged ids, rows of totals, and lists of claims that pose as a panel."""
