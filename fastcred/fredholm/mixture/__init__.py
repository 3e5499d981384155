"""A model stated as actuaries state it: a distribution of the risk, and of the claims given the risk."""
