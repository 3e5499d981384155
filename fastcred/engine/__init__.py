"""Runs any model over blocks of whole contracts: on threads in memory, or on dask."""
