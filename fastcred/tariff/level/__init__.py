"""Estimate the level of claims in each period, and warn where it is odd or was given wrongly."""
