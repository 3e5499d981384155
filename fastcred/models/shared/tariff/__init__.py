"""Rating factors, a period index and a cap on claims, for every model: one wrapper that rescales a block."""
