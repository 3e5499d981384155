"""Jewell's hierarchical credibility, and its semilinear form."""
