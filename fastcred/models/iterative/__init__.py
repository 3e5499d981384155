"""De Vylder's iterative credibility for crossed criteria."""
