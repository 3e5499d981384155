"""Numba kernels: arrays and scalars in and out, serial, and free of the GIL."""
