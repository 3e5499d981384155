"""One page for a reviewer. It needs no other file, runs no script, and does not grow with the portfolio."""
