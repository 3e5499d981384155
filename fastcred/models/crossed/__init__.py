"""Crossed classification credibility, with a random effect for each criterion."""
