"""Sums and prices of functions of the claims."""
