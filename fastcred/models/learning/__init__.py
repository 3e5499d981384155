"""Premiums that are learnt from the panel: credibility on layers of the claims, and tuning without folds."""
