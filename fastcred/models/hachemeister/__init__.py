"""Regression credibility (Hachemeister, 1975)."""
