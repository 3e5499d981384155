"""Builds a panel from the terms of policies."""
