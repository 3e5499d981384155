"""Semilinear credibility with given functions of the claims."""
