"""Evolutionary credibility: risks drift, so recent periods count for more."""
