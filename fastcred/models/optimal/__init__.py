"""De Vylder's optimal semilinear credibility, estimated from a panel."""
