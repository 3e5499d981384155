"""Runs passes and pricing over a panel in partitions, under dask."""
